/** Decides when the state is committed, and spreads that over turns. No entry is applied in between. */
import type { KvStore } from "../storage/kv-store.ts";
import type { Clock } from "./ports.ts";

const INTERVAL_MS = 1000;

export class Commits {
  readonly #store: KvStore;
  readonly #clock: Clock;
  #committedAt: number;
  #waiting: (() => void)[] = [];

  constructor(store: KvStore, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
    this.#committedAt = clock.monotonic();
  }

  /** Calls `then` in the turn in which all that has been applied is committed. */
  soon(then: () => void): void {
    this.#waiting.push(then);
  }

  /** Does one turn's work if a commit is due, and returns whether it was. */
  advance(): boolean {
    const now = this.#clock.monotonic();
    if (this.#waiting.length === 0 && !this.#store.isCommitDue && now - this.#committedAt < INTERVAL_MS) return false;
    if (!this.#store.commitSlice()) return true;
    this.#committedAt = now;
    for (const then of this.#waiting.splice(0)) then();
    return true;
  }
}
