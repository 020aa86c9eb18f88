/**
 * Writes the lines of a file or a pipe to a stream, queue or series, in order and in batches. A file is read through once
 * beforehand, so a line that cannot be read leaves nothing written. A pipe's lines are written as they come.
 */
import { createReadStream } from "node:fs";
import { ConcordanceError, stringifyJson } from "../client/index.ts";
import { messageOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { count } from "../plural.ts";
import { CliError } from "./exit.ts";
import { FileError, type Located } from "./import/document.ts";
import { atLine } from "./input-file.ts";
import type { Invocation } from "./invocation.ts";
import { type Lines, LULL } from "./lines.ts";
import { isPipe, readPipe } from "./pipes.ts";

/** Even if each character takes three bytes, a batch of this size fits one request. */
const BATCH = { items: LIMITS.messagesPerWrite, chars: LIMITS.requestBytes / 4 };

export interface Feed<Item> {
  /** What one item is called. */
  noun: string;
  file: string;
  lines(chunks: AsyncIterable<Uint8Array>): Lines<Located>;
  itemOf(line: Located): Item;
  write(items: Item[]): Promise<void>;
}

interface Batch<Item> {
  items: Item[];
  chars: number;
  firstLine: number;
  lastLine: number;
}

/** Gives how many were written. An error says how far it came. */
export async function feed<Item>(run: Invocation, source: Feed<Item>): Promise<number> {
  let [written, writtenThrough] = [0, 0];
  let writing: Batch<Item> | undefined;
  try {
    const isLive = isLiveInput(source.file);
    if (!isLive) for await (const _ of batchesOf(run, source, false));
    for await (writing of batchesOf(run, source, isLive)) {
      await source.write(writing.items);
      [written, writtenThrough] = [written + writing.items.length, writing.lastLine];
      writing = undefined;
      run.output.progress(`Wrote ${count(written, source.noun)}…`);
    }
    return written;
  } catch (error) {
    const done =
      written > 0 ? ` Written before that: ${count(written, source.noun)}, through line ${writtenThrough}.` : "";
    if (error instanceof FileError)
      throw new CliError("badInput", `${atLine(source.file, error.line, error.message)}.${done}`);
    if (!(error instanceof ConcordanceError) || !writing) throw error;
    throw new ConcordanceError(error.code, `${blamed(source.file, writing, error.message)}${done}`, {
      ...error.details,
      written,
    });
  }
}

/** A node names an item by its place in the batch, so the message says where that begins. */
function blamed(file: string, { firstLine, lastLine }: Batch<unknown>, message: string): string {
  return atLine(
    file,
    firstLine,
    firstLine === lastLine ? message : `in the batch from here to line ${lastLine}: ${message}`,
  );
}

function isLiveInput(file: string): boolean {
  try {
    return isPipe(file);
  } catch (error) {
    throw unreadable(file, error);
  }
}

function unreadable(file: string, error: unknown): Error {
  return new CliError("badInput", `Cannot read ${file}: ${messageOf(error)}`);
}

async function* chunksOf({ terminal }: Invocation, file: string, isLive: boolean): AsyncGenerator<Uint8Array> {
  try {
    yield* isLive ? readPipe(file, terminal) : createReadStream(file);
  } catch (error) {
    throw unreadable(file, error);
  }
}

async function* batchesOf<Item>(run: Invocation, source: Feed<Item>, isLive: boolean): AsyncGenerator<Batch<Item>> {
  let batch: Batch<Item> | undefined;
  for await (const next of source.lines(chunksOf(run, source.file, isLive))) {
    if (next === LULL) {
      if (!isLive || !batch) continue;
      yield batch;
      batch = undefined;
      continue;
    }
    const item = source.itemOf(next);
    const chars = stringifyJson(item).length;
    if (batch && (batch.items.length === BATCH.items || batch.chars + chars > BATCH.chars)) {
      yield batch;
      batch = undefined;
    }
    batch ??= { items: [], chars: 0, firstLine: next.line, lastLine: next.line };
    batch.items.push(item);
    batch.chars += chars;
    batch.lastLine = next.line;
  }
  if (batch) yield batch;
}
