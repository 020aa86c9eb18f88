/**
 * The one place that holds a tenant to its write rate, before anything is proposed.
 *
 * The entries that a tenant can cause must be bounded by its rate. So each write is billed, and the state machine then
 * charges it even if it is refused or changes nothing. Writes that are on their way count as charged already. There are
 * two exemptions, and each is bounded. A removal goes free if its target exists and no other free write is on its way to
 * remove it, which happens once for each thing that was paid for. A renewal goes free a few times in each term of its lease.
 */

import { Counts } from "../../counts.ts";
import type { ApiError } from "../../errors.ts";
import type { Forecast, RequestTag } from "../../fsm/command.ts";

/** How many renewals of one lease may come at once. */
const RENEWAL_BURST = 8;
const SWEEP_MS = 10_000;

/** The tenants' write rates, as the replicated state has them. */
export interface Rates {
  isLimited(tenant: string): boolean;
  /** The error for a tenant that has no room for a write at `time`, after `pending` earlier ones. */
  refusal(tenant: string, time: number, pending: number): ApiError | undefined;
}

/** Lets one write through. Call `done` once it has been answered. */
export interface Pass {
  billed: boolean;
  done(): void;
}

function idOf({ credential, id }: RequestTag): string {
  return `${credential} ${id}`;
}

export class RateGate {
  readonly #rates: Rates;
  /** The billed writes that are on their way, by tenant. */
  readonly #pending = new Counts<string>();
  /** What the free removals that are on their way will remove. */
  readonly #claimed = new Set<string>();
  /** For each lease, a time that each free renewal moves on by its interval. */
  readonly #renewedUntil = new Map<string, number>();
  /** The writes with a request id that are on their way. */
  readonly #tracked = new Map<string, Promise<unknown>>();
  #sweptAt = 0;

  constructor(rates: Rates) {
    this.#rates = rates;
  }

  limited(tenants: readonly string[]): string[] {
    return tenants.filter((tenant) => this.#rates.isLimited(tenant));
  }

  /** Gives the refusal if the write is not exempt, and one of `tenants` is over its rate. */
  admit(tenants: string[], forecast: Forecast<unknown>, time: number): Pass | ApiError {
    if (forecast.type === "removal" && !forecast.targets.some((target) => this.#claimed.has(target))) {
      return this.#claim(forecast.targets);
    }
    if (forecast.type === "renewal" && this.#mayRenew(forecast.id, forecast.intervalMs, time)) {
      return { billed: false, done() {} };
    }
    for (const tenant of tenants) {
      const refusal = this.#rates.refusal(tenant, time, this.#pending.of(tenant));
      if (refusal) return refusal;
    }
    const writes = forecast.type === "writes" ? forecast.count : 1;
    this.#addPending(tenants, writes);
    return { billed: true, done: () => this.#addPending(tenants, -writes) };
  }

  /** Notes a write that was let through, so that a repeat can wait for its answer in place of being refused. */
  track(request: RequestTag, answer: Promise<unknown>): void {
    const id = idOf(request);
    if (this.#tracked.has(id)) return;
    const forget = (): boolean => this.#tracked.delete(id);
    this.#tracked.set(id, answer.then(forget, forget));
  }

  async settled(request: RequestTag): Promise<void> {
    await this.#tracked.get(idOf(request));
  }

  #claim(targets: string[]): Pass {
    for (const target of targets) this.#claimed.add(target);
    const done = (): void => {
      for (const target of targets) this.#claimed.delete(target);
    };
    return { billed: false, done };
  }

  #mayRenew(id: string, intervalMs: number, time: number): boolean {
    if (time - this.#sweptAt > SWEEP_MS) {
      this.#sweptAt = time;
      for (const [other, until] of this.#renewedUntil) if (until < time) this.#renewedUntil.delete(other);
    }
    const until = Math.max(time, this.#renewedUntil.get(id) ?? 0) + intervalMs;
    if (until - time > RENEWAL_BURST * intervalMs) return false;
    this.#renewedUntil.set(id, until);
    return true;
  }

  #addPending(tenants: string[], writes: number): void {
    for (const tenant of tenants) this.#pending.add(tenant, writes);
  }
}
