/** The kv table. Every way of writing a key ends here, so that rules, tombstones and changes cannot be bypassed. */
import { z } from "zod";
import { ApiError, tooLarge } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { extractTenantId } from "../namespace/grammar.ts";
import type { KvStore } from "../storage/kv-store.ts";
import * as arg from "./arguments.ts";
import {
  type Address,
  type Change,
  type Command,
  type Context,
  type Entry,
  type Family,
  handler,
  MAX_SLICES,
  slices,
  spend,
} from "./command.ts";
import type { History } from "./history.ts";

export type Draft = Omit<Entry, "version" | "seq" | "updatedAt">;

/** How other families take part in writes. */
export interface WriteRule {
  /** Whether a write that changes nothing should be left out. */
  skipsUnchanged?(address: Address): boolean;
  /** Sees each write and removal before it happens, and may refuse it with an ApiError. */
  before?(previous: Entry | undefined, next: Draft | undefined, context: Context): void;
}

/** What keys can be attached to, so that they end together. */
export interface Lifetimes {
  /** Throws unless the command may attach a key of `namespace` to it. */
  require(id: string, namespace: string, context: Context): void;
  deadline(id: string): number;
  end(id: string, context: Context): void;
}

export interface Range {
  prefix?: string;
  start?: string;
  end?: string;
}

const SLICE_KEYS = 500;
const SLICE_BYTES = 8 * 1024 * 1024;
const DETAILS =
  "version, seq, updated_by AS updatedBy, updated_at AS updatedAt, expires_at AS expiresAt, lease, sources";
const FIELDS = `namespace, key, ${DETAILS}`;
const SELECT = `SELECT ${FIELDS}, value FROM kv`;
const GET = `SELECT rowid, ${DETAILS}, value FROM kv WHERE namespace = ? AND key = ?`;
/** No UTF-8 text holds the byte FF, so this sorts just after every key with the prefix. */
const IN_RANGE = `WHERE namespace = ?1 AND key >= max(?2, ?3)
  AND key < min(?2 || CAST(x'FF' AS TEXT), coalesce(?4, CAST(x'FF' AS TEXT))) ORDER BY key`;
const RANGE = `${SELECT} ${IN_RANGE}`;
const KEY_RANGE = `SELECT ${FIELDS}, '' AS value FROM kv ${IN_RANGE}`;

export class Keyspace implements Family {
  readonly tables = `
    CREATE TABLE IF NOT EXISTS kv (
      namespace TEXT NOT NULL, key TEXT NOT NULL, version INTEGER NOT NULL, seq INTEGER NOT NULL,
      updated_by TEXT NOT NULL, updated_at INTEGER NOT NULL, expires_at INTEGER, lease TEXT, sources TEXT,
      value TEXT NOT NULL, PRIMARY KEY (namespace, key)
    );
    CREATE INDEX IF NOT EXISTS kv_by_expiry ON kv (expires_at, seq) WHERE expires_at IS NOT NULL;
    CREATE INDEX IF NOT EXISTS kv_by_lease ON kv (lease, namespace, key) WHERE lease IS NOT NULL;
    CREATE TABLE IF NOT EXISTS tombstones (
      namespace TEXT NOT NULL, key TEXT NOT NULL, version INTEGER NOT NULL, seq INTEGER NOT NULL,
      deleted_at INTEGER NOT NULL, PRIMARY KEY (namespace, key)
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS tombstones_by_age ON tombstones (deleted_at, seq);`;
  readonly expire = handler({
    type: "kv/expire",
    since: 1,
    args: z.object({ maxKeys: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ maxKeys, maxBytes }, context) => {
      const due = this.#store.iterate<Entry>(`${SELECT} WHERE expires_at <= ? ORDER BY expires_at, seq`, context.time);
      for (const entry of takePage(due, maxKeys, maxBytes).items) this.remove(entry, "expire", "system", context);
      return null;
    },
  });
  readonly purge = handler({
    type: "kv/purge",
    since: 1,
    args: z.object({ before: z.int(), maxKeys: arg.sliceRows }),
    run: ({ before, maxKeys }) => {
      const old = "SELECT namespace, key FROM tombstones WHERE deleted_at < ? ORDER BY deleted_at, seq LIMIT ?";
      this.#store.run(`DELETE FROM tombstones WHERE (namespace, key) IN (${old})`, before, maxKeys);
      return null;
    },
  });
  readonly handlers = [this.expire, this.purge];
  readonly chores = [(time: number): Command[] => this.#due(time)];
  readonly rules: WriteRule[] = [];
  lifetimes: Lifetimes | undefined;
  readonly #store: KvStore;
  readonly #history: History;
  /** The entry last looked up, and its row. Rowids differ between replicas, so they stay out of entries. */
  #found: Entry | undefined;
  #foundRowid = 0;

  constructor(store: KvStore, history: History) {
    this.#store = store;
    this.#history = history;
  }

  /** The entry as a reader sees it at `time`. */
  get(address: Address, time: number): Entry | undefined {
    const entry = this.#find(address);
    return entry && this.isLive(entry, time) ? entry : undefined;
  }

  /** The entries of a range that a reader sees at `time`, in order. */
  *range(namespace: string, { prefix = "", start = "", end }: Range, time: number, keysOnly = false): Iterable<Entry> {
    for (const entry of this.#store.iterate<Entry>(
      keysOnly ? KEY_RANGE : RANGE,
      namespace,
      prefix,
      start,
      end ?? null,
    )) {
      if (this.isLive(entry, time)) yield entry;
    }
  }

