/** Counts the keys of each namespace, and the keys and bytes of all of them together. */
import { cargo } from "../../fsm/cargo.ts";
import { type Entry, type Sized, sizeOf } from "../../fsm/changes.ts";
import type { Family } from "../../fsm/command.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import type { Draft, WriteRule } from "./keyspace.ts";

export interface Usage {
  keys: number;
  bytes: number;
}

interface Namespace {
  namespace: string;
  keys: number;
}

const NAMESPACES: TableShape<Namespace> = {
  name: "namespaces",
  columns: { namespace: "namespace TEXT NOT NULL", keys: "keys INTEGER NOT NULL" },
  key: ["namespace"],
  keepsRecent: true,
  mayWait: () => true,
};

/** By how much a write or a removal changes what is stored. */
export function growthOf(previous: Sized | undefined, next: Sized | undefined): Usage {
  return {
    keys: Number(next !== undefined) - Number(previous !== undefined),
    bytes: (next ? sizeOf(next) : 0) - (previous ? sizeOf(previous) : 0),
  };
}

export class Inventory implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly handlers = [];
  readonly rule: WriteRule = { before: (previous, next) => this.#count(previous, next) };
  readonly #store: KvStore;
  readonly #namespaces: Table<Namespace>;

  constructor(store: KvStore) {
    this.#store = store;
    this.#namespaces = new Table(store, NAMESPACES);
    this.tables = [this.#namespaces.layout];
    this.cargo = [cargo({ table: this.#namespaces, by: "namespace", order: ["namespace"] })];
  }

  /** Over all tenants. */
  get usage(): Usage {
    const { keys = 0, keyBytes: bytes = 0 } = this.#store.counters;
    return { keys, bytes };
  }

  /** With those that have expired and are still stored. */
  keysIn(namespace: string): number {
    return this.#namespaces.find(namespace)?.keys ?? 0;
  }

  namespaces(prefix: string, start: string, limit: number): Namespace[] {
    const page = "WHERE namespace >= max(?1, ?2) AND namespace < ?1 || CAST(x'FF' AS TEXT) ORDER BY namespace LIMIT ?3";
    const rows = this.#namespaces.search("key", page, [prefix, start, limit]);
    return Array.from(rows, ({ namespace, keys }) => ({ namespace, keys }));
  }

  /** Counts a change in the totals alone, and returns by how many keys they grew. */
  readonly total = (previous: Sized | undefined, next: Sized | undefined): number => {
    const { keys, bytes } = growthOf(previous, next);
    if (keys === 0 && bytes === 0) return 0;
    const total = this.usage;
    this.#store.counters.keys = total.keys + keys;
    this.#store.counters.keyBytes = total.bytes + bytes;
    return keys;
  };

  #count(previous: Entry | undefined, next: Draft | undefined): void {
    const keys = this.total(previous, next);
    if (keys === 0) return;
    const { namespace } = (next ?? previous) as Draft;
    const counted = this.#namespaces.find(namespace);
    if (counted && counted.keys + keys === 0) this.#namespaces.delete(counted);
    else this.#namespaces.put(counted, { namespace, keys: (counted?.keys ?? 0) + keys });
  }
}
