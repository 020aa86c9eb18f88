/** The time that a leader stamps on entries: one that a majority's clocks have reached. */
import { type Membership, quorumValue } from "../raft/membership.ts";
import type { Clock } from "./ports.ts";

/** A clock that is ahead of the majority by less than this only seems so, because messages take time. */
const TOLERANCE_MS = 20;
/** Lower readings for this long mean that a clock was set back, and not that its messages were late. */
const SETBACK_MS = 1000;

interface Estimate {
  /** The peer's clock minus this node's monotonic one. */
  offset: number;
  lower?: { since: number; offset: number };
}

export class LogClock {
  readonly #clock: Clock;
  readonly #self: string;
  readonly #estimates = new Map<string, Estimate>();

  constructor(clock: Clock, self: string) {
    this.#clock = clock;
    this.#self = self;
  }

  observe(peer: string, reading: number): void {
    const at = this.#clock.monotonic();
    const offset = reading - at;
    const estimate = this.#estimates.get(peer);
    if (!estimate || offset >= estimate.offset) {
      this.#estimates.set(peer, { offset });
      return;
    }
    estimate.lower ??= { since: at, offset };
    estimate.lower.offset = Math.max(estimate.lower.offset, offset);
    if (at - estimate.lower.since > SETBACK_MS) this.#estimates.set(peer, { offset: estimate.lower.offset });
  }

  forget(peer: string): void {
    this.#estimates.delete(peer);
  }

  /** 0 while a majority's clocks are unknown. */
  now(membership: Membership): number {
    const [own, at] = [this.#clock.now(), this.#clock.monotonic()];
    const reached = quorumValue(membership, (id) => {
      const offset = this.#estimates.get(id)?.offset;
      return id === this.#self ? own : offset === undefined ? 0 : at + offset;
    });
    return Math.floor(own >= reached && own - reached < TOLERANCE_MS ? own : reached);
  }
}
