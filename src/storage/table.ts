/**
 * A table of state.db that gives back what was stored or throws a DamageError. SQLite checks neither its rows nor its
 * indexes as it reads, so two things are added. Each row has a checksum, which shows that a row is wrong. Each index
 * has a twin in other pages, which shows that a row is missing: "there is none" and "this one comes next" are believed
 * only when both say so. A row is changed only through a copy that has been checked, so damage is never given a
 * fresh checksum.
 *
 * An update that moves nothing in any index may wait in memory until the next commit, so that a busy row is written once
 * for many updates. SQLite thus always knows which rows there are and in what order, and whatever it finds is
 * replaced by the waiting copy if there is one.
 */
import { DamageError } from "../errors.ts";
import { checksumRow, matchesWithoutLast } from "./checksum.ts";
import type { KvStore, Unwritten } from "./kv-store.ts";
import { RecentRows } from "./recent-rows.ts";
import { type Field, type TableShape, TableSql, type Value } from "./table-sql.ts";

/** A row that the table holds, and that nobody may change. */
export type Stored<Row> = Row & {
  /** It differs between replicas, and so stays out of results. */
  rowid: number;
  /** About what the row takes in memory, once that has been worked out. */
  weight?: number;
  /** A bit for each column that differs from SQLite's copy. */
  unwritten?: number;
};

type Read<Row> = Stored<Row> & { checksum: number };

/** About what a row takes in memory besides its texts. */
const ROW_BYTES = 160;
const PAGE_BYTES = 4096;
const ROWS_PER_PAGE = 8;

export class Table<Row extends Record<Field<Row>, Value>> implements Unwritten {
  readonly layout: TableSql<Row>;
  /** Told of each change to a row that was read whole, but not when a refusal undoes one. */
  observer: ((before: Row | undefined, after: Row | undefined) => void) | undefined;
  readonly #store: KvStore;
  readonly #shape: TableShape<Row>;
  readonly #key: Field<Row>[];
  readonly #recent: RecentRows<Stored<Row>> | undefined;
  /** By rowid. */
  #waiting = new Map<number, Stored<Row>>();
  #isSorted = true;
  /** A guess at the pages that those rows lie in: neighbours by rowid share one. */
  readonly #waitingPages = new Set<number>();

  constructor(store: KvStore, shape: TableShape<Row>) {
    this.layout = new TableSql(shape);
    this.#store = store;
    this.#shape = shape;
    this.#key = shape.key ?? [];
    this.#recent = shape.keepsRecent && new RecentRows<Stored<Row>>(store.budgets.recentBytes, weightOf);
    store.enlist(this);
  }

