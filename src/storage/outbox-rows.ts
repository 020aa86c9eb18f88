/** The outbox's table in raft.db. It is made with its first row, and its rows are numbered without gaps. */
import type { Database } from "bun:sqlite";
import { checksumRow } from "./checksum.ts";
import type { OutboxRow, OutboxWrite } from "./disk.ts";

const CREATE =
  "CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, text TEXT NOT NULL)";

function hasOutbox(db: Database): boolean {
  return db.query("SELECT 1 FROM sqlite_schema WHERE name = 'outbox'").get() !== null;
}

export function createOutbox(db: Database): void {
  db.run(CREATE);
}

export function writeOutbox(db: Database, { rows, dropBefore }: OutboxWrite): void {
  const insert = db.query("INSERT INTO outbox VALUES (?, ?, ?)");
  for (const { id, text } of rows) insert.run(id, checksumRow([id, text]), text);
  if (dropBefore !== undefined) db.query("DELETE FROM outbox WHERE id < ?").run(dropBefore);
}

/** The intact rows in order, with undefined wherever some are damaged or missing. */
export function* readOutbox(db: Database): Generator<OutboxRow | undefined> {
  if (!hasOutbox(db)) return;
  let last: number | undefined;
  for (const row of db.query<OutboxRow & { checksum: number }, []>("SELECT * FROM outbox ORDER BY id").iterate()) {
    const { id, text, checksum } = row;
    if (id !== (last ?? id - 1) + 1) yield undefined;
    yield checksumRow([id, text]) === checksum ? { id, text } : undefined;
    last = id;
  }
}

/** Intact rows from a damaged outbox, as the first write of a new one. */
export function carriedOver(rows: OutboxRow[]): OutboxWrite | undefined {
  return rows.length > 0 ? { rows: rows.map(({ text }, at) => ({ id: at + 1, text })) } : undefined;
}