  /** Every entry after `after` in the namespaces below `namespaceEnd`, in order, even those past their deadline. */
  between(after: Address, namespaceEnd: string): Iterable<Entry> {
    const sql = `${SELECT} WHERE (namespace, key) > (?, ?) AND namespace < ? ORDER BY namespace, key`;
    return this.#store.iterate<Entry>(sql, after.namespace, after.key, namespaceEnd);
  }

  attachedTo(lease: string): Address[] {
    return this.#store.all("SELECT namespace, key FROM kv WHERE lease = ? ORDER BY namespace, key", lease);
  }

  /** The entry that a write meets. One that is past its deadline expires first. */
  current(address: Address, context: Context): Entry | undefined {
    const entry = this.#find(address);
    if (!entry || this.isLive(entry, context.time)) return entry;
    const known = context.changes.length;
    if (entry.lease === null) this.remove(entry, "expire", "system", context);
    else this.lifetimes?.end(entry.lease, context);
    const bytes = context.changes.slice(known).reduce((sum, { previous }) => sum + (previous?.value.length ?? 0), 0);
    if (spend(context, "expiredBytes", bytes) > LIMITS.batchTouchedBytes) throw tooMuchExpired();
    return undefined;
  }

  put(previous: Entry | undefined, draft: Draft, context: Context): Entry {
    const { namespace, key, value, updatedBy, expiresAt, lease, sources } = draft;
    if (value.length * 3 > LIMITS.valueBytes && Buffer.byteLength(value) > LIMITS.valueBytes) {
      throw tooLarge("The resulting value", LIMITS.valueBytes);
    }
    for (const rule of this.rules) rule.before?.(previous, draft, context);
    const version = (previous?.version ?? this.#takeTombstone(draft)) + 1;
    const seq = this.#history.seq + 1;
    const updatedAt = context.time;
    if (previous === this.#found && previous?.expiresAt === null && (previous.lease ?? expiresAt ?? lease) === null) {
      // The usual overwrite needs no second search, and leaves the indexes alone.
      const sql =
        "UPDATE kv SET version = ?, seq = ?, updated_by = ?, updated_at = ?, sources = ?, value = ? WHERE rowid = ?";
      this.#store.run(sql, version, seq, updatedBy, updatedAt, sources, value, this.#foundRowid);
    } else {
      const sql = previous
        ? `UPDATE kv SET version = ?3, seq = ?4, updated_by = ?5, updated_at = ?6, expires_at = ?7, lease = ?8,
             sources = ?9, value = ?10 WHERE namespace = ?1 AND key = ?2`
        : "INSERT INTO kv VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
      this.#store.run(sql, namespace, key, version, seq, updatedBy, updatedAt, expiresAt, lease, sources, value);
    }
    const entry = { namespace, key, version, seq, updatedBy, updatedAt, expiresAt, lease, sources, value };
    this.#emit("set", entry, previous, context);
    return entry;
  }

  /** Bookkeeping, which makes no version and no change. */
  setSources(entry: Entry, sources: string, context: Context): Entry {
    const next = { ...entry, sources };
    for (const rule of this.rules) rule.before?.(entry, next, context);
    this.#store.run("UPDATE kv SET sources = ? WHERE namespace = ? AND key = ?", sources, entry.namespace, entry.key);
    return next;
  }

  remove(entry: Entry, op: "delete" | "expire", actor: string, context: Context): void {
    const { namespace, key } = entry;
    for (const rule of this.rules) rule.before?.(entry, undefined, context);
    const [version, seq] = [entry.version + 1, this.#history.seq + 1];
    this.#store.run("DELETE FROM kv WHERE namespace = ? AND key = ?", namespace, key);
    this.#store.run("INSERT INTO tombstones VALUES (?, ?, ?, ?, ?)", namespace, key, version, seq, context.time);
    this.#emit(op, { ...entry, version, seq, updatedBy: actor, expiresAt: null, value: "null" }, entry, context);
  }

  #find({ namespace, key }: Address): Entry | undefined {
    const row = this.#store.get<Entry & { rowid: number }>(GET, namespace, key);
    if (!row) return undefined;
    const { version, seq, updatedBy, updatedAt, expiresAt, lease, sources, value } = row;
    this.#found = { namespace, key, version, seq, updatedBy, updatedAt, expiresAt, lease, sources, value };
    this.#foundRowid = row.rowid;
    return this.#found;
  }

  #emit(op: Change["op"], entry: Entry, previous: Entry | undefined, context: Context): void {
    if (context.changes.length >= LIMITS.changesPerWrite) throw tooMuchExpired();
    const { seq, namespace, key, value, version, updatedBy: actor, expiresAt } = entry;
    const { index, time: timestamp } = context;
    const tenant = extractTenantId(namespace);
    const change = { seq, index, op, tenant, namespace, key, value, version, actor, timestamp, expiresAt, previous };
    this.#history.record(change);
    context.changes.push(change);
  }

