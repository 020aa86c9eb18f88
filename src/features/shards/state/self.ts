/** What a cluster knows of itself as a shard. A cluster that has no other shards has no such row. */
import { z } from "zod";
import * as arg from "../../../fsm/arguments.ts";
import { HOME, shardProblem } from "../../../settings/values.ts";
import type { KvStore } from "../../../storage/kv-store.ts";
import { Table } from "../../../storage/table.ts";
import type { Layout } from "../../../storage/table-sql.ts";
import { SHARDS_VERSION } from "../../../versions.ts";

export { HOME };
export const since = SHARDS_VERSION;
export const shardArg = z.string().refine((name) => shardProblem(name) === undefined);

/** Who has a tenant. `epoch` is the number of the move that brought it there, so of two such facts the higher is the newer. */
export const whereArg = z.object({ shard: shardArg, epoch: arg.count });
export type Where = z.infer<typeof whereArg>;
export const claimArg = whereArg.extend({ tenant: arg.id });
export type Claim = z.infer<typeof claimArg>;

/** Where a tenant is that nothing is known of. */
export const UNPLACED: Where = { shard: HOME, epoch: 0 };

interface Facts {
  name: string;
  /** Names all the shards together, once this one has heard from home. */
  realm: string | null;
  /** The id of the first cluster that was this shard. A restored one has another. */
  lineage: string;
  /** The id of the cluster that last made sure of which tenants are its own. */
  sureUnder: string | null;
  /** Why it is no longer this shard, if it is not. */
  retired?: string;
  /** Of the directory, or of the copy here; and the last at which the list of shards changed. */
  revision: number;
  shardsRevision: number;
  /** While it makes sure: the cluster that has begun to, and the last tenant that it has looked at. */
  checking?: { under: string; after: string };
  /** On home, while it looks for the tenants from before the first shard: a table's name, and the last tenant found there. */
  enrolling?: { table: string; after: string | null };
  /** On home: who holds moves off, and until what steady time. */
  hold?: { id: string; until: number };
}

type Row = { name: string; json: string };

export class Self {
  readonly layout: Layout;
  facts: Facts | undefined;
  readonly #store: KvStore;
  readonly #table: Table<Row>;

  constructor(store: KvStore) {
    this.#store = store;
    this.#table = new Table<Row>(store, {
      name: "shard_self",
      columns: { name: "name TEXT NOT NULL", json: "json TEXT NOT NULL" },
      key: ["name"],
    });
    this.layout = this.#table.layout;
  }

  get name(): string {
    return this.facts?.name ?? HOME;
  }

  get isHome(): boolean {
    return this.name === HOME;
  }

  get clusterId(): string {
    return this.#store.applied.config.clusterId ?? "";
  }

  /** False for a cluster that is new or has been restored, until it has compared its tenants with the directory. */
  get isSure(): boolean {
    const { facts } = this;
    return facts === undefined || (facts.sureUnder === this.clusterId && facts.retired === undefined);
  }

  reload(): void {
    const row = this.#table.find("self");
    this.facts = row && JSON.parse(row.json);
  }

  /** The command can no longer be refused. */
  update(changes: Partial<Facts>): void {
    const json = JSON.stringify({ ...this.facts, ...changes });
    this.#table.put(this.#table.find("self"), { name: "self", json });
    this.facts = JSON.parse(json);
  }
}
