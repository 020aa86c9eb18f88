/** Counts what each tenant holds, and enforces its quotas. */
import { z } from "zod";
import type { Rates } from "../../api/fairness/rate-gate.ts";
import { ApiError } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import { cargo } from "../../fsm/cargo.ts";
import type { Address, Entry } from "../../fsm/changes.ts";
import type { Context, Family, Meter } from "../../fsm/command.ts";
import { handler, tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import { FAIRNESS_VERSION } from "../../versions.ts";
import type { Usage } from "../keys/inventory.ts";
import { growthOf } from "../keys/inventory.ts";
import type { Draft, WriteRule } from "../keys/keyspace.ts";
import { Gauges } from "./gauges.ts";

const quota = arg.count.nullable();
const quotasSchema = z.object({
  id: arg.id,
  maxKeys: quota,
  maxBytes: quota,
  maxWritesPerSecond: arg.count.min(1).nullable(),
});
/** One that is left out stays as it is, since a program written for release 1.0.0 cannot know of it. */
const newerQuotasSchema = z.object({ maxLeases: quota, maxSubscriptions: quota, maxConnections: quota }).partial();

type NewerQuotas = z.infer<typeof newerQuotasSchema>;
type Quotas = z.infer<typeof quotasSchema> & Required<NewerQuotas>;
export type Tenant = z.infer<typeof quotasSchema> & NewerQuotas & { usage: Usage };

interface Row extends Quotas {
  keys: number;
  bytes: number;
  /** Each write moves this steady time on by its share of a second. Writes are refused once it is `BURST_MS` ahead. */
  spentUntil: number;
  /** Likewise for tombstones: an allowance's worth moves this on by the hour for which they are kept. */
  buriedUntilUs: number | null;
}

const BURST_MS = 1000;
/** About what a tombstone takes besides its names. */
const TOMBSTONE_BYTES = 40;
/** What a batch's remembered answer takes for one key, about. A tenant may so load all of its keys with request ids. */
const ANSWER_BYTES_PER_KEY = 256;
const UNITS = {
  maxKeys: "keys",
  maxBytes: "bytes",
  maxLeases: "leases",
  maxSubscriptions: "subscriptions on this node",
  maxConnections: "connections to this node",
};

const TENANTS: TableShape<Row> = {
  name: "tenants",
  columns: {
    id: "id TEXT NOT NULL",
    maxKeys: "max_keys INTEGER",
    maxBytes: "max_bytes INTEGER",
    maxWritesPerSecond: "max_rate INTEGER",
    maxLeases: "max_leases INTEGER",
    maxSubscriptions: "max_subscriptions INTEGER",
    maxConnections: "max_connections INTEGER",
    keys: "keys INTEGER NOT NULL",
    bytes: "bytes INTEGER NOT NULL",
    buriedUntilUs: "buried_until_us INTEGER",
    spentUntil: "spent_until REAL NOT NULL",
  },
  key: ["id"],
  keepsRecent: true,
  mayWait: () => true,
};

export class Tenants implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly put = handler({
    type: "tenant/put",
    since: 1,
    args: quotasSchema,
    run: ({ id, maxKeys, maxBytes, maxWritesPerSecond }) => this.#put({ id, maxKeys, maxBytes, maxWritesPerSecond }),
    about: ({ id }) => [id],
  });
  /** `put`, with quotas that release 1.0.0 would pass over. */
  readonly putAll = handler({
    type: "tenant/putAll",
    since: FAIRNESS_VERSION,
    args: z.strictObject({ ...quotasSchema.shape, ...newerQuotasSchema.shape }),
    run: (quotas) => this.#put(quotas),
    about: ({ id }) => [id],
  });
  readonly handlers = [this.put, this.putAll];
  readonly rule: WriteRule = {
    before: (previous, next, context) => this.#account(previous, next, context),
    onTombstone: (address, change, context) => this.#countTombstone(address, change, context),
  };
  readonly meter: Meter = {
    bill: (id, { error }, context) => {
      const isSettled = error ? error.quota === "maxWritesPerSecond" : context.tallies[`charged:${id}`];
      if (!isSettled) this.#spend(id, context.time);
    },
    answerAllowance: (id) => {
      const maxBytes = this.#quotas.get(id)?.maxBytes ?? null;
      if (maxBytes === null) return undefined;
      return LIMITS.answerAllowanceBytes + 2 * maxBytes + ANSWER_BYTES_PER_KEY * this.get(id).usage.keys;
    },
  };
  readonly rates: Rates = {
    isLimited: (id) => (this.#quotas.get(id)?.maxWritesPerSecond ?? null) !== null,
    refusal: (id, time, pending) => this.#rateRefusal(id, time, pending),
  };
  readonly gauges: Gauges;
  /** Counts a tenant's leases, up to `most`. The feature that has them sets it. */
  countLeases = (_id: string, _most: number): number => 0;
  /** What this node has heard of the quotas of a tenant on another shard. No command may ask. */
  elsewhere = (_id: string): NewerQuotas | undefined => undefined;
  readonly #tenants: Table<Row>;
  /** Of the tenants that have any, so that the others' writes need no look-up. */
  #quotas = new Map<string, Quotas>();

  constructor(store: KvStore) {
    this.#tenants = new Table(store, TENANTS);
    this.tables = [this.#tenants.layout];
    this.cargo = [
      cargo({
        ...{ table: this.#tenants, by: "tenant", order: ["id"], times: ["spentUntil"] },
        shifted: ({ buriedUntilUs }, { ms }) => ({ buriedUntilUs: buriedUntilUs && buriedUntilUs + 1000 * ms }),
        onChange: (before, after) => this.#onMove(before, after),
      }),
    ];
    this.gauges = new Gauges(store);
  }

  reload(): void {
    this.#quotas = new Map();
    this.gauges.clear();
    for (const row of this.#tenants.search("key", "ORDER BY id", [])) {
      if (hasQuota(row)) this.#quotas.set(row.id, row);
      this.gauges.note(row);
      this.gauges.total(undefined, row);
    }
  }

  /** A tenant exists as soon as it is named. */
  get(id: string): Tenant {
    return toTenant(this.#tenants.find(id) ?? unused(id));
  }

  /** Whether it has keys or quotas. */
  isListed(id: string): boolean {
    return this.#tenants.find(id) !== undefined;
  }

  list(start: string, limit: number): Tenant[] {
    return Array.from(this.#tenants.search("key", "WHERE id >= ? ORDER BY id LIMIT ?", [start, limit]), toTenant);
  }

  /** Throws unless the tenant may have one more. `held` counts what it has, and may stop at the limit that it is given. */
  requireRoom(id: string, name: keyof NewerQuotas, held: (limit: number) => number): void {
    const limit = (this.#quotas.get(id) ?? (name === "maxLeases" ? undefined : this.elsewhere(id)))?.[name] ?? null;
    if (limit !== null && held(limit) >= limit) throw overQuota(name, limit);
  }

  /** Counts one write. A batch that has begun may finish, and its tenant then waits the longer. */
  charge(id: string, context: Context): void {
    if (!this.rates.isLimited(id)) return;
    const refusal = tally(context, `charged:${id}`, 1) === 1 ? this.#rateRefusal(id, context.time, 0) : undefined;
    if (refusal) throw refusal;
    this.#spend(id, context.time);
  }

  /**
   * For writes that are counted before they reach the log. `spentUntil` is what this gave the last time, and it throws
   * if the tenant is over its rate by that count or by the log's.
   */
  chargeAhead(id: string, writes: number, spentUntil: number, time: number): number {
    const row = this.#tenants.find(id);
    if (!row?.maxWritesPerSecond) return spentUntil;
    const from = Math.max(row.spentUntil, spentUntil, time);
    const refusal = this.#rateRefusal(id, time, 0, from);
    if (refusal) throw refusal;
    return from + (writes * 1000) / row.maxWritesPerSecond;
  }

  /** Counts such a write once it is in the log, unless it was made so long ago that its share of the rate has passed. */
  chargeLate(id: string, madeAt: number, time: number): void {
    if (this.rates.isLimited(id) && time - madeAt < BURST_MS) this.#spend(id, time);
  }

  /** Whether it has a quota on what it stores. */
  isBounded(id: string): boolean {
    const quotas = this.#quotas.get(id);
    return (quotas?.maxKeys ?? quotas?.maxBytes ?? null) !== null;
  }

  /** Throws unless the tenant's quotas leave room for this much more. */
  requireGrowth(id: string, growth: Usage, time: number): void {
    if (this.#quotas.has(id)) requireGrowth(this.#tenants.find(id) ?? unused(id), growth, time);
  }

  /** How many more bytes it may store, which is negative once it is over its quota. */
  spareBytes(id: string): number {
    const maxBytes = this.#quotas.get(id)?.maxBytes ?? null;
    return maxBytes === null ? Number.POSITIVE_INFINITY : maxBytes - this.get(id).usage.bytes;
  }

  /** Counts a change in what it stores, whatever its quotas. */
  grow(id: string, { keys, bytes }: Usage): void {
    if (keys === 0 && bytes === 0) return;
    const stored = this.#tenants.find(id);
    const row = stored ?? unused(id);
    this.#save(stored, { ...row, keys: row.keys + keys, bytes: row.bytes + bytes });
  }

  liftQuotas(id: string): void {
    const { keys, bytes } = this.get(id).usage;
    this.#save(this.#tenants.find(id), { ...unused(id), keys, bytes });
    this.#quotas.delete(id);
    this.gauges.forgetWrites(id);
  }

  #put(quotas: z.infer<typeof quotasSchema> & NewerQuotas): Tenant {
    const stored = this.#tenants.find(quotas.id);
    const named = Object.entries(quotas).filter(([, limit]) => limit !== undefined);
    const row = { ...(stored ?? unused(quotas.id)), ...Object.fromEntries(named), spentUntil: 0, buriedUntilUs: null };
    this.#save(stored, row);
    if (hasQuota(row)) this.#quotas.set(row.id, row);
    else this.#quotas.delete(row.id);
    if (row.maxWritesPerSecond === null) this.gauges.forgetWrites(row.id);
    return toTenant(row);
  }

  #rateRefusal(id: string, time: number, pending: number, spentUntil = 0): ApiError | undefined {
    const row = this.#tenants.find(id);
    if (!row?.maxWritesPerSecond) return undefined;
    const waitMs =
      Math.max(row.spentUntil, spentUntil, time) + ((pending + 1) * 1000) / row.maxWritesPerSecond - BURST_MS - time;
    if (waitMs < 1) return undefined;
    const message = `This tenant is over its quota of ${row.maxWritesPerSecond} writes a second. Slow down.`;
    return new ApiError("overloaded", message, { quota: "maxWritesPerSecond", retryAfterMs: Math.ceil(waitMs) });
  }

  #spend(id: string, time: number): void {
    const row = this.#tenants.find(id);
    if (!row?.maxWritesPerSecond) return;
    this.gauges.countWrite(id, time);
    this.#tenants.put(row, { ...row, spentUntil: Math.max(row.spentUntil, time) + 1000 / row.maxWritesPerSecond });
  }

  #account(previous: Entry | undefined, next: Draft | undefined, context: Context): void {
    const { namespace } = (next ?? previous) as Draft;
    const id = extractTenantId(namespace);
    const growth = growthOf(previous, next);
    // Retracting a source only removes data, so like a deletion it is exempt from quotas.
    const retracts = growth.bytes < 0 && next?.value === previous?.value;
    if (next && !retracts && !context.isAcknowledged && this.#quotas.has(id)) {
      this.requireGrowth(id, growth, context.time);
      this.charge(id, context);
    }
    this.grow(id, growth);
  }

  #countTombstone({ namespace, key }: Address, change: 1 | -1, { time, version }: Context): void {
    const id = extractTenantId(namespace);
    const row = version >= FAIRNESS_VERSION && this.#quotas.has(id) ? this.#tenants.find(id) : undefined;
    if (!row || row.maxBytes === null) return;
    const bytes = Buffer.byteLength(namespace) + Buffer.byteLength(key) + TOMBSTONE_BYTES;
    const byMs = (LIMITS.tombstoneMs * bytes) / (LIMITS.tombstoneAllowanceBytes + 2 * row.maxBytes);
    this.#tenants.put(row, {
      ...row,
      buriedUntilUs: Math.max(row.buriedUntilUs ?? 0, 1000 * time) + change * Math.ceil(1000 * byMs),
    });
  }

  #onMove(before: Row | undefined, after: Row | undefined): void {
    const { id } = (after ?? before) as Row;
    this.gauges.note(after ?? unused(id));
    this.gauges.total(before, after);
    this.gauges.forgetWrites(id);
    if (after && hasQuota(after)) this.#quotas.set(id, after);
    else this.#quotas.delete(id);
  }

  /** A tenant with no keys and no quota needs no row. */
  #save(stored: Stored<Row> | undefined, row: Row): void {
    if (this.#quotas.has(row.id) || hasQuota(row)) this.gauges.note(row);
    const isKept = row.keys > 0 || hasQuota(row);
    this.gauges.total(stored, isKept ? row : undefined);
    if (isKept) this.#tenants.put(stored, row);
    else if (stored) this.#tenants.delete(stored);
  }
}

