/** Standard streams and pipes, where a command otherwise takes the name of a file. */
import { createReadStream, createWriteStream, mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { messageOf } from "../errors.ts";
import { CliError } from "./exit.ts";
import type { Terminal } from "./terminal.ts";

const STANDARD_OUTPUT = /^(-|\/dev\/stdout|\/(dev|proc\/self)\/fd\/1)$/;
const STANDARD_INPUT = /^(-|\/dev\/stdin|\/(dev|proc\/self)\/fd\/0)$/;
const DESCRIPTOR = /^\/(dev|proc\/self)\/fd\/\d+$/;

export function isStandardOutput(file: string): boolean {
  return STANDARD_OUTPUT.test(file);
}

/** Whether it can only be read or written from start to end, and not replaced. */
export function isPipe(file: string): boolean {
  if (STANDARD_OUTPUT.test(file) || STANDARD_INPUT.test(file) || DESCRIPTOR.test(file)) return true;
  const found = statSync(file, { throwIfNoEntry: false });
  return found !== undefined && (found.isFIFO() || found.isCharacterDevice());
}

export async function writePipe(
  file: string,
  chunks: AsyncIterable<string | Uint8Array>,
  terminal: Terminal,
): Promise<void> {
  if (isStandardOutput(file)) for await (const chunk of chunks) await terminal.send("out", chunk);
  else await pipeline(chunks, createWriteStream(file));
}

export function readPipe(file: string, terminal: Terminal): AsyncIterable<Uint8Array> {
  return STANDARD_INPUT.test(file) ? terminal.input() : createReadStream(file);
}

/** A path in a directory that only its owner can read, and that is removed when it is disposed of. */
export function temporaryFile(): { path: string } & Disposable {
  try {
    const directory = mkdtempSync(join(tmpdir(), "concordance-"));
    return {
      path: join(directory, "copy"),
      [Symbol.dispose]: () => rmSync(directory, { recursive: true, force: true }),
    };
  } catch (error) {
    throw new CliError(
      "failed",
      `Cannot make a temporary file; set TMPDIR to a directory with room. ${messageOf(error)}`,
    );
  }
}