  find(...key: [string | number, (string | number)?]): Stored<Row> | undefined {
    const name = nameOf(key[0], key[1]);
    const recent = this.#recent?.get(name);
    if (recent) return recent;
    const read = this.#store.get<Read<Row>>(this.layout.find, ...(key as string[]));
    if (!read) return undefined;
    if (read.rowid === null) throw this.damaged("an index has lost a row");
    if (this.#key.some((field, at) => read[field] !== key[at])) throw this.damaged("an index leads to the wrong row");
    const row = this.#checked(read, true);
    this.#remember(row);
    return row;
  }

  /**
   * The rows that `clause` picks from an index, in the order that it must give. The caller may stop early. Unless it
   * wants them `whole`, their last column may be empty.
   */
  *search(index: string, clause: string, bindings: Value[], whole = true): Generator<Stored<Row>> {
    const sql = this.layout.search(index, clause, whole);
    const twin = this.#store.iterate<{ rowid: number }>(sql.inTwin, ...bindings)[Symbol.iterator]();
    try {
      for (const row of this.#store.iterate<Read<Row>>(sql.inIndex, ...bindings)) {
        if (twin.next().value?.rowid !== row.rowid) throw this.damaged("an index differs from its twin");
        yield this.#checked(row, whole);
      }
      if (!twin.next().done) throw this.damaged("an index differs from its twin");
    } finally {
      twin.return?.();
    }
  }

  /** The first row of such a search, at less cost. */
  first(index: string, clause: string, bindings: Value[], whole = true): Stored<Row> | undefined {
    const sql = this.layout.search(index, clause, whole);
    const row = this.#store.get<Read<Row>>(sql.inIndex, ...bindings);
    const twin = this.#store.get<{ rowid: number }>(sql.inTwin, ...bindings);
    if (twin?.rowid !== row?.rowid) throw this.damaged("an index differs from its twin");
    return row && this.#checked(row, whole);
  }

  /** How many rows `clause` picks from an index, up to `most`. */
  count(index: string, clause: string, bindings: Value[], most: number): number {
    const [inIndex = 0, inTwin] = this.layout.copiesOf(index).map((copy) => {
      const sql = `SELECT count(*) AS n FROM (SELECT 1 FROM ${this.layout.name} INDEXED BY ${copy} ${clause} LIMIT ?)`;
      return this.#store.get<{ n: number }>(sql, ...bindings, most)?.n;
    });
    if (inIndex !== inTwin) throw this.damaged("an index differs from its twin");
    return inIndex;
  }

  /** Rows with no index to vouch for them. Each is intact, but the caller must notice one that is missing. */
  *scan(clause: string, bindings: Value[], whole = true): Generator<Stored<Row>> {
    const sql = `${this.layout.select(whole)} ${clause}`;
    for (const row of this.#store.iterate<Read<Row>>(sql, ...bindings)) yield this.#checked(row, whole);
  }

  /** The table keeps the very object, here and in `put`. */
  insert(row: Row): void {
    const values = this.#valuesOf(row);
    const { lastInsertRowid } = this.#store.run(this.layout.insert, checksumRow(values), ...values);
    const stored = adopt(row, Number(lastInsertRowid));
    this.#store.noteWritten(Math.max(PAGE_BYTES, weightOf(stored)));
    this.#remember(stored);
    this.#store.onRefusal(() => this.#delete(stored));
    this.observer?.(undefined, stored);
  }

  /** Stores `row` in place of `stored`, which was read whole and has the same key. */
  put(stored: Stored<Row> | undefined, row: Row): void {
    if (!stored) {
      this.insert(row);
      return;
    }
    const next = adopt(row, stored.rowid);
    this.#update(stored, next);
    this.#store.onRefusal(() => this.#update(next, stored));
    this.observer?.(stored, next);
  }

  /** `row` was read whole. */
  delete(row: Stored<Row>): void {
    this.#delete(row);
    this.#store.onRefusal(() => {
      const values = this.#valuesOf(row);
      row.unwritten = 0;
      this.#store.run(this.layout.insertAt, row.rowid, checksumRow(values), ...values);
    });
    this.observer?.(row, undefined);
  }

  /** Deletes a row that need not have been read whole. The command can no longer be refused. */
  discard(row: Stored<Row>): void {
    this.#delete(row);
    this.#store.forbidRefusal();
  }

  /** Deletes rows unread, from a table that keeps none in memory. The command can no longer be refused. */
  discardAll(clause: string, bindings: Value[]): void {
    this.#store.run(`DELETE FROM ${this.layout.name} ${clause}`, ...bindings);
    this.#store.forbidRefusal();
  }

