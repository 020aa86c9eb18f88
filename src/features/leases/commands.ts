/** Leases: deadlines in the log, which keys can be attached to so that they end together. */
import { z } from "zod";
import { ApiError, tooLarge } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import { cargo } from "../../fsm/cargo.ts";
import type { Entry } from "../../fsm/changes.ts";
import { sizeOf } from "../../fsm/changes.ts";
import type { Caller, Pace } from "../../fsm/command.ts";
import { type Command, type Context, type Family, handler, slices } from "../../fsm/command.ts";
import type { Dormancy, Sweep } from "../../fsm/dormancy.ts";
import type { History } from "../../fsm/history/history.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import type { Engine } from "../feature.ts";
import type { Draft, Keyspace, Lifetimes, WriteRule } from "../keys/keyspace.ts";
import type { Tenants } from "../tenants/commands.ts";
import type { Eraser } from "../tenants/deletion.ts";

export interface Lease {
  id: string;
  tenant: string;
  ttlMs: number;
  expiresAt: number;
}

const SLICE_LEASES = 50;
const SLICE_KEYS = 100;
const SLICE_BYTES = 2 * 1024 * 1024;
/** A renewal is free of the write rate once in this share of the time to live, but within these bounds. */
const FREE_RENEWAL = { share: 1 / 8, leastMs: 100, mostMs: 60_000 };
/** One step of a list looks at no more leases than this, counting those that are not the caller's or have ended. */
const SEEN_PER_STEP = 250;
const byId = z.object({ id: arg.name });

/** `deadline` is in steady time. */
type Row = Omit<Lease, "expiresAt"> & { user: string | null; deadline: number; keys: number; bytes: number };

const LEASES: TableShape<Row> = {
  name: "leases",
  columns: {
    id: "id TEXT NOT NULL",
    tenant: "tenant_id TEXT NOT NULL",
    user: "user_id TEXT",
    ttlMs: "ttl_ms INTEGER NOT NULL",
    deadline: "expires_at INTEGER NOT NULL",
    keys: "keys INTEGER NOT NULL",
    bytes: "bytes INTEGER NOT NULL",
  },
  key: ["id"],
  indexes: { expiry: "(expires_at, id)", tenant: "(tenant_id, id)" },
  keepsRecent: true,
  mayWait: (before, after) => before.deadline === after.deadline,
};

