/** The changelog: numbers every change, and keeps the newest for watches to resume from. */
import { z } from "zod";
import { bisect } from "../bisect.ts";
import { LIMITS } from "../limits.ts";
import type { KvStore } from "../storage/kv-store.ts";
import { type Abridgement, Table, type TableShape, WITHOUT_LAST } from "../storage/table.ts";
import * as arg from "./arguments.ts";
import type { Change } from "./changes.ts";
import { type Command, type Family, handler, slices } from "./command.ts";

const SLICE_CHANGES = 1000;
const SLICE_BYTES = 4 * 1024 * 1024;
/** Rows looked at in one read, however few of them match. */
const SCAN_CHANGES = 256;
const SCAN_BYTES = 1024 * 1024;

export interface ChangeFilter {
  tenant?: string;
  namespace?: string;
  key?: string;
  prefix?: string;
  /** Gives each change with an empty value, which is quicker. */
  keysOnly?: boolean;
  /** Leaves out the namespaces that the reader may not see. */
  reaches?(namespace: string): boolean;
}

export interface ChangeScan {
  changes: Change[];
  /** Every matching change up to here is among them. */
  through: number;
}

type Row = Change & { bytesBefore: number };

const CHANGELOG: TableShape<Row> = {
  name: "changelog",
  columns: {
    seq: "seq INTEGER PRIMARY KEY",
    index: "entry_index INTEGER NOT NULL",
    bytesBefore: "bytes_before INTEGER NOT NULL",
    op: "op TEXT NOT NULL",
    tenant: "tenant_id TEXT NOT NULL",
    namespace: "namespace TEXT NOT NULL",
    key: "key TEXT NOT NULL",
    version: "version INTEGER NOT NULL",
    actor: "actor TEXT NOT NULL",
    timestamp: "time INTEGER NOT NULL",
    expiresAt: "expires_at INTEGER",
    value: "value TEXT NOT NULL",
  },
  indexes: { tenant: "(tenant_id, seq)" },
};

/** The changes up to `seq` belong to an earlier tenant with this id. */
type Seal = { tenant: string; seq: number };

const SEALS: TableShape<Seal> = {
  name: "history_seals",
  columns: { tenant: "tenant_id TEXT NOT NULL", seq: "seq INTEGER NOT NULL" },
  key: ["tenant"],
  indexes: { seq: "(seq, tenant_id)" },
};

/** A value is only fetched for a row that matches. */
const MATCHING_VALUE =
  "iif(namespace = coalesce(?2, namespace) AND key = coalesce(?3, key) AND instr(key, ?4) = 1, value, '')";
/** Takes the same bindings. */
const NO_VALUE = "iif(?4 IS NULL, '', '')";
const OF_TENANT = "WHERE seq > ?1 AND tenant_id = ?5 ORDER BY seq";

