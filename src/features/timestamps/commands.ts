/** The timestamp oracle: 48 bits of the date and 16 of counter, never repeating and never going back. */
import { z } from "zod";
import type { Calendar } from "../../fsm/calendar.ts";
import { type Family, handler } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import type { KvStore } from "../../storage/kv-store.ts";

const COUNTER_BITS = 16n;

export class Timestamps implements Family {
  readonly next = handler({
    type: "timestamp/next",
    since: 1,
    args: z.object({ count: z.int().min(1).max(LIMITS.timestampsPerCall) }),
    run: ({ count }, { time }) => {
      const { counters } = this.#store;
      const unused = (BigInt(counters.timestampMs ?? 0) << COUNTER_BITS) + BigInt(counters.timestampCount ?? 0);
      const now = BigInt(this.#calendar.dateAt(time)) << COUNTER_BITS;
      const first = now > unused ? now : unused;
      const end = first + BigInt(count);
      counters.timestampMs = Number(end >> COUNTER_BITS);
      counters.timestampCount = Number(BigInt.asUintN(Number(COUNTER_BITS), end));
      return { first: String(first), count };
    },
  });
  readonly handlers = [this.next];
  readonly #store: KvStore;
  readonly #calendar: Calendar;

  constructor(store: KvStore, calendar: Calendar) {
    this.#calendar = calendar;
    this.#store = store;
  }
}
