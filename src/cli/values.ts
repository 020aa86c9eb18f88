/** Reads the value that a command is given, from its arguments or from a file. */
import type { Command } from "commander";
import { RawJson } from "../client/index.ts";
import { CliError } from "./exit.ts";
import { decodeLines, decodeText } from "./import/decode.ts";
import { FileError, jsonOf } from "./import/document.ts";
import { parseJsonValues } from "./import/json.ts";
import { parseFile } from "./input-file.ts";
import type { Terminal } from "./terminal.ts";

export interface ValueFlags {
  file?: string;
  string?: boolean;
}

export function takingValue(command: Command): Command {
  return command
    .argument("[value]", "JSON, or else plain text, which is stored as a string")
    .option("-f, --file <file>", "read the value from a JSON file, or from standard input for -")
    .option("-s, --string", "store the value or the file as a string, even if it looks like JSON");
}

export async function readValue(typed: string | undefined, flags: ValueFlags, terminal: Terminal): Promise<unknown> {
  const { file, string } = flags;
  if (typed !== undefined && file === undefined) return string ? typed : typedValue(typed);
  if (typed !== undefined || file === undefined) throw new CliError("badInput", "Give either a value or --file.");
  return await parseFile<unknown>(file, terminal, string ? decodeText : jsonDocument);
}

export function jsonDocument(bytes: Uint8Array): RawJson {
  const [first, second] = parseJsonValues(decodeLines(bytes));
  if (!first) throw new FileError(1, "there is no JSON value here");
  if (second) throw new FileError(second.line, "a second JSON value starts here");
  return new RawJson(jsonOf(first));
}

function typedValue(text: string): unknown {
  try {
    return new RawJson(text);
  } catch {
    if (!/^\s*[[{"]/.test(text)) return text;
    // Usually the shell has removed the quotes. Storing the rest as a string would hide that mistake.
    const advice = `Quote it for the shell, as in '{"on": true}', or pass --string to store it as text.`;
    throw new CliError("badInput", `The value starts like JSON but is not JSON. ${advice}`);
  }
}