export class History implements Family {
  readonly tables: Family["tables"];
  readonly trim = handler({
    type: "history/trim",
    since: 1,
    args: z.object({ through: z.int(), maxChanges: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ through, maxChanges, maxBytes }) => {
      const last = Math.min(through, this.seq, this.floor + maxChanges);
      const floor = this.#firstReaching(this.#bytesThrough(this.floor) + maxBytes, last);
      this.#store.run("DELETE FROM changelog WHERE seq <= ?", floor);
      this.#store.counters.historyFloor = floor;
      const passed = this.#seals.search("seq", "WHERE seq <= ? ORDER BY seq, tenant_id LIMIT ?", [floor, maxChanges]);
      for (const seal of [...passed]) this.#seals.delete(seal);
      return null;
    },
  });
  readonly handlers = [this.trim];
  readonly chores = [(): Command[] => this.#trims()];
  readonly #store: KvStore;
  readonly #size: number;
  readonly #changes: Table<Row>;
  readonly #seals: Table<Seal>;

  /** `size` is how many changes to keep. It only sets the trims that this node proposes, so replicas may differ in it. */
  constructor(store: KvStore, size: number) {
    this.#store = store;
    this.#size = size;
    this.#changes = new Table(store, CHANGELOG);
    this.#seals = new Table(store, SEALS);
    this.tables = [this.#changes, this.#seals];
  }

  /** Of the latest change. */
  get seq(): number {
    return this.#store.counters.seq ?? 0;
  }

  /** Every change after this one is kept. */
  get floor(): number {
    return this.#store.counters.historyFloor ?? 0;
  }

  get #bytes(): number {
    return this.#store.counters.historyBytes ?? 0;
  }

  record(change: Change): void {
    const { seq, index, op, tenant, namespace, key, version, actor, timestamp, expiresAt, value } = change;
    const { counters } = this.#store;
    const bytesBefore = this.#bytes;
    const row = { seq, index, bytesBefore, op, tenant, namespace, key, version, actor, timestamp, expiresAt, value };
    this.#changes.insert(row);
    counters.seq = seq;
    counters.historyBytes = bytesBefore + Buffer.byteLength(value) + namespace.length + key.length;
  }

  /** Closes a tenant's changes so far to whoever has its id next. */
  seal(tenant: string): void {
    if (this.seq > this.floor) this.#seals.put(this.#seals.find(tenant), { tenant, seq: this.seq });
  }

  /** The floor for a tenant's own tokens. */
  floorOf(tenant: string): number {
    return Math.max(this.floor, this.#seals.find(tenant)?.seq ?? 0);
  }

  /** Forgets every change, and goes on counting from `seq`. */
  restartAt(seq: number): void {
    this.#store.run("DELETE FROM changelog");
    Object.assign(this.#store.counters, { seq, historyFloor: seq });
  }

  /** One bounded step through the changes after `after`, which is at or above the floor. */
  scan(after: number, filter: ChangeFilter, limit = Number.POSITIVE_INFINITY, maxBytes = SCAN_BYTES): ChangeScan {
    const { tenant, namespace = null, key = null, prefix = "", reaches } = filter;
    // It is asked before the row is checked, so a damaged key may be anything.
    const wants = (row: Row): boolean =>
      row.namespace === (namespace ?? row.namespace) &&
      row.key === (key ?? row.key) &&
      String(row.key).startsWith(prefix);
    const last = filter.keysOnly ? { sql: NO_VALUE, wants: () => false } : { sql: MATCHING_VALUE, wants };
    const rows =
      tenant === undefined
        ? this.#after(after, last, namespace, key, prefix)
        : this.#changes.search("tenant", OF_TENANT, [after, namespace, key, prefix, tenant], last);
    const changes: Change[] = [];
    let [seen, bytes] = [0, 0];
    for (const row of rows) {
      if (changes.length >= limit || seen++ >= SCAN_CHANGES || bytes >= maxBytes)
        return { changes, through: row.seq - 1 };
      bytes += row.value.length;
      if (wants(row) && (reaches?.(row.namespace) ?? true)) changes.push(toChange(row));
    }
    return { changes, through: this.seq };
  }

  /** Whether a later change of the same log entry matches the filter. */
  continues({ seq, index }: Change, { tenant, namespace, prefix = "" }: ChangeFilter): boolean {
    for (const row of this.#after(seq, WITHOUT_LAST)) {
      if (row.index !== index) break;
      if (row.tenant === tenant && row.namespace === (namespace ?? row.namespace) && row.key.startsWith(prefix))
        return true;
    }
    return false;
  }

  /** Every change after `seq`. Seqs count up by one, so a gap means that a row was lost. */
  *#after(seq: number, last: Abridgement<Row>, ...bindings: (string | null)[]): Generator<Row> {
    let reached = Math.max(seq, this.floor);
    for (const row of this.#changes.scan("WHERE seq > ?1 ORDER BY seq", [seq, ...bindings], last)) {
      if (row.seq !== reached + 1) break;
      reached++;
      yield row;
    }
    if (reached < this.seq) throw this.#changes.damaged(`change ${reached + 1} is missing`);
  }

  #trims(): Command[] {
    const bySize = Math.max(this.floor, this.seq - this.#size);
    const overBytes = this.#bytes - LIMITS.historyBytes;
    const through = this.#bytesThrough(bySize) >= overBytes ? bySize : this.#firstReaching(overBytes, this.seq);
    const bytes = this.#bytesThrough(through) - this.#bytesThrough(this.floor);
    const args = { through, maxChanges: SLICE_CHANGES, maxBytes: SLICE_BYTES };
    return slices(
      { type: this.trim.type, args },
      Math.max((through - this.floor) / SLICE_CHANGES, bytes / SLICE_BYTES),
      1,
    );
  }

  /** The size of all changes ever made up to `seq`, which is at or above the floor. */
  #bytesThrough(seq: number): number {
    const [next] = this.#after(seq, WITHOUT_LAST);
    return next?.bytesBefore ?? this.#bytes;
  }

  /** The first seq from the floor to `last` through which the changes add up to `bytes`, or else `last`. */
  #firstReaching(bytes: number, last: number): number {
    return bisect(this.floor, last, (seq) => this.#bytesThrough(seq) >= bytes);
  }
}

function toChange({
  seq,
  index,
  op,
  tenant,
  namespace,
  key,
  version,
  actor,
  timestamp,
  expiresAt,
  value,
}: Row): Change {
  return { seq, index, op, tenant, namespace, key, version, actor, timestamp, expiresAt, value };
}
