/**
 * Hands out committed entries in order, and reads each from the log once. Applying is done in short turns, and reading
 * a batch back from disk for each of them would use the turn up.
 */
import { LIMITS } from "../limits.ts";
import type { Log } from "../raft/log.ts";
import type { LogEntry } from "../raft/types.ts";

const BATCH_ENTRIES = 1000;

export class ApplyQueue {
  readonly #log: Log;
  /** Last first. They are committed, so they cannot change while they wait. */
  #batch: LogEntry[] = [];

  constructor(log: Log) {
    this.#log = log;
  }

  /** The entry at `index`. Those up to `through`, which must be committed, may be read with it. */
  take(index: number, through: number): LogEntry {
    if (this.#batch.at(-1)?.index !== index) {
      this.#batch = this.#log.slice(index, Math.min(through, index + BATCH_ENTRIES - 1), LIMITS.appendBytes).reverse();
    }
    return this.#batch.pop() as LogEntry;
  }
}
