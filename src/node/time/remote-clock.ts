/** Follows another clock from its readings, and runs on between them at the pace of this node's monotonic clock. */
import type { Clock } from "../ports.ts";

/** Lower readings for this long mean that the clock was set back, and not that its messages were late. */
const SETBACK_MS = 1000;

export class RemoteClock {
  readonly #clock: Clock;
  /** The other clock minus the monotonic one. Readings only ever arrive late, so the highest is the truest. */
  #offset: number;
  #lower: { since: number; offset: number } | undefined;

  constructor(clock: Clock, reading: number) {
    this.#clock = clock;
    this.#offset = reading - clock.monotonic();
  }

  get now(): number {
    return this.#clock.monotonic() + this.#offset;
  }

  observe(reading: number): void {
    const at = this.#clock.monotonic();
    let offset = reading - at;
    if (offset < this.#offset) {
      this.#lower ??= { since: at, offset };
      offset = this.#lower.offset = Math.max(this.#lower.offset, offset);
      if (at - this.#lower.since <= SETBACK_MS) return;
    }
    this.#offset = offset;
    this.#lower = undefined;
  }
}