  writeBehind(maxBytes: number): number {
    // In this order each page is visited once.
    if (!this.#isSorted) this.#waiting = new Map([...this.#waiting].sort((a, b) => a[0] - b[0]));
    this.#isSorted = true;
    let bytes = 0;
    for (const row of this.#waiting.values()) {
      if (bytes >= maxBytes) break;
      this.#write(row);
      bytes += weightOf(row);
    }
    if (this.#waiting.size === 0) this.#waitingPages.clear();
    return bytes;
  }

  forget(): void {
    this.#waiting.clear();
    this.#waitingPages.clear();
    this.#recent?.clear();
  }

  damaged(cause: string): DamageError {
    return new DamageError("state", `state.db is damaged: in ${this.layout.name}, ${cause}`);
  }

  #update(before: Stored<Row>, row: Stored<Row>): void {
    const { fields } = this.layout;
    let mask = before.unwritten ?? 0;
    for (let at = 0; at < fields.length; at++) {
      const field = fields[at] as Field<Row>;
      if (row[field] !== before[field]) mask |= 1 << at;
    }
    if (mask === 0) return;
    const growth = weightOf(row) - (before.unwritten ? weightOf(before) : 0);
    row.unwritten = mask;
    this.#remember(row);
    if (!this.#shape.mayWait?.(before, row)) {
      this.#store.noteWritten(Math.max(PAGE_BYTES, growth));
      this.#write(row);
      return;
    }
    const page = Math.floor(row.rowid / ROWS_PER_PAGE);
    const pageBytes = this.#waitingPages.has(page) ? 0 : PAGE_BYTES;
    this.#store.noteWritten(weightOf(row) * ROWS_PER_PAGE > PAGE_BYTES ? pageBytes + growth : pageBytes);
    this.#waitingPages.add(page);
    this.#waiting.set(row.rowid, row);
    this.#isSorted = false;
  }

  /** Only what differs is written, which spares the indexes. */
  #write(row: Stored<Row>): void {
    const [values, mask = 0] = [this.#valuesOf(row), row.unwritten];
    const changed = values.filter((_, at) => mask & (1 << at));
    this.#requireOne(this.#store.run(this.layout.update(mask), checksumRow(values), ...changed, row.rowid));
    this.#waiting.delete(row.rowid);
    row.unwritten = 0;
  }

  #delete(row: Stored<Row>): void {
    this.#requireOne(this.#store.run(this.layout.delete, row.rowid));
    this.#store.noteWritten(PAGE_BYTES);
    this.#waiting.delete(row.rowid);
    this.#recent?.delete(this.#nameOf(row));
  }

  #requireOne({ changes }: { changes: number }): void {
    if (changes !== 1) throw this.damaged("a row that was read is gone");
  }

  #checked(row: Read<Row>, whole: boolean): Stored<Row> {
    const values = this.#valuesOf(row);
    const isIntact = whole ? checksumRow(values) === row.checksum : matchesWithoutLast(values, row.checksum);
    if (!isIntact) throw this.damaged("a row fails its checksum");
    return this.#waiting.get(row.rowid) ?? row;
  }

  #remember(row: Stored<Row>): void {
    this.#recent?.set(this.#nameOf(row), row);
  }

  #nameOf(row: Row): string {
    const [first, second] = this.#key as [Field<Row>, Field<Row>?];
    return nameOf(row[first], second && row[second]);
  }

  #valuesOf(row: Row): Value[] {
    return this.layout.fields.map((field) => row[field]);
  }
}

/** `row` may be a copy of a stored one, with its bookkeeping. */
function adopt<Row>(row: Row, rowid: number): Stored<Row> {
  const stored = row as Stored<Row>;
  stored.rowid = rowid;
  stored.weight = 0;
  stored.unwritten = 0;
  return stored;
}

function weightOf(row: Stored<unknown>): number {
  if (row.weight) return row.weight;
  let bytes = ROW_BYTES;
  for (const field in row) {
    const value: unknown = row[field as keyof typeof row];
    if (typeof value === "string") bytes += value.length;
  }
  row.weight = bytes;
  return bytes;
}

/** A write looks its row up several times in a row, and a new string would be hashed anew for each. */
const lastNamed: { first?: Value; second?: Value; name: string } = { name: "" };

function nameOf(first: Value, second: Value | undefined): string {
  if (second === undefined) return `${first}`;
  if (second !== lastNamed.second || first !== lastNamed.first) {
    lastNamed.first = first;
    lastNamed.second = second;
    lastNamed.name = `${first}\0${second}`;
  }
  return lastNamed.name;
}
