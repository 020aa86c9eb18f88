/** Reads a file that a command is given, and says where in it a problem is. */
import { messageOf } from "../errors.ts";
import { CliError } from "./exit.ts";
import { FileError } from "./import/document.ts";
import type { Terminal } from "./terminal.ts";

/** Gives the bytes of `file`, or of standard input for "-", to `parse`, and names the file and line in its errors. */
export async function parseFile<Result>(
  file: string,
  terminal: Terminal,
  parse: (bytes: Uint8Array) => Result,
): Promise<Result> {
  const bytes = await (file === "-" ? new Response(terminal.input()).bytes() : Bun.file(file).bytes()).catch(
    (error: unknown) => {
      throw new CliError("badInput", `Cannot read ${file}: ${messageOf(error)}`);
    },
  );
  try {
    return parse(bytes);
  } catch (error) {
    throw error instanceof FileError ? new CliError("badInput", atLine(file, error.line, error.message)) : error;
  }
}

export function atLine(file: string, line: number, message: string): string {
  return `${file === "-" ? "standard input" : file}, line ${line}: ${message}`;
}
