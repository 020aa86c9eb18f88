/** How a family says which of its rows are a tenant's, so that they can be moved to another shard by code that knows no feature. */
import type { Table } from "../storage/table.ts";
import type { Field, Value } from "../storage/table-sql.ts";

/** What differs between two shards. */
export interface Shift {
  /** To add to a steady time. It is never too little, so that no deadline comes earlier. */
  ms: number;
  /** An index of the target's log from before the tenant came. */
  index: number;
}

interface CargoOf<Row extends Record<Field<Row>, Value>> {
  table: Table<Row>;
  /** What the first field of `order` holds: a namespace, a tenant's id, or an id that `Owners` gave out. */
  by: "namespace" | "tenant" | "owner";
  /** An index of the table, `key` unless given, and its fields. No two rows have the same values in those. */
  index?: string;
  order: Field<Row>[];
  /** The fields that hold a steady time, or null. */
  times?: Field<Row>[];
  /** Whatever else must change on the way. */
  shifted?(row: Row, shift: Shift): Partial<Row>;
  /** The id that `Owners` gave out for this very row. */
  ownerId?: Field<Row>;
  /** Told of each row that the entry at `index` has added, replaced or removed in a move, to keep totals and caches in step. */
  onChange?(before: Row | undefined, after: Row | undefined, index: number): void;
  /** Gives the table whatever is held back in memory. Nothing more may be while the table has an observer. */
  settle?(): void;
}

export type AnyRow = Record<string, Value>;
export type Cargo = CargoOf<AnyRow>;

export function cargo<Row extends Record<Field<Row>, Value>>(definition: CargoOf<Row>): Cargo {
  return definition as unknown as Cargo;
}

/** A table that home writes, and that every shard has a copy of. Its key is one field. */
interface CommonTableOf<Row extends Record<Field<Row>, Value>> {
  table: Table<Row>;
  key: Field<Row>;
  /** Moves on with every change. It means nothing beyond this process. */
  revision(): number;
  /** Told when a row has been replaced by home's, or removed. */
  onCopy(key: string): void;
}

export type CommonTable = CommonTableOf<AnyRow>;

export function commonTable<Row extends Record<Field<Row>, Value>>(definition: CommonTableOf<Row>): CommonTable {
  return definition as unknown as CommonTable;
}
