/**
 * The connection to state.db. Changes gather in one open transaction, which reads on this connection already see: the
 * log makes them durable, so a commit can wait until it is worth its cost.
 */
import type { Database, SQLQueryBindings, Statement } from "bun:sqlite";
import { DamageError, FatalError, invariant, messageOf } from "../errors.ts";
import { NO_CONFIG } from "../raft/membership.ts";
import { FORMAT_VERSION } from "../versions.ts";
import { checksumRow } from "./checksum.ts";
import type { Applied, StateDisk } from "./disk.ts";
import { migrateFromFormat1 } from "./migration.ts";
import { classify, formatOf } from "./sqlite.ts";
import { readApplied, readMeta, requireSoundSchema, sealSchema } from "./state-image.ts";
import type { Layout } from "./table.ts";

const META: Layout = {
  name: "meta",
  columns: ["name", "json"],
  createTable:
    "CREATE TABLE IF NOT EXISTS meta (checksum INTEGER NOT NULL, name TEXT PRIMARY KEY, json TEXT NOT NULL);",
  createIndexes: "",
};

const NOTHING_APPLIED: Applied = { index: 0, term: 0, time: 0, config: NO_CONFIG, logBytes: 0 };

export class KvStore {
  /** Saved in the same transaction as the data. */
  applied: Applied = NOTHING_APPLIED;
  /** Numbers that change too often for a row each time. Saved likewise. */
  counters: Record<string, number> = {};
  /** Called when the last hold ends. */
  onRelease: () => void = () => {};
  readonly #disk: StateDisk;
  readonly #statements = new Map<string, Statement>();
  #db: Database | undefined;
  #holds = 0;
  #dirty = false;
  #isReading = false;

  constructor(disk: StateDisk) {
    this.#disk = disk;
  }

  /** Nothing may be written while this is true. */
  get held(): boolean {
    return this.#holds > 0;
  }

  open(): void {
    this.#attach(this.#disk.open());
  }

  /**
   * Replaces everything with the latest snapshot. The caller holds the store meanwhile. `onReplaced` runs before
   * anything else can see the new state.
   */
  install(onReplaced: () => void = () => {}): Promise<void> {
    const attach = (db: Database): void => {
      this.#attach(db);
      onReplaced();
    };
    return this.#disk.install(() => this.close(), attach);
  }

  /** Whether `define` has an older format to migrate. */
  get isOutdated(): boolean {
    return formatOf(this.#connection) === 1;
  }

  /** Creates the tables unless they exist, and migrates an older format. A crash leaves all of that done, or none. */
  define(tables: Layout[]): void {
    const db = this.#connection;
    this.#endReading();
    db.transaction(() => {
      if (this.isOutdated) migrateFromFormat1(db, [META, ...tables]);
      db.run([META, ...tables].map((table) => table.createTable + table.createIndexes).join(""));
      if (formatOf(db) < FORMAT_VERSION) db.run(`PRAGMA user_version = ${FORMAT_VERSION}`);
      sealSchema(db);
    })();
  }

  get<Row>(sql: string, ...bindings: SQLQueryBindings[]): Row | undefined {
    return (this.#reading(sql).get(...bindings) as Row | null) ?? undefined;
  }

  all<Row>(sql: string, ...bindings: SQLQueryBindings[]): Row[] {
    return this.#reading(sql).all(...bindings) as Row[];
  }

  /** Rows one by one, for a caller that may stop early. It must finish before anything else runs. */
  iterate<Row>(sql: string, ...bindings: SQLQueryBindings[]): Iterable<Row> {
    return this.#reading(sql).iterate(...bindings) as Iterable<Row>;
  }

  /** Returns the number of rows changed. */
  run(sql: string, ...bindings: SQLQueryBindings[]): number {
    return this.#statement(sql).run(...bindings).changes;
  }

  begin(): void {
    invariant(!this.held, "a held store is not written");
    if (this.#dirty) return;
    this.#endReading();
    this.run("BEGIN IMMEDIATE");
    this.#dirty = true;
  }

  /** If `change` throws, the tables and counters are as they were. */
  atomically<T>(change: () => T): T {
    const counters = { ...this.counters };
    this.run("SAVEPOINT command");
    try {
      const result = change();
      this.run("RELEASE command");
      return result;
    } catch (error) {
      // After a full disk, SQLite has already rolled back the whole transaction.
      if (!this.#connection.inTransaction) throw error;
      this.run("ROLLBACK TO command");
      this.run("RELEASE command");
      this.counters = counters;
      throw error;
    }
  }

  commit(): void {
    this.#endReading();
    if (!this.#dirty) return;
    this.#putMeta("applied", this.applied);
    this.#putMeta("counters", this.counters);
    this.run("COMMIT");
    this.#dirty = false;
    this.#disk.committed(this.hold);
  }

  /** Commits, and keeps the state as it is until the returned function is called. */
  hold = (): (() => void) => {
    this.commit();
    this.#holds++;
    return () => {
      if (--this.#holds === 0) this.onRelease();
    };
  };

  /** Drops whatever is not committed. */
  close(): void {
    for (const statement of this.#statements.values()) statement.finalize();
    this.#statements.clear();
    this.#db?.close();
    this.#db = undefined;
    this.#dirty = this.#isReading = false;
    this.applied = NOTHING_APPLIED;
    this.counters = {};
  }

  get #connection(): Database {
    invariant(this.#db, "the store is open");
    return this.#db;
  }

  #attach(db: Database): void {
    this.#db = db;
    try {
      if (formatOf(db) === 0) {
        invariant(!db.query("SELECT 1 FROM sqlite_schema").get(), "only an empty database has no format");
        this.define([]);
      }
      requireSoundSchema(db);
      this.applied = readApplied(db) ?? NOTHING_APPLIED;
      this.counters = readMeta(db, "counters") ?? {};
    } catch (error) {
      this.close();
      const failure = classify(error, "state");
      throw failure instanceof FatalError
        ? failure
        : new DamageError("state", `state.db is damaged: ${messageOf(error)}`);
    }
  }

  #putMeta(name: string, value: object): void {
    const row = [name, JSON.stringify(value)];
    this.run("INSERT OR REPLACE INTO meta VALUES (?, ?, ?)", checksumRow(row), ...row);
  }

  /** Reads share one transaction, since taking and dropping a lock for each would cost more than the read. */
  #reading(sql: string): Statement {
    if (!this.#dirty && !this.#isReading && !this.held) {
      this.run("BEGIN");
      this.#isReading = true;
    }
    return this.#statement(sql);
  }

  #endReading(): void {
    if (this.#isReading && this.#connection.inTransaction) this.run("COMMIT");
    this.#isReading = false;
  }

  #statement(sql: string): Statement {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#connection.prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement;
  }
}
