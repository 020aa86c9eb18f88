/** Decides when the state is committed, and spreads that over turns. No entry is applied in between. */
import type { KvStore } from "../storage/kv-store.ts";
import type { Clock } from "./ports.ts";

const INTERVAL_MS = 1000;
/** Under a light load there is time for more commits, and each of those holds reads up for less. */
const LIGHT = { intervalMs: 200, fill: 1 / 3 };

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
    const { fill } = this.#store;
    const intervalMs = fill < LIGHT.fill ? LIGHT.intervalMs : INTERVAL_MS;
    if (this.#waiting.length === 0 && fill < 1 && now - this.#committedAt < intervalMs) return false;
    if (!this.#store.commitSlice()) return true;
    this.#committedAt = now;
    for (const then of this.#waiting.splice(0)) then();
    return true;
  }
}
