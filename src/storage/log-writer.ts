/** Writes raft.db, one flushed transaction at a time. */
import type { Database } from "bun:sqlite";
import { FORMAT_VERSION } from "../versions.ts";
import { checksumEntry, checksumText } from "./checksum.ts";
import type { DiskWrite } from "./disk.ts";
import { formatOf, openDatabase } from "./sqlite.ts";

const SCHEMA = `
  CREATE TABLE meta (name TEXT PRIMARY KEY, json TEXT NOT NULL, checksum INTEGER NOT NULL);
  CREATE TABLE entries (
    idx INTEGER PRIMARY KEY, term INTEGER NOT NULL, type INTEGER NOT NULL, time INTEGER NOT NULL,
    checksum INTEGER NOT NULL, data BLOB NOT NULL
  );
  CREATE INDEX config_entries ON entries (idx) WHERE type = 1;
  PRAGMA user_version = ${FORMAT_VERSION};`;

/** Compacted entries go a few at a time, so that no flush waits for all of them. */
const SWEEP_ENTRIES = 1000;
const SWEEP_BYTES = 4 * 1024 * 1024;

export class LogWriter {
  readonly #db: Database;
  readonly #commit: (write: DiskWrite) => void;
  #hasGarbage = true;

  constructor(path: string) {
    this.#db = openDatabase(path, "log");
    this.#db.run("PRAGMA journal_size_limit = 16777216");
    this.#commit = this.#db.transaction((write: DiskWrite) => this.#perform(write)).immediate;
  }

  write(write: DiskWrite): void {
    this.#commit(write);
  }

  /**
   * Writes again what the WAL holds. After a flush that failed, the system may count pages as written that are not, and
   * no later flush would touch them.
   */
  settle(): void {
    // A log of format 1 has the same tables, and only lacks the note of the clock.
    if (formatOf(this.#db) === 1) this.#db.run(`PRAGMA user_version = ${FORMAT_VERSION}`);
    this.#db.run("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  close(): void {
    this.#db.close();
  }

  #perform({ identity, clock, vote, base, truncateFrom, entries }: DiskWrite): void {
    const db = this.#db;
    if (identity && formatOf(db) === 0) db.run(SCHEMA);
    if (identity) this.#putMeta("identity", identity);
    if (clock) this.#putMeta("clock", clock);
    if (vote) this.#putMeta("vote", vote);
    if (base) this.#putMeta("base", base);
    if (truncateFrom !== undefined) db.query("DELETE FROM entries WHERE idx >= ?").run(truncateFrom);
    const insert = db.query("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)");
    for (const entry of entries) {
      insert.run(entry.index, entry.term, entry.type, entry.time, checksumEntry(entry), entry.data);
    }
    if (base || this.#hasGarbage) this.#sweep();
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
             WHERE idx <= (SELECT json ->> 'index' FROM meta WHERE name = 'base') ORDER BY idx LIMIT ${SWEEP_ENTRIES}
           )
         ) WHERE before < ${SWEEP_BYTES}`,
      )
      .get() ?? { last: null };
    if (last !== null) this.#db.query("DELETE FROM entries WHERE idx <= ?").run(last);
    this.#hasGarbage = last !== null;
  }
}
