/**
 * Tells the date from steady time. Log entries carry steady time, which never jumps, and every duration ends by it. The
 * date is that time plus one offset, so correcting the date moves no deadline that was given as a duration.
 */
import { z } from "zod";
import type { KvStore } from "../storage/kv-store.ts";
import { STEADY_TIME_VERSION } from "../versions.ts";
import { type Family, handler } from "./command.ts";

export class Calendar implements Family {
  readonly correct = handler({
    type: "date/correct",
    since: STEADY_TIME_VERSION,
    args: z.object({ offsetMs: z.int() }),
    run: ({ offsetMs }) => {
      const byMs = offsetMs - this.offsetMs;
      this.#store.counters.dateOffsetMs = offsetMs;
      this.noteCorrection();
      return { byMs };
    },
  });
  readonly handlers = [this.correct];
  readonly #store: KvStore;
  readonly #history: { seq: number };

  constructor(store: KvStore, history: { seq: number }) {
    this.#store = store;
    this.#history = history;
  }

  get offsetMs(): number {
    return this.#store.counters.dateOffsetMs ?? 0;
  }

  /** The latest change before the last correction. Deadlines that were set up to there show another date now. */
  get correctedSeq(): number {
    return this.#store.counters.dateCorrectedSeq ?? 0;
  }

  /** Also for deadlines that have come from another shard's steady time. */
  noteCorrection(): void {
    this.#store.counters.dateCorrectedSeq = this.#history.seq;
  }

  dateAt(time: number): number {
    return time + this.offsetMs;
  }

  timeAt(date: number): number {
    return date - this.offsetMs;
  }
}
