/** Holds writes that nobody awaits for a moment, so that of a burst with one identity only the last is run. */
import { LIMITS } from "../../limits.ts";

const MAX_HELD = 1000;

export class Coalescer {
  readonly #held = new Map<string, { write(): void; bytes: number }>();
  #bytes = 0;
  #timer: Timer | undefined;

  add(identity: string, bytes: number, write: () => void): void {
    this.#bytes += bytes - (this.#held.get(identity)?.bytes ?? 0);
    // The new write goes to the end of the line, since others in between may have written the same key.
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
