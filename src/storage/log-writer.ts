/** Writes raft.db, one flushed transaction at a time. */
import type { Database } from "bun:sqlite";
import { DamageError } from "../errors.ts";
import type { LogEntry } from "../raft/types.ts";
import { FORMAT_VERSION } from "../versions.ts";
import { checksumText } from "./checksum.ts";
import type { DiskWrite } from "./disk.ts";
import { entriesOf, type LogRow, ROWS_FROM, rowsOf } from "./log-rows.ts";
import { createOutbox, writeOutbox } from "./outbox-rows.ts";
import { formatOf, openDatabase } from "./sqlite.ts";

const SCHEMA = `
  CREATE TABLE meta (name TEXT PRIMARY KEY, json TEXT NOT NULL, checksum INTEGER NOT NULL);
  CREATE TABLE entries (
    idx INTEGER PRIMARY KEY, term INTEGER NOT NULL, type INTEGER NOT NULL, time INTEGER NOT NULL,
    checksum INTEGER NOT NULL, data BLOB NOT NULL
  );
  CREATE INDEX config_entries ON entries (idx) WHERE type = 1;
  PRAGMA user_version = ${FORMAT_VERSION};`;

/** Compacted rows go a few at a time, so that no flush waits for all of them. */
const SWEEP_ROWS = 1000;
const SWEEP_BYTES = 4 * 1024 * 1024;
export const CHECKPOINT_PAGES = 1000;

export class LogWriter {
  readonly #db: Database;
  readonly #commit: (write: DiskWrite) => void;
  #hasGarbage: boolean;
  #hasOutbox = false;

  /** Only a writer that `keepsHouse` sweeps compacted rows and copies the WAL into the database, which both take a while. */
  constructor(path: string, keepsHouse = true) {
    this.#db = openDatabase(path, "log");
    this.#db.run(
      `PRAGMA journal_size_limit = 16777216; PRAGMA wal_autocheckpoint = ${keepsHouse ? CHECKPOINT_PAGES : 0}`,
    );
    this.#hasGarbage = keepsHouse;
    this.#commit = this.#db.transaction((write: DiskWrite) => this.#perform(write)).immediate;
  }

  /** Returns whether compacted rows are left to sweep. */
  write(write: DiskWrite): boolean {
    this.#commit(write);
    return this.#hasGarbage;
  }

  /**
   * Writes again what the WAL holds. After a flush that failed, the system may count pages as written that are not, and
   * no later flush would touch them.
   */
  settle(): void {
    // A log of format 1 is one of format 2 that has no runs of entries and no note of the clock.
    if (formatOf(this.#db) === 1) this.#db.run(`PRAGMA user_version = ${FORMAT_VERSION}`);
    this.#db.run("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  close(): void {
    this.#db.close();
  }

  #perform({ identity, clock, vote, base, truncateFrom, entries, outbox }: DiskWrite): void {
    const db = this.#db;
    if (identity && formatOf(db) === 0) db.run(SCHEMA);
    if (identity) this.#putMeta("identity", identity);
    if (clock) this.#putMeta("clock", clock);
    if (vote) this.#putMeta("vote", vote);
    if (base) this.#putMeta("base", base);
    if (truncateFrom !== undefined) this.#truncate(truncateFrom);
    this.#insert(entries);
    if (outbox && !this.#hasOutbox) createOutbox(db);
    if (outbox) writeOutbox(db, outbox);
    this.#hasOutbox ||= outbox !== undefined;
    if (base || this.#hasGarbage) this.#sweep();
  }

  #insert(entries: LogEntry[]): void {
    const insert = this.#db.query("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)");
    for (const { index, term, type, time, checksum, data } of rowsOf(entries)) {
      insert.run(index, term, type, time, checksum, data);
    }
  }

  /** The first row to go may also hold entries that stay. */
  #truncate(from: number): void {
    const row = this.#db.query<LogRow, [number]>(ROWS_FROM).get(from);
    const held = row ? entriesOf(row) : [];
    if (!held) throw new DamageError("log", `raft.db is damaged: entry ${from} fails its checksum`);
    this.#db.query("DELETE FROM entries WHERE idx >= ?").run(from);
    this.#insert(held.filter(({ index }) => index < from));
  }

  #putMeta(name: string, value: object): void {
    const json = JSON.stringify(value);
    this.#db.query("INSERT OR REPLACE INTO meta VALUES (?, ?, ?)").run(name, json, checksumText(json));
  }

  #sweep(): void {
    const { last } = this.#db
      .query<{ last: number | null }, []>(
        `SELECT max(idx) AS last FROM (
           SELECT idx, sum(size) OVER (ORDER BY idx) - size AS before FROM (
             SELECT idx, length(data) AS size FROM entries
             WHERE idx <= (SELECT json ->> 'index' FROM meta WHERE name = 'base') ORDER BY idx LIMIT ${SWEEP_ROWS}
           )
         ) WHERE before < ${SWEEP_BYTES}`,
      )
      .get() ?? { last: null };
    if (last !== null) this.#db.query("DELETE FROM entries WHERE idx <= ?").run(last);
    this.#hasGarbage = last !== null;
  }
}
