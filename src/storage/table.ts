/**
 * A table of state.db that gives back what was stored or throws a DamageError. SQLite checks neither its rows nor its
 * indexes as it reads, so two things are added. Each row has a checksum, which shows that a row is wrong. Each index
 * has a twin in other pages, which shows that a row is missing: "there is none" and "this one comes next" are believed
 * only when both say so. A row is changed only through a copy that has just been checked, so damage is never given a
 * fresh checksum.
 */
import type { SQLQueryBindings } from "bun:sqlite";
import { DamageError } from "../errors.ts";
import { checksumRow, matchesWithoutLast } from "./checksum.ts";

type Value = string | number | null;
type Field<Row> = keyof Row & string;

export interface TableShape<Row> {
  name: string;
  /** Each field's column and type. The last may be large, since a search can leave it unread. */
  columns: Record<Field<Row>, string>;
  /** The fields that name a row. They make the index `key`. */
  key?: Field<Row>[];
  /** By name, what follows the table in CREATE INDEX. */
  indexes?: Record<string, string>;
}

/** A row as it was read. Rowids differ between replicas, so they stay out of results. */
export type Stored<Row> = Row & { rowid: number; checksum: number };

/** Reads `sql` in place of the last column. It must give that column for each row that `wants` it. */
export interface Abridgement<Row> {
  sql: string;
  wants(row: Row): boolean;
}

export const WITHOUT_LAST: Abridgement<unknown> = { sql: "''", wants: () => false };

export interface Queries {
  get<Row>(sql: string, ...bindings: SQLQueryBindings[]): Row | undefined;
  iterate<Row>(sql: string, ...bindings: SQLQueryBindings[]): Iterable<Row>;
  run(sql: string, ...bindings: SQLQueryBindings[]): number;
}

/** What it takes to create a table, or to move rows into it. */
export interface Layout {
  name: string;
  columns: string[];
  createTable: string;
  createIndexes: string;
}

export class Table<Row extends Record<Field<Row>, Value>> implements Layout {
  readonly name: string;
  readonly columns: string[];
  readonly createTable: string;
  readonly createIndexes: string;
  readonly #store: Queries;
  readonly #fields: Field<Row>[];
  readonly #key: Field<Row>[];
  /** A query's start, up to the expression for the last column. */
  readonly #selectHead: string;
  readonly #sql: { find: string; findInTwin: string; insert: string; delete: string };
  /** By the set of columns that change, one bit for each. */
  readonly #updates = new Map<number, string>();