  #takeTombstone({ namespace, key }: Address): number {
    const where = "FROM tombstones WHERE namespace = ? AND key = ?";
    const tombstone = this.#store.get<{ version: number }>(`SELECT version ${where}`, namespace, key);
    if (tombstone) this.#store.run(`DELETE ${where}`, namespace, key);
    return tombstone?.version ?? 0;
  }

  isLive({ expiresAt, lease }: Entry, time: number): boolean {
    const deadline = lease === null ? expiresAt : (this.lifetimes?.deadline(lease) ?? null);
    return deadline === null || deadline > time;
  }

  #due(time: number): Command[] {
    const count = (from: string, bound: number): number =>
      this.#store.get<{ n: number }>(
        `SELECT count(*) AS n FROM (SELECT 1 FROM ${from} LIMIT ?)`,
        bound,
        SLICE_KEYS * MAX_SLICES,
      )?.n ?? 0;
    const before = Math.floor(time) - LIMITS.tombstoneMs;
    const expire = { type: this.expire.type, args: { maxKeys: SLICE_KEYS, maxBytes: SLICE_BYTES } };
    const purge = { type: this.purge.type, args: { before, maxKeys: SLICE_KEYS } };
    return [
      ...slices(expire, count("kv WHERE expires_at <= ?", time), SLICE_KEYS),
      ...slices(purge, count("tombstones WHERE deleted_at < ?", before), SLICE_KEYS),
    ];
  }
}

function tooMuchExpired(): ApiError {
  return new ApiError("overloaded", "This write meets too many expired keys at once. Try again in a moment.");
}

/** Takes up to `limit` entries, stopping early at `maxBytes`, and tells which one comes next. */
export function takePage(entries: Iterable<Entry>, limit: number, maxBytes: number): { items: Entry[]; next?: Entry } {
  const items: Entry[] = [];
  let bytes = 0;
  for (const entry of entries) {
    bytes += sizeOf(entry) + entry.namespace.length + ENTRY_OVERHEAD_BYTES;
    if (items.length >= limit || (bytes > maxBytes && items.length > 0)) return { items, next: entry };
    items.push(entry);
  }
  return { items };
}

/** About what the other fields of an entry take as JSON. */
const ENTRY_OVERHEAD_BYTES = 130;

/** What a key counts towards its tenant's quota. */
export function sizeOf({ key, value, sources }: Draft): number {
  return Buffer.byteLength(key) + Buffer.byteLength(value) + (sources === null ? 0 : Buffer.byteLength(sources));
}
