/** Counts what each tenant and namespace holds, and enforces the tenants' quotas. */
import { z } from "zod";
import { ApiError } from "../errors.ts";
import { extractTenantId } from "../namespace/grammar.ts";
import type { KvStore } from "../storage/kv-store.ts";
import * as arg from "./arguments.ts";
import { type Context, type Entry, type Family, handler } from "./command.ts";
import { type Draft, type Keyspace, sizeOf } from "./keyspace.ts";

const quota = arg.count.nullable();
const quotasSchema = z.object({
  id: arg.id,
  maxKeys: quota,
  maxBytes: quota,
  maxWritesPerSecond: arg.count.min(1).nullable(),
});

export type Tenant = z.infer<typeof quotasSchema> & { usage: { keys: number; bytes: number } };

interface Row extends z.infer<typeof quotasSchema> {
  keys: number;
  bytes: number;
  /** The time up to which the tenant has used its rate. It may run a burst ahead of the clock. */
  spentUntil: number;
}

const BURST_MS = 1000;
const SELECT = `SELECT id, max_keys AS maxKeys, max_bytes AS maxBytes, max_rate AS maxWritesPerSecond, keys, bytes,
  spent_until AS spentUntil FROM tenants`;
const GET = `${SELECT} WHERE id = ?`;
const HAS_QUOTA = "coalesce(max_keys, max_bytes, max_rate) IS NOT NULL";

export class Tenants implements Family {
  readonly tables = `
    CREATE TABLE IF NOT EXISTS tenants (
      id TEXT PRIMARY KEY, max_keys INTEGER, max_bytes INTEGER, max_rate INTEGER, keys INTEGER NOT NULL DEFAULT 0,
      bytes INTEGER NOT NULL DEFAULT 0, spent_until REAL NOT NULL DEFAULT 0
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS namespaces (namespace TEXT PRIMARY KEY, keys INTEGER NOT NULL) WITHOUT ROWID;`;
  readonly put = handler({
    type: "tenant/put",
    since: 1,
    args: quotasSchema,
    run: ({ id, maxKeys, maxBytes, maxWritesPerSecond }) => {
      const upsert = `INSERT INTO tenants (id, max_keys, max_bytes, max_rate) VALUES (?1, ?2, ?3, ?4)
        ON CONFLICT DO UPDATE SET max_keys = ?2, max_bytes = ?3, max_rate = ?4, spent_until = 0`;
      this.#store.run(upsert, id, maxKeys, maxBytes, maxWritesPerSecond);
      this.#dropIfEmpty(id);
      if ((maxKeys ?? maxBytes ?? maxWritesPerSecond) === null) this.#limited.delete(id);
      else this.#limited.add(id);
      return this.get(id);
    },
  });
  readonly handlers = [this.put];
  readonly #store: KvStore;
  /** The tenants that have a quota, so that the others' writes need no look-up. */
  #limited = new Set<string>();

