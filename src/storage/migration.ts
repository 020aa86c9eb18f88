/** Copies a state of format 1, which has no checksums, into today's tables in another database. */
import type { Database } from "bun:sqlite";
import { checksumRow } from "./checksum.ts";
import { requireSoundStructure } from "./state-image.ts";
import type { Layout, Value } from "./table-sql.ts";

/** Told at the start, at the end, and now and then in between. */
export type Progress = (copiedRows: number, rows: number) => void;

const ROWS_PER_REPORT = 50_000;

export function migrateFromFormat1(old: Database, db: Database, tables: Layout[], onProgress?: Progress): void {
  const found = tables.filter((table) => columnsOf(old, sourceOf(table)).length > 0);
  const countOf = (table: Layout): number => Number(old.query(`SELECT count(*) FROM ${sourceOf(table)}`).values()[0]);
  const total = found.reduce((sum, table) => sum + countOf(table), 0);
  let copied = 0;
  const count = <Row>(row: Row): Row => {
    if (++copied % ROWS_PER_REPORT === 0 || copied === total) onProgress?.(copied, total);
    return row;
  };
  onProgress?.(0, total);
  // Whatever is copied gets a checksum, and is trusted from then on.
  requireSoundStructure(old);
  for (const table of found) {
    using select = old.prepare<Record<string, Value>, []>(selectionOf(old, table));
    using insert = db.prepare(table.insert);
    const rows = Iterator.from(select.iterate()).map(count);
    for (const row of table.format1?.convert(rows) ?? rows) {
      const values = table.fields.map((field) => (row as Record<string, Value>)[field] as Value);
      insert.run(checksumRow(values), ...values);
    }
  }
}

/** A column that format 1 lacks starts as NULL. In the order of the key, its indexes only grow at their ends. */
function selectionOf(old: Database, { name, fields, columns, keyColumns, format1 }: Layout): string {
  if (format1) return `SELECT * FROM ${format1.table} ORDER BY rowid`;
  const known = columnsOf(old, name);
  const sources = columns.map((column, at) => `${known.includes(column) ? column : "NULL"} AS "${fields[at]}"`);
  const order = keyColumns.length > 0 ? `ORDER BY ${keyColumns.map((column) => `${name}.${column}`).join(", ")}` : "";
  return `SELECT ${sources.join(", ")} FROM ${name} ${order}`;
}

function sourceOf({ name, format1 }: Layout): string {
  return format1?.table ?? name;
}

function columnsOf(db: Database, table: string): unknown[] {
  return db.query("SELECT name FROM pragma_table_info(?)").values(table).flat();
}
