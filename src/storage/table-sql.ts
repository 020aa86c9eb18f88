/** How a table is declared, and the SQL that follows from that. */
export type Value = string | number | null;
export type Field<Row> = keyof Row & string;

export interface TableShape<Row> {
  name: string;
  /** Each field's column and type. The last may be large, since a search can leave it unread. */
  columns: Record<Field<Row>, string>;
  /** The fields that name a row. They make the index `key`. */
  key?: [Field<Row>] | [Field<Row>, Field<Row>];
  /** By name, what follows the table in CREATE INDEX. */
  indexes?: Record<string, string>;
  /** Keeps the rows that were used last in memory, by their key. */
  keepsRecent?: true;
  /** Whether an update may be written behind. It must then leave every index as it is. */
  mayWait?(before: Row, after: Row): boolean;
  /** For a table that format 1 has in another shape. */
  format1?: Format1Source<Row>;
}

export interface Format1Source<Row> {
  table: string;
  /** Is given that table's rows in the order of their rowids. */
  convert(rows: Iterable<Record<string, Value>>): Iterable<Row>;
}

/** What it takes to create a table, or to move rows into it. */
export interface Layout {
  name: string;
  fields: string[];
  columns: string[];
  keyColumns: string[];
  create: string;
  insert: string;
  format1?: Format1Source<object>;
}

export class TableSql<Row> implements Layout {
  readonly name: string;
  readonly fields: Field<Row>[];
  readonly columns: string[];
  readonly keyColumns: string[];
  readonly format1: Layout["format1"];
  readonly create: string;
  /** Gives a row of nulls if only the twin has the key. One statement costs less than two, and the twin is asked last. */
  readonly find: string;
  readonly insert: string;
  /** As `insert`, with the rowid first. */
  readonly insertAt: string;
  readonly delete: string;
  /** A query's start, up to the expression for the last column. */
  readonly #selectHead: string;
  readonly #updates = new Map<number, string>();

  constructor({ name, columns, indexes = {}, format1, ...shape }: TableShape<Row>) {
    const key: Field<Row>[] = shape.key ?? [];
    const definitions = Object.values<string>(columns);
    this.name = name;
    this.format1 = format1 as Layout["format1"];
    this.fields = Object.keys(columns) as Field<Row>[];
    this.columns = definitions.map((definition) => definition.slice(0, definition.indexOf(" ")));
    this.keyColumns = key.map((field) => this.columns[this.fields.indexOf(field)] as string);
    const allIndexes = key.length > 0 ? { key: `(${this.keyColumns.join(", ")})`, ...indexes } : indexes;
    this.create = [
      `CREATE TABLE IF NOT EXISTS ${name} (checksum INTEGER NOT NULL, ${definitions.join(", ")});`,
      ...Object.entries(allIndexes).flatMap(([index, on]) =>
        this.copiesOf(index).map((copy) => `CREATE INDEX IF NOT EXISTS ${copy} ON ${name} ${on};`),
      ),
    ].join("");
    const aliases = this.fields.slice(0, -1).map((field, at) => `${this.columns[at]} AS "${field}", `);
    this.#selectHead = `SELECT rowid AS rowid, checksum, ${aliases.join("")}`;
    const byKey = `WHERE ${this.keyColumns.map((column, at) => `${column} = ?${at + 1}`).join(" AND ")}`;
    const inTwin = `SELECT NULL, NULL${", NULL".repeat(definitions.length)} FROM ${name} INDEXED BY ${this.copiesOf("key")[1]}`;
    this.find = `${this.search("key", byKey).inIndex} UNION ALL ${inTwin} ${byKey}`;
    const places = `?${", ?".repeat(definitions.length)}`;
    this.insert = `INSERT INTO ${name} VALUES (${places})`;
    this.insertAt = `INSERT INTO ${name} (rowid, checksum, ${this.columns.join(", ")}) VALUES (?, ${places})`;
    this.delete = `DELETE FROM ${name} WHERE rowid = ?`;
  }

  /** Unless the rows are wanted `whole`, their last column is read as empty. */
  select(whole: boolean): string {
    const last = whole ? this.columns.at(-1) : "''";
    return `${this.#selectHead}${last} AS "${this.fields.at(-1)}" FROM ${this.name}`;
  }

  search(index: string, clause: string, whole = true): { inIndex: string; inTwin: string } {
    const [original, twin] = this.copiesOf(index);
    return {
      inIndex: `${this.select(whole)} INDEXED BY ${original} ${clause}`,
      inTwin: `SELECT rowid AS rowid FROM ${this.name} INDEXED BY ${twin} ${clause}`,
    };
  }

  /** Takes the checksum, the columns whose bits are set in `mask`, and the rowid. */
  update(mask: number): string {
    let sql = this.#updates.get(mask);
    if (!sql) {
      const assignments = this.columns.filter((_, at) => mask & (1 << at)).map((column) => `, ${column} = ?`);
      sql = `UPDATE ${this.name} SET checksum = ?${assignments.join("")} WHERE rowid = ?`;
      this.#updates.set(mask, sql);
    }
    return sql;
  }

  /** As a list in SQL. */
  columnsOf(fields: Field<Row>[]): string {
    return fields.map((field) => this.columns[this.fields.indexOf(field)]).join(", ");
  }

  copiesOf(index: string): [original: string, twin: string] {
    return [`${this.name}_by_${index}`, `${this.name}_by_${index}_twin`];
  }
}
