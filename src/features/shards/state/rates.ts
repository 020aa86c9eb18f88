/** How much is written to this shard, and by which tenant. It is kept in memory, and no command's result rests on it. */
import { Counts } from "../../../counts.ts";

/** A rate is an average over about this long. */
const WINDOW_MS = 10_000;

interface Window {
  all: number;
  byTenant: Counts<string>;
}

const empty = (): Window => ({ all: 0, byTenant: new Counts() });

export class Rates {
  #window = 0;
  #current = empty();
  #previous = empty();

  count(tenant: string | undefined, writes: number, time: number): void {
    this.#reach(time);
    this.#current.all += writes;
    if (tenant !== undefined) this.#current.byTenant.add(tenant, writes);
  }

  /** Of one tenant, or else of all, at a steady time. */
  perSecond(tenant: string | undefined, time: number): number {
    this.#reach(time);
    const countIn = ({ all, byTenant }: Window): number => (tenant === undefined ? all : byTenant.of(tenant));
    const passed = Math.max(0, time / WINDOW_MS - this.#window);
    return Math.round(((countIn(this.#current) + countIn(this.#previous) * (1 - passed)) * 10_000) / WINDOW_MS) / 10;
  }

  #reach(time: number): void {
    const window = Math.floor(time / WINDOW_MS);
    if (window <= this.#window) return;
    [this.#previous, this.#current] = [window === this.#window + 1 ? this.#current : empty(), empty()];
    this.#window = window;
  }
}
