/** Holds asserts that nobody awaits for a moment, so that of a burst for one key and source only the last is written. */
import { LIMITS } from "../limits.ts";

const MAX_HELD = 1000;

export class Coalescer {
  readonly #held = new Map<string, { write(): void; bytes: number }>();
  #bytes = 0;
  #timer: Timer | undefined;

  add(identity: string, bytes: number, write: () => void): void {
    this.#bytes += bytes - (this.#held.get(identity)?.bytes ?? 0);
    // The last assert takes the last place, since other sources may have written the key in between.
    this.#held.delete(identity);
    this.#held.set(identity, { write, bytes });
    this.#timer ??= setTimeout(() => this.flush(), LIMITS.coalesceMs);
    if (this.#held.size >= MAX_HELD || this.#bytes >= LIMITS.requestBytes) this.flush();
  }

  /** Call before any other write of the same socket, to keep their order. */
  flush(): void {
    if (this.#timer === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#bytes = 0;
    for (const { write } of this.#held.values()) write();
    this.#held.clear();
  }
}
