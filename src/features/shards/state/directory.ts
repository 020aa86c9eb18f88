/** The directory: the shards, their nodes, and where each tenant is. Home has the original, and every other shard a copy. */
import { z } from "zod";
import { Counts } from "../../../counts.ts";
import * as arg from "../../../fsm/arguments.ts";
import { LIMITS } from "../../../limits.ts";
import { isPeerAddress } from "../../../settings/values.ts";
import { hashText, toHex } from "../../../storage/checksum.ts";
import type { KvStore } from "../../../storage/kv-store.ts";
import { Table } from "../../../storage/table.ts";
import type { Layout } from "../../../storage/table-sql.ts";
import { type Claim, HOME, type Self, shardArg } from "./self.ts";

export const MARK_CHARS = 12;

const words = z.string().max(LIMITS.peerFieldChars);
export const nodesArg = z
  .array(z.object({ nodeId: words, address: words.refine(isPeerAddress), publicUrl: words }))
  .max(LIMITS.members);

export const entryArg = z.object({
  name: shardArg,
  state: z.enum(["joining", "active", "draining", "removed"]),
  /** Null once its data has been given up for lost. */
  lineage: arg.name.nullable(),
  clusterId: arg.name,
  /** Whether it has told this home which tenants it has. */
  isHeard: z.boolean(),
  nodes: nodesArg,
});
export type Entry = z.infer<typeof entryArg>;

/** `revision` is the directory's when the row last changed. `failure` says why its last move was undone. */
export type Placement = Claim & { mark: string; revision: number; failure: string | null };

export function markOf(tenant: string): string {
  return toHex(hashText(tenant)).slice(0, MARK_CHARS);
}

export class Directory {
  readonly layouts: Layout[];
  /** By name, with those that were removed. */
  readonly entries = new Map<string, Entry>();
  /** How many tenants each shard has been given, with those that hold nothing. */
  placed = new Counts<string>();
  readonly #store: KvStore;
  readonly #self: Self;
  readonly #shards: Table<{ name: string; json: string }>;
  readonly #placements: Table<Placement>;

  constructor(store: KvStore, self: Self) {
    this.#store = store;
    this.#self = self;
    this.#shards = new Table<{ name: string; json: string }>(store, {
      name: "shards",
      columns: { name: "name TEXT NOT NULL", json: "json TEXT NOT NULL" },
      key: ["name"],
    });
    this.#placements = new Table<Placement>(store, {
      name: "placements",
      columns: {
        tenant: "tenant_id TEXT NOT NULL",
        mark: "mark TEXT NOT NULL",
        shard: "shard TEXT NOT NULL",
        epoch: "epoch INTEGER NOT NULL",
        revision: "revision INTEGER NOT NULL",
        failure: "failure TEXT",
      },
      key: ["tenant"],
      indexes: { mark: "(mark, tenant_id)", revision: "(revision)", shard: "(shard, tenant_id)" },
      keepsRecent: true,
    });
    this.layouts = [this.#shards.layout, this.#placements.layout];
  }

  /** Home first, and then in the order of their names, without those that were removed. */
  get shards(): Entry[] {
    return [...this.entries.values()]
      .filter(({ state }) => state !== "removed")
      .sort((a, b) => (a.name === HOME || (b.name !== HOME && a.name < b.name) ? -1 : 1));
  }

  reload(): void {
    this.entries.clear();
    this.placed = new Counts();
    if (!this.#self.facts) return;
    for (const { name, json } of this.#shards.search("key", "ORDER BY name", []))
      this.entries.set(name, JSON.parse(json));
    for (const name of this.entries.keys())
      this.placed.add(name, this.#placements.count("shard", "WHERE shard = ?", [name], -1));
  }

  shard(name: string): Entry | undefined {
    const entry = this.entries.get(name);
    return entry?.state === "removed" ? undefined : entry;
  }

  placement(tenant: string): Readonly<Placement> | undefined {
    return this.#placements.find(tenant);
  }

  /** Undefined also if two tenants have the same. */
  byMark(mark: string): string | undefined {
    const rows = [...this.#placements.search("mark", "WHERE mark = ? ORDER BY tenant_id LIMIT 2", [mark])];
    return rows.length === 1 ? rows[0]?.tenant : undefined;
  }

  changedAfter(revision: number, most: number): Placement[] {
    return [...this.#placements.search("revision", "WHERE revision > ? ORDER BY revision LIMIT ?", [revision, most])];
  }

  after(tenant: string, most: number): Placement[] {
    return [...this.#placements.search("key", "WHERE tenant_id > ? ORDER BY tenant_id LIMIT ?", [tenant, most])];
  }

  on(shard: string, after: string, most: number): Placement[] {
    const clause = "WHERE shard = ? AND tenant_id > ? ORDER BY tenant_id LIMIT ?";
    return [...this.#placements.search("shard", clause, [shard, after, most])];
  }

  // What follows is for commands, which can then no longer be refused.

  /** Gives the first of `count` numbers that home has never given. */
  takeNumbers(count: number): number {
    const first = (this.#self.facts?.revision ?? 0) + 1;
    this.#self.update({ revision: first + count - 1 });
    return first;
  }

  /** On home. */
  change(entry: Entry): void {
    this.copyEntry(entry);
    this.#self.update({ shardsRevision: this.takeNumbers(1) });
  }

  /** On home. It does nothing if the directory knows better. */
  learn({ tenant, shard, epoch }: Claim, failure: string | null = null): void {
    const known = this.placement(tenant);
    const isNews = !known || epoch > known.epoch;
    if (!isNews && (epoch < known.epoch || failure === known.failure)) return;
    if (epoch > (this.#self.facts?.revision ?? 0)) this.#self.update({ revision: epoch });
    this.copyPlacement({ tenant, shard: isNews ? shard : known.shard, epoch }, this.takeNumbers(1), failure);
  }

  copyEntry(entry: Entry): void {
    const json = JSON.stringify(entryArg.parse(entry));
    this.#shards.put(this.#shards.find(entry.name), { name: entry.name, json });
    this.entries.set(entry.name, JSON.parse(json));
    this.#store.forbidRefusal();
  }

  copyPlacement({ tenant, shard, epoch }: Claim, revision: number, failure: string | null = null): void {
    const known = this.#placements.find(tenant);
    if (known) this.placed.add(known.shard, -1);
    this.placed.add(shard, 1);
    this.#placements.put(known, { tenant, mark: markOf(tenant), shard, epoch, revision, failure });
  }
}