  constructor(store: KvStore, keys: Keyspace) {
    this.#store = store;
    keys.rules.push({ before: (previous, next, context) => this.#account(previous, next, context) });
  }

  reload(): void {
    const rows = this.#store.all<{ id: string }>(`SELECT id FROM tenants WHERE ${HAS_QUOTA}`);
    this.#limited = new Set(rows.map((row) => row.id));
  }

  /** A tenant exists as soon as it is named. */
  get(id: string): Tenant {
    const none = { id, maxKeys: null, maxBytes: null, maxWritesPerSecond: null, keys: 0, bytes: 0, spentUntil: 0 };
    return toTenant(this.#store.get<Row>(GET, id) ?? none);
  }

  list(start: string, limit: number): Tenant[] {
    return this.#store.all<Row>(`${SELECT} WHERE id >= ? ORDER BY id LIMIT ?`, start, limit).map(toTenant);
  }

  /** Over all tenants. */
  get usage(): Tenant["usage"] {
    const { keys = 0, keyBytes: bytes = 0 } = this.#store.counters;
    return { keys, bytes };
  }

  namespaces(prefix: string, start: string, limit: number): { namespace: string; keys: number }[] {
    const sql = `SELECT namespace, keys FROM namespaces
      WHERE namespace >= max(?1, ?2) AND namespace < ?1 || CAST(x'FF' AS TEXT) ORDER BY namespace LIMIT ?3`;
    return this.#store.all(sql, prefix, start, limit);
  }

  /** Throws if the tenant has used up its write rate at `time`. */
  requireRate(id: string, time: number): void {
    const row = this.#limited.has(id) ? this.#store.get<Row>(GET, id) : undefined;
    if (!row || row.maxWritesPerSecond === null) return;
    const waitMs = row.spentUntil + 1000 / row.maxWritesPerSecond - BURST_MS - time;
    if (waitMs < 1) return;
    const message = `This tenant is over its quota of ${row.maxWritesPerSecond} writes a second. Slow down.`;
    throw new ApiError("overloaded", message, { quota: "maxWritesPerSecond", retryAfterMs: Math.ceil(waitMs) });
  }

  /** Counts one write. A batch that has begun may finish, and its tenant then waits the longer. */
  charge(id: string, context: Context): void {
    if (!this.#limited.has(id)) return;
    const admitted = `admitted:${id}`;
    if (!context.budgets[admitted]) this.requireRate(id, context.time);
    context.budgets[admitted] = 1;
    const spend =
      "UPDATE tenants SET spent_until = max(spent_until, ?) + 1000.0 / max_rate WHERE id = ? AND max_rate > 0";
    this.#store.run(spend, context.time, id);
  }

  #account(previous: Entry | undefined, next: Draft | undefined, context: Context): void {
    const { namespace } = (next ?? previous) as Draft;
    const id = extractTenantId(namespace);
    const keys = Number(next !== undefined) - Number(previous !== undefined);
    const bytes = (next ? sizeOf(next) : 0) - (previous ? sizeOf(previous) : 0);
    // Taking a source out counts as a deletion, which no quota stands in the way of.
    const retracts = bytes < 0 && next?.value === previous?.value;
    if (next && !retracts && this.#limited.has(id)) {
      this.#requireRoom(id, keys, bytes);
      this.charge(id, context);
    }
    if (keys === 0 && bytes === 0) return;
    const store = this.#store;
    const total = this.usage;
    store.counters.keys = total.keys + keys;
    store.counters.keyBytes = total.bytes + bytes;
    const upsert =
      "INSERT INTO tenants (id, keys, bytes) VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET keys = keys + ?2, bytes = bytes + ?3";
    store.run(upsert, id, keys, bytes);
    if (keys === 0) return;
    store.run("INSERT INTO namespaces VALUES (?1, ?2) ON CONFLICT DO UPDATE SET keys = keys + ?2", namespace, keys);
    if (keys < 0 && store.run("DELETE FROM namespaces WHERE namespace = ? AND keys = 0", namespace))
      this.#dropIfEmpty(id);
  }

  #requireRoom(id: string, keys: number, bytes: number): void {
    const { maxKeys, maxBytes, usage } = this.get(id);
    const refuse = (quota: string, limit: number, unit: string): never => {
      const message = `This tenant would pass its quota of ${limit} ${unit}. Delete something, or have ${quota} raised.`;
      throw new ApiError("quota_exceeded", message, { quota, limit });
    };
    if (keys > 0 && maxKeys !== null && usage.keys + keys > maxKeys) refuse("maxKeys", maxKeys, "keys");
    if (bytes > 0 && maxBytes !== null && usage.bytes + bytes > maxBytes) refuse("maxBytes", maxBytes, "bytes");
  }

  #dropIfEmpty(id: string): void {
    this.#store.run(`DELETE FROM tenants WHERE id = ? AND keys = 0 AND NOT ${HAS_QUOTA}`, id);
  }
}

function toTenant({ id, maxKeys, maxBytes, maxWritesPerSecond, keys, bytes }: Row): Tenant {
  return { id, maxKeys, maxBytes, maxWritesPerSecond, usage: { keys, bytes } };
}
