/** Lets callers wait, for a bounded time, until something about the node is true. */
import type { Clock } from "./ports.ts";

interface Waiter {
  holds(): boolean;
  deadline: number;
  resolve(held: boolean): void;
}

export class Conditions {
  readonly #clock: Clock;
  readonly #waiters = new Set<Waiter>();
  #closed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Resolves to false if the time runs out or the node stops first. */
  until(holds: () => boolean, timeoutMs: number): Promise<boolean> {
    if (holds()) return Promise.resolve(true);
    if (this.#closed) return Promise.resolve(false);
    return new Promise((resolve) =>
      this.#waiters.add({ holds, deadline: this.#clock.monotonic() + timeoutMs, resolve }),
    );
  }

  close(): void {
    this.#closed = true;
    this.check();
  }

  check(): void {
    if (this.#waiters.size === 0) return;
    const now = this.#clock.monotonic();
    for (const waiter of this.#waiters) {
      const held = waiter.holds();
      if (!held && now < waiter.deadline && !this.#closed) continue;
      this.#waiters.delete(waiter);
      waiter.resolve(held);
    }
  }
}
