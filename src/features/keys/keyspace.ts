import { ApiError, tooLarge } from "../../errors.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import { cargo, type Shift } from "../../fsm/cargo.ts";
import type { Address, Change, Entry, Sized } from "../../fsm/changes.ts";
import { takePage } from "../../fsm/changes.ts";
import { type Context, type Family, tally } from "../../fsm/command.ts";
import type { History } from "../../fsm/history/history.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, tenantBounds } from "../../namespace/grammar.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { Engine } from "../feature.ts";
import { Expiry, SLICE_BYTES } from "./expiry.ts";
import { IS_PLACE, KEYS, type KeyRow, LINE, TOMBSTONES, type Tombstone } from "./tables.ts";

export type Draft = Omit<Entry, "version" | "seq" | "updatedAt">;

/** How other features take part in writes. */
export interface WriteRule {
  /** Whether a write that changes nothing should be left out. */
  skipsUnchanged?(address: Address, context: Context): boolean;
  /** Sees each write and removal before it happens, and may refuse it with an ApiError. */
  before?(previous: Entry | undefined, next: Draft | undefined, context: Context): void;
  /** Throws if it would refuse a write that has yet to reach the log, whatever else is on its way. It changes nothing. */
  vet?(next: Draft, context: Context): void;
  /** Told when a key leaves a tombstone, with 1, and when a new key takes the place of its tombstone, with -1. */
  onTombstone?(address: Address, change: 1 | -1, context: Context): void;
}

/** Says which namespaces have no single order. */
export interface ModeRule {
  /** Throws unless clients write to the namespace through the log. `needsOrder` names what could go no other way. */
  requireStrong(namespace: string, needsOrder: string | undefined, context: Context): void;
  /** Undefined for a strong one. */
  modeOf(namespace: string): string | undefined;
  /** The stamp that an entry shows, given the one that it was stored with. */
  stampOf(namespace: string, seq: number, stored: string | null): string | undefined;
  /** A stamp as it must be on a shard whose steady time is ahead by `ms`. */
  shifted(stamp: string, ms: number): string;
}

/** What keys can be attached to, so that they end together. */
export interface Lifetimes {
  /** Throws unless the command may attach a key of `namespace` to it. */
  require(id: string, namespace: string, context: Context): void;
  /** In steady time. */
  deadline(id: string): number;
  end(id: string, context: Context): void;
}

export interface Range {
  prefix?: string;
  start?: string;
  end?: string;
}

const ERASED_TOMBSTONES = 500;
/** No UTF-8 text holds the byte FF, so this sorts just after every key with the prefix. */
const IN_RANGE = `WHERE namespace = ?1 AND key >= max(?2, ?3)
  AND key < min(?2 || CAST(x'FF' AS TEXT), coalesce(?4, CAST(x'FF' AS TEXT))) ORDER BY key`;
const IN_LINE = `WHERE ${IS_PLACE} AND namespace = ? AND ${LINE} = ? AND seq > ?`;
const LINE_FROM = `WHERE ${IS_PLACE} AND namespace = ? AND ${LINE} >= ? ORDER BY ${LINE}, seq LIMIT 1`;
const LINE_AFTER_NAMESPACE = `WHERE ${IS_PLACE} AND namespace > ? ORDER BY namespace, ${LINE}, seq LIMIT 1`;