export class Leases implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly finders = { lease: (id: string): string | undefined => this.#owners(id)[0] };
  readonly grant = handler({
    type: "lease/grant",
    since: 1,
    args: z.object({ id: arg.name, tenant: arg.id, ttlMs: arg.ttlMs }),
    run: ({ id, tenant, ttlMs }, context): Lease => {
      this.#tenants.requireRoom(tenant, "maxLeases", (most) => this.count(tenant, most));
      this.#tenants.charge(tenant, context);
      if (this.#leases.find(id)) throw new ApiError("conflict", "A lease with this id exists. Try again.");
      const user = context.caller?.user ?? null;
      const row = { id, tenant, user, ttlMs, deadline: context.time + ttlMs, keys: 0, bytes: 0 };
      this.#leases.insert(row);
      return this.#toLease(row);
    },
    tenants: ({ tenant }) => [tenant],
  });
  readonly renew = handler({
    type: "lease/renew",
    since: 1,
    args: byId,
    run: ({ id }, { time, caller }): Lease => {
      const row = this.#live(id, time, caller);
      const renewed = { ...row, deadline: time + row.ttlMs };
      this.#leases.put(row, renewed);
      return this.#toLease(renewed);
    },
    tenants: ({ id }) => this.#owners(id),
    foresee: ({ id }, { time, caller }) => {
      const { share, leastMs, mostMs } = FREE_RENEWAL;
      return {
        type: "renewal",
        id,
        intervalMs: Math.min(mostMs, Math.max(leastMs, share * this.#live(id, time, caller).ttlMs)),
      };
    },
  });
  readonly revoke = handler({
    type: "lease/revoke",
    since: 1,
    args: byId,
    run: ({ id }, context) => {
      this.get(id, context.time, context.caller);
      this.#end(id, context);
      return { revoked: true, seq: this.#history.seq };
    },
    tenants: ({ id }) => this.#owners(id),
    foresee: ({ id }, { time, caller }) => ({ type: "removal", targets: [this.#live(id, time, caller).id] }),
  });
  readonly expire = handler({
    type: "lease/expire",
    since: 1,
    args: z.object({ maxLeases: arg.sliceRows, maxKeys: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ maxLeases, maxKeys, maxBytes }, context) => {
      const due: Sweep<Row> = {
        ...{ index: "expiry", where: "expires_at <= ?", bindings: [context.time] },
        ...{ order: ["deadline", "id"], tenantOf: ({ tenant }) => tenant },
      };
      let bytes = 0;
      for (const lease of this.#dormancy.take(this.#leases, due, maxLeases)) {
        this.#end(lease.id, context);
        bytes += lease.bytes;
        if (context.changes.length >= maxKeys || bytes >= maxBytes) break;
      }
      return null;
    },
  });
  readonly handlers = [this.grant, this.renew, this.revoke, this.expire];
  readonly chores = [(time: number, pace: Pace): Command[] => this.#due(time, pace)];
  readonly rule: WriteRule = { before: (previous, next) => this.#account(previous, next) };
  readonly lifetimes: Lifetimes = {
    require: (id, namespace, { time, caller }) => {
      this.get(id, time, { tenant: extractTenantId(namespace), user: caller?.user ?? null });
    },
    deadline: (id) => this.#leases.find(id)?.deadline ?? 0,
    end: (id, context) => this.#end(id, context),
  };
  readonly #store: KvStore;
  readonly #keys: Keyspace;
  readonly #history: History;
  readonly #tenants: Pick<Tenants, "charge" | "requireRoom">;
  readonly #calendar: Calendar;
  readonly #dormancy: Dormancy;
  readonly #leases: Table<Row>;

  constructor(engine: Engine, keys: Keyspace, tenants: Pick<Tenants, "charge" | "requireRoom">) {
    const { store, history, calendar } = engine;
    this.#dormancy = engine.dormancy;
    this.#calendar = calendar;
    this.#leases = new Table(store, LEASES);
    this.tables = [this.#leases.layout];
    const rows = { table: this.#leases, by: "tenant", index: "tenant" } as const;
    this.cargo = [cargo({ ...rows, order: ["tenant", "id"], times: ["deadline"] })];
    this.#store = store;
    this.#keys = keys;
    this.#history = history;
    this.#tenants = tenants;
  }

  get(id: string, time: number, caller: Caller | undefined): Lease {
    return this.#toLease(this.#live(id, time, caller));
  }

  readonly count = (tenant: string, most: number): number =>
    this.#leases.count("tenant", "WHERE tenant_id = ?", [tenant], most);

  /** The user whose token granted it, if one did. */
  userOf(id: string): string | null {
    return this.#leases.find(id)?.user ?? null;
  }

  /** One step of a list by id. It may be short, or even empty, and its `nextKey` may be anybody's lease. */
  list(
    tenant: string | undefined,
    start: string,
    limit: number,
    time: number,
    caller: Caller | undefined,
  ): { items: Lease[]; nextKey: string | null } {
    const rows =
      tenant === undefined
        ? this.#leases.search("key", "WHERE id >= ? ORDER BY id", [start])
        : this.#leases.search("tenant", "WHERE tenant_id = ? AND id >= ? ORDER BY id", [tenant, start]);
    const items: Lease[] = [];
    let seen = 0;
    for (const row of rows) {
      const isShown = owns(caller, row) && row.deadline > time;
      if (++seen > SEEN_PER_STEP || (isShown && items.length >= limit)) return { items, nextKey: row.id };
      if (isShown) items.push(this.#toLease(row));
    }
    return { items, nextKey: null };
  }

  /** It runs after the tenant's keys have gone, so these leases hold none. */
  readonly erase: Eraser = (tenant, most, context) => {
    const rows = [...this.#leases.search("tenant", "WHERE tenant_id = ? ORDER BY id LIMIT ?", [tenant, most + 1])];
    for (const { id } of rows.slice(0, most)) this.#end(id, context);
    return { deleted: Math.min(rows.length, most), hasMore: rows.length > most };
  };

  #owners(id: string): string[] {
    const row = this.#leases.find(id);
    return row ? [row.tenant] : [];
  }

  /** Someone else's lease looks like one that has ended, so that its existence does not show. */
  #live(id: string, time: number, caller: Caller | undefined): Stored<Row> {
    const row = this.#leases.find(id);
    if (row && owns(caller, row) && row.deadline > time) return row;
    throw new ApiError("not_found", "There is no such lease in this tenant, or it has ended. Grant a new one.");
  }

  #toLease({ id, tenant, ttlMs, deadline }: Row): Lease {
    return { id, tenant, ttlMs, expiresAt: this.#calendar.dateAt(deadline) };
  }

  #end(id: string, context: Context): void {
    for (const address of this.#keys.attachedTo(id)) {
      const entry = this.#keys.stored(address);
      if (entry) this.#keys.remove(entry, "expire", "system", context);
    }
    const row = this.#leases.find(id);
    if (row) this.#leases.delete(row);
  }

  /** All of a lease's keys go in one step, so their number and size are bounded. */
  #account(previous: Entry | undefined, next: Draft | undefined): void {
    if (previous?.lease) this.#add(previous.lease, -1, -sizeOf(previous));
    if (next?.lease) this.#add(next.lease, 1, sizeOf(next));
  }

  #add(id: string, moreKeys: number, moreBytes: number): void {
    const row = this.#leases.find(id);
    if (!row) return;
    const [keys, bytes] = [row.keys + moreKeys, row.bytes + moreBytes];
    if (keys > LIMITS.keysPerLease) throw tooLarge("What this lease holds", LIMITS.keysPerLease, "keys");
    if (bytes > LIMITS.bytesPerLease) throw tooLarge("What this lease holds", LIMITS.bytesPerLease);
    this.#leases.put(row, { ...row, keys, bytes });
  }

  #due(time: number, pace: Pace): Command[] {
    const sql = `SELECT max(count(*) * 1.0 / ${SLICE_LEASES}, total(keys) / ${SLICE_KEYS}) AS n
      FROM (SELECT keys FROM leases WHERE expires_at <= ? LIMIT ?)`;
    const args = { maxLeases: SLICE_LEASES, maxKeys: SLICE_KEYS, maxBytes: SLICE_BYTES };
    return slices(
      { type: this.expire.type, args },
      this.#store.get<{ n: number }>(sql, time, SLICE_LEASES * pace.slices + 1)?.n ?? 0,
      1,
      pace,
    );
  }
}

function owns(caller: Caller | undefined, { tenant, user }: Row): boolean {
  return !caller || (caller.tenant === tenant && (caller.user === null || caller.user === user));
}
