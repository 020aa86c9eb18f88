/** Moves state.db from format 1, which has no checksums, to today's tables. It runs inside one transaction. */
import type { Database } from "bun:sqlite";
import { checksumRow } from "./checksum.ts";
import { requireSoundStructure } from "./state-image.ts";
import type { Layout } from "./table.ts";

export function migrateFromFormat1(db: Database, tables: Layout[]): void {
  // Whatever is copied gets a checksum, and is trusted from then on.
  requireSoundStructure(db);
  for (const table of tables) moveRows(db, table);
}

/** A column that format 1 lacks starts as NULL. The old indexes go with the old table. */
function moveRows(db: Database, { name, columns, createTable }: Layout): void {
  const oldColumns = db.query("SELECT name FROM pragma_table_info(?)").values(name).flat();
  if (oldColumns.length === 0) return;
  db.run(`ALTER TABLE ${name} RENAME TO format_1; ${createTable}`);
  {
    const sources = columns.map((column) => (oldColumns.includes(column) ? column : `NULL AS ${column}`));
    using rows = db.prepare<Record<string, string | number | null>, []>(`SELECT ${sources.join(", ")} FROM format_1`);
    using insert = db.prepare(`INSERT INTO ${name} VALUES (?${", ?".repeat(columns.length)})`);
    for (const row of rows.iterate()) {
      const values = Object.values(row);
      insert.run(checksumRow(values), ...values);
    }
  }
  db.run("DROP TABLE format_1");
}
