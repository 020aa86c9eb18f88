/**
 * The namespaces that are not strong. One goes from strong to eventual in one entry, and back in two: it is draining from
 * the first, and closed by the second, which the leader proposes once the members have vouched for it (`upkeep.ts`).
 *
 * A write names the entry that its node had applied. It counts only under the mode that was in force there, so one that
 * turns up after the closing is never applied, even if the namespace has become eventual again.
 */
import { z } from "zod";
import { ApiError, tooLarge } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import { cargo } from "../../fsm/cargo.ts";
import { type Context, type Family, handler } from "../../fsm/command.ts";
import type { Dormancy } from "../../fsm/dormancy.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, tenantBounds } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import { EVENTUAL_VERSION } from "../../versions.ts";
import type { Keyspace, ModeRule } from "../keys/keyspace.ts";
import type { Acks } from "../keys/unordered.ts";
import type { Eraser } from "../tenants/deletion.ts";
import { shiftedStamp, stampOfSeq } from "./stamps.ts";

export interface Mode {
  namespace: string;
  mode: "strong" | "eventual" | "draining";
  acks: Acks;
  trustTokensMs: number;
}

export interface ModeRow extends Mode {
  /** The index at which it became eventual. */
  since: number;
  /** The index at which it began to drain, or was forced to. */
  drainsFrom: number | null;
  forced: 1 | null;
}

const MODES: TableShape<ModeRow> = {
  name: "modes",
  columns: {
    namespace: "namespace TEXT NOT NULL",
    acks: "acks TEXT NOT NULL",
    trustTokensMs: "trust_tokens_ms INTEGER NOT NULL",
    since: "since INTEGER NOT NULL",
    drainsFrom: "drains_from INTEGER",
    forced: "forced INTEGER",
    mode: "mode TEXT NOT NULL",
  },
  key: ["namespace"],
};

type Departure = { nodeId: string; index: number };

/** When each node was last removed. One that comes back must not bring its old writes. */
const DEPARTURES: TableShape<Departure> = {
  name: "departures",
  columns: { nodeId: "node_id TEXT NOT NULL", index: "entry_index INTEGER NOT NULL" },
  key: ["nodeId"],
};

export const DEFAULTS = { acks: "quorum", trustTokensMs: LIMITS.stalenessMs } as const;

export function needsOrder({ namespace, mode }: Mode, what: string): ApiError {
  const message = `${what} needs one order of writes, but the mode of ${JSON.stringify(namespace)} is ${mode}.`;
  const remedy = mode === "draining" ? "Wait until it is strong." : "Set or delete the key, or use a strong namespace.";
  return new ApiError("conflict", `${message} ${remedy}`, { mode });
}