function requireGrowth({ maxKeys, maxBytes, buriedUntilUs, ...held }: Row, { keys, bytes }: Usage, time: number): void {
  if (keys > 0 && maxKeys !== null && held.keys + keys > maxKeys) throw overQuota("maxKeys", maxKeys);
  if (bytes > 0 && maxBytes !== null && held.bytes + bytes > maxBytes) throw overQuota("maxBytes", maxBytes);
  const retryAfterMs = Math.ceil((buriedUntilUs ?? 0) / 1000 - LIMITS.tombstoneMs - time);
  if (keys <= 0 || retryAfterMs <= 0) return;
  const cause = "This tenant has deleted more keys within an hour than its maxBytes allows to be remembered.";
  throw new ApiError("overloaded", `${cause} Make new keys more slowly.`, { quota: "maxBytes", retryAfterMs });
}

function overQuota(quota: keyof typeof UNITS, limit: number): ApiError {
  const remedy = `${quota === "maxKeys" || quota === "maxBytes" ? "Delete something" : "End one"}, or have ${quota} raised.`;
  const message = `This tenant would pass its quota of ${limit} ${UNITS[quota]}. ${remedy}`;
  return new ApiError("quota_exceeded", message, { quota, limit });
}

function unused(id: string): Row {
  return {
    ...{ id, maxKeys: null, maxBytes: null, maxWritesPerSecond: null },
    ...{ maxLeases: null, maxSubscriptions: null, maxConnections: null },
    ...{ keys: 0, bytes: 0, spentUntil: 0, buriedUntilUs: null },
  };
}

function hasQuota(row: Quotas): boolean {
  const { maxKeys, maxBytes, maxWritesPerSecond, maxLeases, maxSubscriptions, maxConnections } = row;
  return (maxKeys ?? maxBytes ?? maxWritesPerSecond ?? maxLeases ?? maxSubscriptions ?? maxConnections) !== null;
}

/** A newer quota that is not set is left out, so that a remembered answer is the same in every release. */
function toTenant({ id, maxKeys, maxBytes, maxWritesPerSecond, keys, bytes, ...row }: Row): Tenant {
  return {
    ...{ id, maxKeys, maxBytes, maxWritesPerSecond },
    maxLeases: row.maxLeases ?? undefined,
    maxSubscriptions: row.maxSubscriptions ?? undefined,
    maxConnections: row.maxConnections ?? undefined,
    usage: { keys, bytes },
  };
}