  constructor(store: Queries, { name, columns, key = [], indexes = {} }: TableShape<Row>) {
    const definitions = Object.values<string>(columns);
    this.name = name;
    this.columns = definitions.map((definition) => definition.slice(0, definition.indexOf(" ")));
    this.#store = store;
    this.#fields = Object.keys(columns) as Field<Row>[];
    this.#key = key;
    const keyColumns = key.map((field) => this.columns[this.#fields.indexOf(field)]);
    const allIndexes = Object.entries(key.length > 0 ? { key: `(${keyColumns.join(", ")})`, ...indexes } : indexes);
    this.createTable = `CREATE TABLE IF NOT EXISTS ${name} (checksum INTEGER NOT NULL, ${definitions.join(", ")});`;
    this.createIndexes = allIndexes
      .flatMap(([index, on]) => [this.#index(index), this.#twin(index)].map((each) => `${each} ON ${name} ${on}`))
      .map((index) => `CREATE INDEX IF NOT EXISTS ${index};`)
      .join("");
    const aliases = this.#fields.slice(0, -1).map((field, at) => `${this.columns[at]} AS "${field}", `);
    this.#selectHead = `SELECT rowid AS rowid, checksum, ${aliases.join("")}`;
    const byKey = `WHERE ${keyColumns.map((column) => `${column} = ?`).join(" AND ")}`;
    this.#sql = {
      find: `${this.#select()} INDEXED BY ${this.#index("key")} ${byKey}`,
      findInTwin: `SELECT 1 FROM ${name} INDEXED BY ${this.#twin("key")} ${byKey}`,
      insert: `INSERT INTO ${name} VALUES (?${", ?".repeat(definitions.length)})`,
      delete: `DELETE FROM ${name} WHERE rowid = ?`,
    };
  }

  find(...key: Value[]): Stored<Row> | undefined {
    const row = this.#store.get<Stored<Row>>(this.#sql.find, ...key);
    if (!row) {
      if (this.#store.get(this.#sql.findInTwin, ...key)) throw this.damaged("an index has lost a row");
      return undefined;
    }
    if (this.#key.some((field, at) => row[field] !== key[at])) throw this.damaged("an index leads to the wrong row");
    return this.#checked(row);
  }

  /** The rows that `clause` picks from an index, in the order that it must give. The caller may stop early. */
  *search(index: string, clause: string, bindings: Value[], last?: Abridgement<Row>): Generator<Stored<Row>> {
    const sql = this.#search(index, clause, last);
    const twin = this.#store.iterate<{ rowid: number }>(sql.inTwin, ...bindings)[Symbol.iterator]();
    try {
      for (const row of this.#store.iterate<Stored<Row>>(sql.inIndex, ...bindings)) {
        if (twin.next().value?.rowid !== row.rowid) throw this.damaged("an index differs from its twin");
        yield this.#checked(row, last?.wants(row));
      }
      if (!twin.next().done) throw this.damaged("an index differs from its twin");
    } finally {
      twin.return?.();
    }
  }

  /** The first row of such a search, at less cost. */
  first(index: string, clause: string, bindings: Value[], last?: Abridgement<Row>): Stored<Row> | undefined {
    const sql = this.#search(index, clause, last);
    const row = this.#store.get<Stored<Row>>(sql.inIndex, ...bindings);
    const twin = this.#store.get<{ rowid: number }>(sql.inTwin, ...bindings);
    if (twin?.rowid !== row?.rowid) throw this.damaged("an index differs from its twin");
    return row && this.#checked(row, last?.wants(row));
  }

  /** How many rows `clause` picks from an index, up to `most`. */
  count(index: string, clause: string, bindings: Value[], most: number): number {
    const [inIndex = 0, inTwin] = [this.#index(index), this.#twin(index)].map((each) => {
      const sql = `SELECT count(*) AS n FROM (SELECT 1 FROM ${this.name} INDEXED BY ${each} ${clause} LIMIT ?)`;
      return this.#store.get<{ n: number }>(sql, ...bindings, most)?.n;
    });
    if (inIndex !== inTwin) throw this.damaged("an index differs from its twin");
    return inIndex;
  }

  /** Rows with no index to vouch for them. Each is intact, but the caller must notice one that is missing. */
  *scan(clause: string, bindings: Value[], last?: Abridgement<Row>): Generator<Stored<Row>> {
    for (const row of this.#store.iterate<Stored<Row>>(`${this.#select(last?.sql)} ${clause}`, ...bindings)) {
      yield this.#checked(row, last?.wants(row));
    }
  }

  insert(row: Row): void {
    const values = this.#valuesOf(row);
    this.#store.run(this.#sql.insert, checksumRow(values), ...values);
  }

  /** Stores `row` in place of `stored`, which was read whole. Only what differs is written, which spares the indexes. */
  put(stored: Stored<Row> | undefined, row: Row): void {
    if (!stored) {
      this.insert(row);
      return;
    }
    const values = this.#valuesOf(row);
    const changed: Value[] = [];
    let mask = 0;
    for (let at = 0; at < values.length; at++) {
      if (values[at] === stored[this.#fields[at] as Field<Row>]) continue;
      changed.push(values[at] as Value);
      mask |= 1 << at;
    }
    if (mask !== 0) this.#store.run(this.#update(mask), checksumRow(values), ...changed, stored.rowid);
  }

  delete({ rowid }: { rowid: number }): void {
    if (this.#store.run(this.#sql.delete, rowid) !== 1) throw this.damaged("a row that was just read is gone");
  }

  damaged(cause: string): DamageError {
    return new DamageError("state", `state.db is damaged: in ${this.name}, ${cause}`);
  }

  #checked(row: Stored<Row>, whole = true): Stored<Row> {
    const values = this.#valuesOf(row);
    if (whole ? checksumRow(values) === row.checksum : matchesWithoutLast(values, row.checksum)) return row;
    throw this.damaged("a row fails its checksum");
  }

  #valuesOf(row: Row): Value[] {
    return this.#fields.map((field) => row[field]);
  }

  #select(last = this.columns.at(-1)): string {
    return `${this.#selectHead}${last} AS "${this.#fields.at(-1)}" FROM ${this.name}`;
  }

  #search(index: string, clause: string, last: Abridgement<Row> | undefined): { inIndex: string; inTwin: string } {
    return {
      inIndex: `${this.#select(last?.sql)} INDEXED BY ${this.#index(index)} ${clause}`,
      inTwin: `SELECT rowid AS rowid FROM ${this.name} INDEXED BY ${this.#twin(index)} ${clause}`,
    };
  }

  #update(mask: number): string {
    let sql = this.#updates.get(mask);
    if (!sql) {
      const assignments = this.columns.filter((_, at) => mask & (1 << at)).map((column) => `, ${column} = ?`);
      sql = `UPDATE ${this.name} SET checksum = ?${assignments.join("")} WHERE rowid = ?`;
      this.#updates.set(mask, sql);
    }
    return sql;
  }

  #index(name: string): string {
    return `${this.name}_by_${name}`;
  }

  #twin(name: string): string {
    return `${this.#index(name)}_twin`;
  }
}