export class Modes implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly put = handler({
    type: "mode/put",
    since: EVENTUAL_VERSION,
    args: z.object({
      namespace: arg.namespace,
      mode: z.enum(["strong", "eventual"]),
      acks: z.enum(["one", "quorum", "all"]),
      trustTokensMs: arg.count.max(LIMITS.trustTokensMs),
      force: z.boolean(),
    }),
    run: ({ force, ...wanted }, { index }): Mode => {
      if (wanted.mode === "eventual") this.#open(wanted, index);
      else this.#drain(wanted.namespace, force, index);
      return this.describe(wanted.namespace);
    },
    about: ({ namespace }) => [extractTenantId(namespace)],
  });
  readonly close = handler({
    type: "mode/close",
    since: EVENTUAL_VERSION,
    args: z.object({ namespace: arg.namespace, drainsFrom: arg.count }),
    run: ({ namespace, drainsFrom }, { index }) => {
      const row = this.#rows.get(namespace);
      if (row?.drainsFrom === drainsFrom && !this.isDormant(row)) this.#delete(row, index);
      return null;
    },
  });
  readonly handlers = [this.put, this.close];
  readonly rule: ModeRule = {
    requireStrong: (namespace, what, context) => {
      const row = this.get(namespace);
      if (!row) return;
      context.isForgettable = true;
      if (what !== undefined) throw needsOrder(row, what);
      const { mode } = row;
      const state =
        mode === "draining" ? "is draining, and takes writes again once it is strong" : "has just become eventual";
      throw new ApiError("unavailable", `${JSON.stringify(namespace)} ${state}. Nothing was applied; retry.`, { mode });
    },
    modeOf: (namespace) => this.get(namespace)?.mode,
    stampOf: (namespace, seq, stored) => this.get(namespace) && (stored ?? stampOfSeq(seq)),
    shifted: shiftedStamp,
  };
  /** Moves on with every change to the modes. It means nothing beyond this process. */
  revision = 0;
  readonly draining = new Map<string, ModeRow>();
  readonly #store: KvStore;
  readonly #dormancy: Dormancy;
  readonly #keys: Pick<Keyspace, "firstBound">;
  readonly #modes: Table<ModeRow>;
  readonly #departures: Table<Departure>;
  readonly #rows = new Map<string, Stored<ModeRow>>();
  #trust: { revision: number; byTenant: Map<string, number> } | undefined;

  constructor(store: KvStore, dormancy: Dormancy, keys: Pick<Keyspace, "firstBound">) {
    this.#dormancy = dormancy;
    this.#store = store;
    this.#keys = keys;
    this.#modes = new Table(store, MODES);
    this.#departures = new Table(store, DEPARTURES);
    this.tables = [this.#modes.layout, this.#departures.layout];
    this.cargo = [
      cargo({
        ...{ table: this.#modes, by: "namespace", order: ["namespace"] },
        shifted: ({ drainsFrom }, { index }) => ({ since: index, drainsFrom: drainsFrom && index }),
        onChange: (before, after, index) => {
          if (after) this.#remember(after as Stored<ModeRow>);
          else if (before) this.#forget(before, index);
          this.revision++;
        },
      }),
    ];
  }

  get size(): number {
    return this.#rows.size;
  }

  /** The last index at which pending writes were, or began to be, given up on. */
  get cutAt(): number {
    return this.#store.counters.eventualCutAt ?? 0;
  }

  reload(): void {
    this.revision++;
    this.#rows.clear();
    this.draining.clear();
    for (const row of this.#modes.search("key", "ORDER BY namespace", [])) this.#remember(row);
  }

  onDeparture(nodeId: string, { index }: Context): void {
    if (this.size === 0) return;
    const all = [...this.#departures.search("key", "ORDER BY node_id", [])].sort((a, b) => b.index - a.index);
    for (const row of all.slice(LIMITS.rememberedRemovals)) this.#departures.delete(row);
    this.#departures.put(this.#departures.find(nodeId), { nodeId, index });
    this.#cut(index);
  }

  hasUnordered(tenant: string): boolean {
    const { first, end } = tenantBounds(tenant);
    return this.size > 0 && Iterator.from(this.list(first, end)).some(() => true);
  }

  isDormant({ namespace }: Pick<Mode, "namespace">): boolean {
    return this.#dormancy.tenants.size > 0 && this.#dormancy.tenants.has(extractTenantId(namespace));
  }

  departureOf(nodeId: string): number {
    return this.#departures.find(nodeId)?.index ?? 0;
  }

  /** Undefined for a strong namespace. */
  get(namespace: string): ModeRow | undefined {
    return this.#rows.size === 0 ? undefined : this.#rows.get(namespace);
  }

  describe(namespace: string): Mode {
    const { mode, acks, trustTokensMs } = this.get(namespace) ?? { mode: "strong", ...DEFAULTS };
    return { namespace, mode, acks, trustTokensMs };
  }

  /** Those from `first` up to `end`, or to the last. */
  *list(first: string, end: string | undefined): Iterable<Mode> {
    const range = "WHERE namespace >= ? AND namespace < coalesce(?, CAST(x'FF' AS TEXT)) ORDER BY namespace";
    for (const { namespace } of this.#modes.search("key", range, [first, end ?? null])) yield this.describe(namespace);
  }

  /** Whether a write that was taken at the index `basis` may still be applied to the namespace. */
  admits(namespace: string, basis: number): boolean {
    if (this.isDormant({ namespace }) && !this.#dormancy.frozen.has(extractTenantId(namespace))) return false;
    return basis >= (this.get(namespace)?.since ?? Number.POSITIVE_INFINITY);
  }

  /** The longest that any of the tenant's namespaces trusts tokens. */
  longestTrustOf(tenant: string): number {
    if (this.#trust?.revision !== this.revision) {
      const byTenant = new Map<string, number>();
      for (const { namespace, trustTokensMs } of this.#rows.values()) {
        const id = extractTenantId(namespace);
        byTenant.set(id, Math.max(trustTokensMs, byTenant.get(id) ?? 0));
      }
      this.#trust = { revision: this.revision, byTenant };
    }
    return this.#trust.byTenant.get(tenant) ?? 0;
  }

  /** It runs before the tenant's keys go, so that no pending write brings one back. */
  readonly erase: Eraser = (tenant, most, { index }) => {
    const { first, end } = tenantBounds(tenant);
    const own = Iterator.from(this.list(first, end))
      .take(most + 1)
      .toArray();
    for (const { namespace } of own.slice(0, most)) this.#delete(this.#rows.get(namespace) as Stored<ModeRow>, index);
    return { deleted: Math.min(own.length, most), hasMore: own.length > most };
  };

  #open(wanted: Mode, index: number): void {
    const { namespace } = wanted;
    const old = this.#rows.get(namespace);
    if (!old && this.size >= LIMITS.modes) throw tooLarge("The cluster", LIMITS.modes, "eventual namespaces");
    const bound = old ? undefined : this.#keys.firstBound(namespace);
    if (bound) {
      const cause = `The key ${JSON.stringify(bound.key)} ${bound.lease === null ? "has sources" : "is on a lease"}`;
      const remedy = "An eventual namespace has neither leases nor sources. Delete such keys first.";
      throw new ApiError("conflict", `${cause}, so ${JSON.stringify(namespace)} stays strong. ${remedy}`);
    }
    this.#save(old, { ...wanted, since: old?.since ?? index, drainsFrom: null, forced: null });
  }

  #drain(namespace: string, force: boolean, index: number): void {
    const old = this.#rows.get(namespace);
    if (!old || (old.mode === "draining" && (!force || old.forced))) return;
    this.#save(old, { ...old, mode: "draining", drainsFrom: index, forced: force ? 1 : null });
    if (force) this.#cut(index);
  }

  #save(old: Stored<ModeRow> | undefined, row: ModeRow): void {
    this.#modes.put(old, row);
    this.#remember(row as Stored<ModeRow>);
    this.revision++;
  }

  #remember(row: Stored<ModeRow>): void {
    this.#rows.set(row.namespace, row);
    if (row.mode === "draining") this.draining.set(row.namespace, row);
    else this.draining.delete(row.namespace);
  }

  #delete(row: Stored<ModeRow>, index: number): void {
    this.#modes.delete(row);
    this.#forget(row, index);
  }

  /** The log forgets all tracks with the last mode, so the cut makes every node begin a new one. */
  #forget({ namespace }: ModeRow, index: number): void {
    this.#rows.delete(namespace);
    this.draining.delete(namespace);
    this.#cut(index);
  }

  #cut(index: number): void {
    this.#store.counters.eventualCutAt = index;
    this.revision++;
  }
}