export class Keyspace implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly handlers: Family["handlers"];
  readonly chores: Family["chores"];
  readonly rules: WriteRule[] = [];
  lifetimes: Lifetimes | undefined;
  modes: ModeRule | undefined;
  readonly #history: History;
  readonly #calendar: Calendar;
  readonly #keys: Table<KeyRow>;
  readonly #tombstones: Table<Tombstone>;

  constructor({ store, history, calendar, dormancy }: Engine, onMove: (before?: Sized, after?: Sized) => void) {
    this.#history = history;
    this.#calendar = calendar;
    this.#keys = new Table(store, KEYS);
    this.#tombstones = new Table(store, TOMBSTONES);
    this.tables = [this.#keys.layout, this.#tombstones.layout];
    const expiry = new Expiry({
      ...{ store, calendar, dormancy, keys: this.#keys, tombstones: this.#tombstones },
      toEntry: (row) => this.#toEntry(row),
      expire: (entry, context) => this.remove(entry, "expire", "system", context),
    });
    [this.handlers, this.chores] = [expiry.handlers, expiry.chores];
    const byAddress = { by: "namespace", order: ["namespace", "key"] satisfies (keyof Address)[] } as const;
    this.cargo = [
      cargo<KeyRow>({
        table: this.#keys,
        ...byAddress,
        shifted: (row, shift) => this.#shifted(row, shift),
        onChange: onMove,
      }),
      cargo({ table: this.#tombstones, ...byAddress, times: ["deletedAt"] }),
    ];
  }

  /** The entry as a reader sees it at `time`. */
  get(address: Address, time: number): Entry | undefined {
    const entry = this.stored(address);
    return entry && this.isLive(entry, time) ? entry : undefined;
  }

  /** The entry, even if it is past its deadline. */
  stored({ namespace, key }: Address): Entry | undefined {
    const row = this.#keys.find(namespace, key);
    return row && this.#toEntry(row);
  }

  /** The entries of a range, in order, even those past their deadline. */
  *range(namespace: string, { prefix = "", start = "", end }: Range, keysOnly = false): Iterable<Entry> {
    const bounds = [namespace, prefix, start, end ?? null];
    for (const row of this.#keys.search("key", IN_RANGE, bounds, !keysOnly)) {
      yield this.#toEntry(row);
    }
  }

  /** What a key left when it was removed, unless that was long ago. */
  tombstone({ namespace, key }: Address): Tombstone | undefined {
    return this.#tombstones.find(namespace, key);
  }

  /** In order, from `start` on. */
  tombstones(namespace: string, start: string): Iterable<Tombstone> {
    return this.#tombstones.search("key", "WHERE namespace = ? AND key >= ? ORDER BY key", [namespace, start]);
  }

  /** Every entry from `first` on in the namespaces below `namespaceEnd`, in order, even those past their deadline. */
  *between(first: Address, namespaceEnd: string): Iterable<Entry> {
    const clause = "WHERE (namespace, key) >= (?, ?) AND namespace < ? ORDER BY namespace, key";
    for (const row of this.#keys.search("key", clause, [first.namespace, first.key, namespaceEnd])) {
      yield this.#toEntry(row);
    }
  }

  /** The places in a line, oldest first and without their values, even those whose lease is past its deadline. */
  *line({ namespace, key }: Address): Iterable<Entry> {
    for (const row of this.#keys.search("line", `${IN_LINE} ORDER BY seq`, [namespace, key, 0], false)) {
      yield this.#toEntry(row);
    }
  }

  /** The first line from `from` on that has a place, in the order of namespaces and names. */
  nextLine(from: Address): Address | undefined {
    const place =
      this.#keys.first("line", LINE_FROM, [from.namespace, from.key], false) ??
      this.#keys.first("line", LINE_AFTER_NAMESPACE, [from.namespace], false);
    return place && { namespace: place.namespace, key: place.key.slice(0, -`/${place.lease}`.length) };
  }

  /** How many places in a line were taken after `seq`, up to `most`. */
  countBehind({ namespace, key }: Address, seq: number, most: number): number {
    return this.#keys.count("line", IN_LINE, [namespace, key, seq], most);
  }

  /** All of them, unless `most` is given. */
  attachedTo(lease: string, most = -1): Address[] {
    const rows = this.#keys.search("lease", "WHERE lease = ? ORDER BY namespace, key LIMIT ?", [lease, most], false);
    return Array.from(rows, ({ namespace, key }) => ({ namespace, key }));
  }

  /** A key of the namespace that is on a lease or has sources, if there is one. */
  firstBound(namespace: string): Entry | undefined {
    const row =
      this.#keys.first("sources", "WHERE sources IS NOT NULL AND namespace = ? ORDER BY rowid", [namespace], false) ??
      this.#keys.first("lease", "WHERE lease IS NOT NULL AND namespace = ? ORDER BY lease, key", [namespace], false);
    return row && this.#toEntry(row);
  }

  /** The entry that a write meets. One that is past its deadline expires first. */
  current(address: Address, context: Context): Entry | undefined {
    const entry = this.stored(address);
    if (!entry || this.isLive(entry, context.time)) return entry;
    const known = context.changes.length;
    if (entry.lease === null) this.remove(entry, "expire", "system", context);
    else this.lifetimes?.end(entry.lease, context);
    const bytes = context.changes.slice(known).reduce((sum, { previous }) => sum + (previous?.value.length ?? 0), 0);
    if (tally(context, "expiredBytes", bytes) > LIMITS.batchTouchedBytes) throw tooMuchExpired();
    return undefined;
  }

  put(previous: Entry | undefined, draft: Draft, context: Context): Entry {
    const { namespace, key, value, updatedBy, expiresAt, dated, lease, sources, stamp } = draft;
    if (value.length * 3 > LIMITS.valueBytes && Buffer.byteLength(value) > LIMITS.valueBytes) {
      throw tooLarge("The resulting value", LIMITS.valueBytes);
    }
    for (const rule of this.rules) rule.before?.(previous, draft, context);
    const version = (previous?.version ?? this.#takeTombstone(draft, context)) + 1;
    const seq = this.#history.takeSeq();
    const updatedAt = this.#calendar.dateAt(context.time);
    const entry = {
      namespace,
      key,
      version,
      seq,
      updatedBy,
      updatedAt,
      expiresAt,
      dated,
      lease,
      sources,
      stamp,
      value,
    };
    this.#keys.put(previous && this.#rowOf(previous), this.#toRow(entry));
    this.#emit("set", entry, previous, context);
    return entry;
  }

  /** Bookkeeping, which makes no version and no change. */
  setSources(entry: Entry, sources: string, context: Context): Entry {
    const next = { ...entry, sources };
    for (const rule of this.rules) rule.before?.(entry, next, context);
    this.#keys.put(this.#rowOf(entry), this.#toRow(next));
    return next;
  }

  /** Likewise. */
  setStamp(entry: Entry, stamp: string): void {
    this.#keys.put(this.#rowOf(entry), this.#toRow({ ...entry, stamp }));
  }

  remove(entry: Entry, op: "delete" | "expire", actor: string, context: Context): void {
    const { namespace, key } = entry;
    for (const rule of this.rules) rule.before?.(entry, undefined, context);
    const [version, seq] = [entry.version + 1, this.#history.takeSeq()];
    this.#keys.delete(this.#rowOf(entry));
    this.#tombstones.insert({ namespace, key, version, seq, deletedAt: context.time });
    for (const rule of this.rules) rule.onTombstone?.(entry, 1, context);
    this.#emit(op, { ...entry, version, seq, updatedBy: actor, expiresAt: null, value: "null" }, entry, context);
  }

  /** Deletes up to `maxKeys` of a tenant's keys, and some of its tombstones. Tells how many keys, and if anything is left. */
  erase(tenant: string, maxKeys: number, context: Context): { deleted: number; hasMore: boolean } {
    const { first, end } = tenantBounds(tenant);
    const { items, next } = takePage(this.between({ namespace: first, key: "" }, end), maxKeys, SLICE_BYTES);
    for (const entry of items) this.remove(entry, "delete", "system", context);
    const own = "WHERE namespace >= ? AND namespace < ? ORDER BY namespace, key LIMIT ?";
    const tombstones = [...this.#tombstones.search("key", own, [first, end, ERASED_TOMBSTONES])];
    for (const row of tombstones) this.#tombstones.delete(row);
    return { deleted: items.length, hasMore: next !== undefined || tombstones.length === ERASED_TOMBSTONES };
  }

  #rowOf(entry: Entry): Stored<KeyRow> {
    const row = this.#keys.find(entry.namespace, entry.key);
    if (!row) throw this.#keys.damaged("a key that was just read is gone");
    return row;
  }

  #toEntry(row: KeyRow): Entry {
    const { namespace, key, version, seq, updatedBy, updatedAt, deadline, lease, sources, value } = row;
    const dated = row.dated === 1 || undefined;
    const expiresAt = deadline === null || dated ? deadline : this.#calendar.dateAt(deadline);
    const stamp = this.modes?.stampOf(namespace, seq, row.stamp);
    return { namespace, key, version, seq, updatedBy, updatedAt, expiresAt, dated, lease, sources, stamp, value };
  }

  #toRow(entry: Entry): KeyRow {
    const { namespace, key, version, seq, updatedBy, updatedAt, expiresAt, lease, sources, value } = entry;
    const dated = entry.dated ? 1 : null;
    const deadline = expiresAt === null || dated ? expiresAt : this.#calendar.timeAt(expiresAt);
    const stamp = entry.stamp ?? null;
    return { namespace, key, version, seq, updatedBy, updatedAt, deadline, dated, lease, sources, stamp, value };
  }

  #shifted({ deadline, dated, stamp }: KeyRow, { ms }: Shift): Partial<KeyRow> {
    return {
      deadline: deadline === null || dated ? deadline : deadline + ms,
      stamp: stamp && (this.modes?.shifted(stamp, ms) ?? stamp),
    };
  }

  #emit(op: Change["op"], entry: Entry, previous: Entry | undefined, context: Context): void {
    if (context.changes.length >= LIMITS.changesPerWrite) throw tooMuchExpired();
    const { seq, namespace, key, value, version, updatedBy: actor, expiresAt } = entry;
    const { index, time } = context;
    context.changes.push({
      seq,
      index,
      op,
      tenant: extractTenantId(namespace),
      namespace,
      key,
      value,
      version,
      actor,
      timestamp: this.#calendar.dateAt(time),
      time,
      expiresAt,
      previous,
      previousDeadline: previous && op !== "set" ? this.deadlineOf(previous) : null,
    });
  }

  #takeTombstone({ namespace, key }: Address, context: Context): number {
    const tombstone = this.#tombstones.find(namespace, key);
    if (!tombstone) return 0;
    this.#tombstones.delete(tombstone);
    for (const rule of this.rules) rule.onTombstone?.(tombstone, -1, context);
    return tombstone.version;
  }

  isLive(entry: Entry, time: number): boolean {
    return (this.deadlineOf(entry) ?? Number.POSITIVE_INFINITY) > time;
  }

  /** In steady time. */
  deadlineOf({ expiresAt, lease }: Entry): number | null {
    if (lease !== null) return this.lifetimes?.deadline(lease) ?? null;
    return expiresAt === null ? null : this.#calendar.timeAt(expiresAt);
  }
}

function tooMuchExpired(): ApiError {
  return new ApiError("overloaded", "This write meets too many expired keys at once. Try again in a moment.");
}
