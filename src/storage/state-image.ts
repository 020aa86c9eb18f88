/** Reads what any copy of state.db says about itself, and checks the whole of it. */
import type { Database } from "bun:sqlite";
import { DamageError } from "../errors.ts";
import { checksumRow, checksumText, hashText, toHex } from "./checksum.ts";
import type { Applied } from "./disk.ts";
import { formatOf } from "./sqlite.ts";

export function readMeta<T>(db: Database, name: string): T | undefined {
  // A row that has gone missing would make a full state look like one that has applied nothing.
  requireSoundStructure(db, "meta");
  if (hasChecksums(db)) requireSoundRows(db, "meta");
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

/** Reads every page, and throws a DamageError unless each row and each index is as it was written. */
export function requireSoundState(db: Database): void {
  requireSoundSchema(db);
  requireSoundStructure(db);
  if (!hasChecksums(db)) return;
  const tables = `SELECT t.name FROM sqlite_schema AS t, pragma_table_info(t.name) AS c
    WHERE t.type = 'table' AND c.name = 'checksum'`;
  for (const { name } of db.query<{ name: string }, []>(tables).all()) requireSoundRows(db, name);
}

/** SQLite's own check of its trees and of indexes against their table, for one table or for all. */
export function requireSoundStructure(db: Database, table?: string): void {
  const verdict = db.query(`PRAGMA integrity_check(${table ?? 1})`).values()[0]?.[0];
  if (verdict !== "ok") throw damaged(String(verdict).replaceAll("\n", " "));
}

/** Call after any change to the tables or indexes. Their checksum is kept in the file's header. */
export function sealSchema(db: Database): void {
  if (!isSchemaSealed(db)) db.run(`PRAGMA application_id = ${checksumSchema(db)}`);
}

export function requireSoundSchema(db: Database): void {
  if (hasChecksums(db) && !isSchemaSealed(db)) throw damaged("its list of tables fails its checksum");
}

function isSchemaSealed(db: Database): boolean {
  return db.query("PRAGMA application_id").values()[0]?.[0] === checksumSchema(db);
}

function checksumSchema(db: Database): number {
  return (
    checksumText(db.query("SELECT type, name, tbl_name, sql FROM sqlite_schema ORDER BY name").values().join(";")) | 0
  );
}

function hasChecksums(db: Database): boolean {
  return formatOf(db) > 1;
}

function requireSoundRows(db: Database, table: string): void {
  using rows = db.prepare<object, []>(`SELECT * FROM "${table}"`);
  for (const row of rows.iterate()) {
    const values = Object.values(row);
    if (values.shift() !== checksumRow(values)) throw damaged(`in ${table}, a row fails its checksum`);
  }
}

function damaged(cause: string): DamageError {
  return new DamageError("state", `state.db is damaged: ${cause}`);
}
