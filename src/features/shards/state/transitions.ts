/** The changes of a tenant's state that several commands make. After any of them the command can no longer be refused. */
import { z } from "zod";
import * as arg from "../../../fsm/arguments.ts";
import type { Context } from "../../../fsm/command.ts";
import type { Engine } from "../../feature.ts";
import type { Directory } from "./directory.ts";
import type { Holding, Holdings } from "./holdings.ts";
import type { TenantRows } from "./rows.ts";
import { type Self, shardArg, type Where } from "./self.ts";
import type { Slices } from "./slices.ts";
import type { Transfers } from "./transfers.ts";

export const stepArgs = z.object({ tenant: arg.id, move: arg.count.min(1) });
export type Step = z.infer<typeof stepArgs>;

/** What the source gives the target when it has given a tenant up. With no `copy`, the tenant has nothing yet. */
export const deedArg = stepArgs.extend({
  from: shardArg,
  to: shardArg,
  seq: arg.count,
  quietFrom: arg.count,
  counters: z.record(z.string(), arg.count),
  copy: z.object({ piece: arg.count, hash: arg.count }).optional(),
});
export type Deed = z.infer<typeof deedArg>;

interface Needs {
  engine: Engine;
  self: Self;
  rows: TenantRows;
  holdings: Holdings;
  transfers: Transfers;
  slices: Slices;
}

/** What the commands on shards work with. */
export interface Tables extends Needs {
  directory: Directory;
  transitions: Transitions;
}

export class Transitions {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** For a tenant that is `handing`. */
  deedOf(tenant: string): Deed {
    return JSON.parse(this.#needs.transfers.of(tenant).text);
  }

  /** From here on this shard does not serve the tenant. */
  handOver({ tenant, move }: Step, to: string, terms: Pick<Deed, "quietFrom" | "copy">, { time }: Context): Deed {
    const { self, transfers, engine } = this.#needs;
    const { seq } = engine.history;
    const names = engine.families.flatMap(({ counters = [] }) => counters);
    const counters = Object.fromEntries(names.map((name) => [name, engine.store.counters[name] ?? 0]));
    const deed = { tenant, move, from: self.name, to, seq, counters, ...terms };
    transfers.begin({ tenant, move, time, text: JSON.stringify(deed) });
    this.#change(tenant, { state: "handing", shard: to, epoch: move, move, leftAt: seq });
    return deed;
  }

  /** From here on this shard serves the tenant. */
  adopt({ tenant, move, seq, quietFrom, counters, copy }: Omit<Deed, "from" | "to">, { time }: Context): void {
    const { self, engine, holdings } = this.#needs;
    const { store, history, calendar } = engine;
    for (const [name, count] of Object.entries(counters))
      store.counters[name] = Math.max(count, store.counters[name] ?? 0);
    history.arrive(tenant, seq, quietFrom, time);
    if (copy) {
      calendar.noteCorrection();
      store.counters.handedOverAt = time;
    }
    this.keep(tenant, { shard: self.name, epoch: move, move: Math.max(move, holdings.of(tenant).move) });
  }

  keep(tenant: string, changes: Partial<Holding>): void {
    this.#needs.transfers.end(tenant);
    this.#change(tenant, { ...changes, state: "owned" });
  }

  clear(tenant: string, changes: Partial<Holding>, { time }: Context): void {
    const { holdings, transfers, rows } = this.#needs;
    transfers.begin({ tenant, move: holdings.of(tenant).move, time, place: JSON.stringify(rows.start) });
    this.#change(tenant, { ...changes, state: "clearing" });
  }

  /** For a tenant that has no rows here. */
  forget(tenant: string, where: Partial<Where>): void {
    this.#needs.transfers.end(tenant);
    this.#change(tenant, { ...where, state: "away" });
  }

  #change(tenant: string, changes: Partial<Holding>): void {
    const { holdings, slices } = this.#needs;
    const wasTracked = slices.tracks(tenant);
    holdings.update(tenant, changes);
    if (wasTracked) slices.track();
  }
}
