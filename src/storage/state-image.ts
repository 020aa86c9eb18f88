/** Reads what any copy of state.db says about itself. */
import type { Database } from "bun:sqlite";
import { hashText, toHex } from "./checksum.ts";
import type { Applied } from "./disk.ts";

export function readMeta<T>(db: Database, name: string): T | undefined {
  const row = db.query<{ json: string }, [string]>("SELECT json FROM meta WHERE name = ?").get(name);
  return row ? JSON.parse(row.json) : undefined;
}

export function readApplied(db: Database): Applied | undefined {
  return readMeta<Applied>(db, "applied");
}

/**
 * The sum of a hash of each row, so that neither the order of rows nor an empty table, which a newer release may have
 * added, makes a difference.
 */
export function hashState(db: Database): string {
  let sum = 0n;
  const tables = db
    .query<{ name: string; columns: string }, []>(
      `SELECT t.name, (SELECT group_concat('quote("' || name || '")', ' || '','' || ') FROM pragma_table_info(t.name)) AS columns
       FROM sqlite_schema AS t WHERE type = 'table' AND name NOT LIKE 'sqlite%'`,
    )
    .all();
  for (const { name, columns } of tables) {
    using rows = db.prepare<{ text: string }, []>(`SELECT '${name}:' || ${columns} AS text FROM "${name}"`);
    for (const { text } of rows.iterate()) sum += hashText(text);
  }
  return toHex(sum);
}
