/** Reads the value that a command is given, from its arguments or from a file. */
import { extname } from "node:path";
import { type Command, Option } from "commander";
import { jsonOfBytes, RawJson } from "../client/index.ts";
import { CliError } from "./exit.ts";
import { decodeLines, decodeText } from "./import/decode.ts";
import { FileError, jsonOf } from "./import/document.ts";
import { parseJsonValues } from "./import/json.ts";
import { parseFile } from "./input-file.ts";
import type { Terminal } from "./terminal.ts";

/** An INI file's `[section]` does not. */
const STARTS_LIKE_JSON = /^\s*(\{|\[\s*([[{"\d]|$))/;

export interface ValueFlags {
  file?: string;
  string?: boolean;
  bytes?: boolean;
}

export function takingValue(command: Command): Command {
  return command
    .argument("[value]", "JSON, or else plain text, which is stored as a string")
    .option("-f, --file <file>", "read the value from a file, or from standard input for -")
    .option("-s, --string", "store the value or the file as a string, even if it looks like JSON");
}

/** For a command that stores its value whole, and so can take any bytes. */
export function takingBytes(command: Command): Command {
  const bytes = new Option("--bytes", "store the file byte for byte, even if it is JSON");
  return takingValue(command).addOption(bytes.conflicts("string"));
}

/** `fromFile` reads a file for which neither --string nor --bytes is given. */
export async function readValue(
  typed: string | undefined,
  { file, string, bytes }: ValueFlags,
  terminal: Terminal,
  fromFile: (content: Uint8Array, file: string) => RawJson = jsonOrBytes,
): Promise<unknown> {
  if (typed !== undefined && file === undefined) return string || bytes ? typed : typedValue(typed);
  if (typed !== undefined || file === undefined) throw new CliError("badInput", "Give either a value or --file.");
  return await parseFile<unknown>(file, terminal, (content) => {
    if (bytes) return new RawJson(jsonOfBytes(content));
    return string ? decodeText(content) : fromFile(content, file);
  });
}

/** What is plainly meant as JSON must be JSON. Storing it as text would hide the mistake. */
function jsonOrBytes(content: Uint8Array, file: string): RawJson {
  try {
    return jsonDocument(content);
  } catch (error) {
    if (!(error instanceof FileError)) throw error;
    const json = jsonOfBytes(content);
    const start = json.startsWith('"') ? new TextDecoder().decode(content.subarray(0, 1024)) : "";
    const isMeantAsJson = extname(file) === "" ? STARTS_LIKE_JSON.test(start) : /\.jsonc?$/i.test(file);
    if (!isMeantAsJson) return new RawJson(json);
    throw new FileError(error.line, `${error.message}. To store the file as it is, pass --bytes.`);
  }
}

export function jsonDocument(bytes: Uint8Array): RawJson {
  const [first, second] = parseJsonValues(decodeLines(bytes));
  if (!first) throw new FileError(1, "there is no JSON value here");
  if (second) throw new FileError(second.line, "a second JSON value starts here");
  return new RawJson(jsonOf(first));
}

export function typedValue(text: string): unknown {
  try {
    return new RawJson(text);
  } catch {
    if (!/^\s*[[{"]/.test(text)) return text;
    // Usually the shell has removed the quotes. Storing the rest as a string would hide that mistake.
    const advice = `Quote it for the shell, as in '{"on": true}', or pass --string to store it as text.`;
    throw new CliError("badInput", `The value starts like JSON but is not JSON. ${advice}`);
  }
}
