/** The changelog: numbers every change, and keeps the newest for watches to resume from. */
import { z } from "zod";
import { LIMITS } from "../limits.ts";
import type { KvStore } from "../storage/kv-store.ts";
import * as arg from "./arguments.ts";
import { type Change, type Command, type Family, handler, slices } from "./command.ts";

const SLICE_CHANGES = 1000;
const SLICE_BYTES = 8 * 1024 * 1024;
/** Rows looked at in one read, however few of them match. */
const SCAN_CHANGES = 1000;
const SCAN_BYTES = 1024 * 1024;

export interface ChangeFilter {
  tenant?: string;
  namespace?: string;
  key?: string;
  /** Leaves out the namespaces that the reader may not see. */
  reaches?(namespace: string): boolean;
}

export interface ChangeScan {
  changes: Change[];
  /** Every matching change up to here is among them. */
  through: number;
}

const COLUMNS = `seq, entry_index AS "index", op, tenant_id AS tenant, namespace, key, version, actor, time AS timestamp,
  expires_at AS expiresAt`;
/** A value is only fetched for a row that matches. */
const SELECT = `SELECT ${COLUMNS}, iif(namespace = coalesce(?2, namespace) AND key = coalesce(?3, key), value, NULL) AS value
  FROM changelog WHERE seq > ?1`;
const SCAN_ALL = `${SELECT} ORDER BY seq`;
const SCAN_TENANT = `${SELECT} AND tenant_id = ?4 ORDER BY seq`;

export class History implements Family {
  readonly tables = `
    CREATE TABLE IF NOT EXISTS changelog (
      seq INTEGER PRIMARY KEY, entry_index INTEGER NOT NULL, bytes_before INTEGER NOT NULL, op TEXT NOT NULL,
      tenant_id TEXT NOT NULL, namespace TEXT NOT NULL, key TEXT NOT NULL, version INTEGER NOT NULL,
      actor TEXT NOT NULL, time INTEGER NOT NULL, expires_at INTEGER, value TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS changelog_by_tenant ON changelog (tenant_id, seq);`;
  readonly trim = handler({
    type: "history/trim",
    since: 1,
    args: z.object({ through: z.int(), maxChanges: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ through, maxChanges, maxBytes }) => {
      const last = Math.min(through, this.seq, this.floor + maxChanges);
      const floor = this.#firstReaching(this.#bytesThrough(this.floor) + maxBytes, last);
      this.#store.run("DELETE FROM changelog WHERE seq <= ?", floor);
      this.#store.counters.historyFloor = floor;
      return null;
    },
  });
  readonly handlers = [this.trim];
  readonly chores = [(): Command[] => this.#trims()];
  readonly #store: KvStore;
  readonly #size: number;

  /** `size` only steers what this node proposes as leader. */
  constructor(store: KvStore, size: number) {
    this.#store = store;
    this.#size = size;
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
    const before = this.#bytes;
    const sql = "INSERT INTO changelog VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    this.#store.run(sql, seq, index, before, op, tenant, namespace, key, version, actor, timestamp, expiresAt, value);
    counters.seq = seq;
    counters.historyBytes = before + Buffer.byteLength(value) + namespace.length + key.length;
  }

  /** Forgets every change, and goes on counting from `seq`. */
  restartAt(seq: number): void {
    this.#store.run("DELETE FROM changelog");
    Object.assign(this.#store.counters, { seq, historyFloor: seq });
  }

  /** One bounded step through the changes after `after`, which is at or above the floor. */
  scan(after: number, filter: ChangeFilter, limit = SCAN_CHANGES): ChangeScan {
    const { tenant, namespace = null, key = null, reaches } = filter;
    type Row = Omit<Change, "value"> & { value: string | null };
    const rows =
      tenant === undefined
        ? this.#store.iterate<Row>(SCAN_ALL, after, namespace, key)
        : this.#store.iterate<Row>(SCAN_TENANT, after, namespace, key, tenant);
    const changes: Change[] = [];
    let [seen, bytes] = [0, 0];
    for (const row of rows) {
      if (changes.length >= limit || seen++ >= SCAN_CHANGES || bytes >= SCAN_BYTES)
        return { changes, through: row.seq - 1 };
      bytes += row.value?.length ?? 0;
      if (row.value !== null && (reaches?.(row.namespace) ?? true)) changes.push(row as Change);
    }
    return { changes, through: this.seq };
  }

  /** Whether a later change of the same log entry matches the filter. */
  continues({ seq, index }: Change, { tenant, namespace }: ChangeFilter): boolean {
    const sql = `SELECT entry_index AS "index", tenant_id AS tenant, namespace FROM changelog WHERE seq > ? ORDER BY seq`;
    for (const row of this.#store.iterate<Change>(sql, seq)) {
      if (row.index !== index) break;
      if (row.tenant === tenant && row.namespace === (namespace ?? row.namespace)) return true;
    }
    return false;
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
    const sql = "SELECT bytes_before AS bytes FROM changelog WHERE seq = ?";
    return this.#store.get<{ bytes: number }>(sql, seq + 1)?.bytes ?? this.#bytes;
  }

  /** The first seq from the floor to `last` through which the changes add up to `bytes`, or else `last`. */
  #firstReaching(bytes: number, last: number): number {
    let [low, high] = [this.floor, last];
    while (low < high) {
      const middle = low + Math.floor((high - low) / 2);
      if (this.#bytesThrough(middle) >= bytes) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
