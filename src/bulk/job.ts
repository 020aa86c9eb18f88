/**
 * What work that takes many calls needs from whoever runs it. The command line and the console both do, so nothing in
 * this folder may use what a browser lacks.
 */
import type { BatchOperation, BatchResult, Change, Entry, Options, Params, Typed } from "../client/types.ts";

/** A `ConcordanceClient` is one. Its calls fail with a `ConcordanceError`. */
export interface Keys {
  seq(options: { tenant?: string }): Promise<number>;
  changes(options: Options<"kv/changes">): Promise<{ changes: Change[]; lastSeq: number; hasMore: boolean }>;
  mget<T>(
    keys: Params<"kv/mget">["keys"],
    options: { at?: number; tenant?: string } & Typed<T>,
  ): Promise<{ items: (Entry<T> | null)[] }>;
  batch(operations: BatchOperation[], options: { actor: string }): Promise<BatchResult<BatchOperation>>;
}

export interface Reporter {
  /** Something that the user should read. */
  note(text: string): void;
  /** Replaces the last report of progress. */
  progress(text: string): void;
  during<Result>(activity: string, work: Promise<Result>): Promise<Result>;
}

export interface Job {
  client: Keys;
  output: Reporter;
}
