/**
 * The connection to state.db. Changes gather in memory and in one open transaction, and reads already see them: the
 * log makes them durable, so a commit can wait until it is worth its cost. A commit writes out all that waits, with the
 * applied index, so the file is always the state after some entry, however a crash falls.
 */
import type { Changes, Database, SQLQueryBindings, Statement } from "bun:sqlite";
import { ApiError, DamageError, FatalError, invariant, messageOf, StateClosedError } from "../errors.ts";
import { NO_CONFIG } from "../raft/membership.ts";
import { FORMAT_VERSION } from "../versions.ts";
import { checksumRow } from "./checksum.ts";
import type { Applied, StateDisk } from "./disk.ts";
import { migrateFromFormat1, type Progress } from "./migration.ts";
import { classify, formatOf } from "./sqlite.ts";
import { readApplied, readMeta, requireSoundSchema, sealSchema } from "./state-image.ts";
import type { Layout } from "./table-sql.ts";

const META: Layout = {
  name: "meta",
  fields: ["name", "json"],
  columns: ["name", "json"],
  keyColumns: [],
  create: "CREATE TABLE IF NOT EXISTS meta (checksum INTEGER NOT NULL, name TEXT PRIMARY KEY, json TEXT NOT NULL);",
  insert: "INSERT OR REPLACE INTO meta VALUES (?, ?, ?)",
};

const MIB = 1024 * 1024;

export interface Budgets {
  /** Of rows kept in memory, for each table that keeps its recent rows. */
  recentBytes: number;
  /**
   * Of the pages that have changed or will, before a commit is due. Its last turn writes them all, so this bounds that
   * turn. They should fit SQLite's cache, or it has to read them back then.
   */
  commitBytes: number;
  /** Of rows written behind in one turn. */
  sliceBytes: number;
}

const BUDGETS: Budgets = { recentBytes: 16 * MIB, commitBytes: 12 * MIB, sliceBytes: MIB / 16 };

/** Whatever holds a part of the state in memory. */
export interface Unwritten {
  /** Gives SQLite what it lacks, and returns how much that was. It may stop once that is `maxBytes`. */
  writeBehind(maxBytes: number): number;
  /** The state has been closed, and may be replaced. */
  forget(): void;
}

const NOTHING_APPLIED: Applied = { index: 0, term: 0, time: 0, config: NO_CONFIG, logBytes: 0 };

export class KvStore {
  /** Saved in the same transaction as the data. */
  applied: Applied = NOTHING_APPLIED;
  /** Numbers that change too often for a row each time. Saved likewise. */
  counters: Record<string, number> = {};
  /** Called when the last hold ends. */
  onRelease: () => void = () => {};
  readonly budgets: Budgets;
  readonly #disk: StateDisk;
  readonly #unwritten: Unwritten[] = [];
  readonly #statements = new Map<string, Statement>();
  #db: Database | undefined;
  #holds = 0;
  #dirty = false;
  #isReading = false;
  #uncommittedBytes = 0;
  /** What would undo the running command, in the order of its changes. */
  #undo: (() => void)[] | undefined;

  constructor(disk: StateDisk, budgets = BUDGETS) {
    this.budgets = budgets;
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

  /** Creates the tables unless they exist, and migrates an older format. A crash leaves all of that done, or none. */
  define(tables: Layout[], onProgress?: Progress): void {
    const old = this.#connection;
    const create = (db: Database): void => {
      db.run([META, ...tables].map((table) => table.create).join(""));
      if (formatOf(db) < FORMAT_VERSION) db.run(`PRAGMA user_version = ${FORMAT_VERSION}`);
      sealSchema(db);
    };
    this.#endReading();
    if (formatOf(old) !== 1) {
      old.transaction(create)(old);
      return;
    }
    const fill = (db: Database): void => {
      create(db);
      migrateFromFormat1(old, db, [META, ...tables], onProgress);
    };
    this.#attach(this.#disk.rebuild(fill, () => this.close()));
  }

  enlist(part: Unwritten): void {
    this.#unwritten.push(part);
  }

  get<Row>(sql: string, ...bindings: SQLQueryBindings[]): Row | undefined {
    return (this.#reading(sql).get(...bindings) as Row | null) ?? undefined;
  }

  /** Rows one by one, for a caller that may stop early. It must finish before anything else runs. */
  iterate<Row>(sql: string, ...bindings: SQLQueryBindings[]): Iterable<Row> {
    return this.#reading(sql).iterate(...bindings) as Iterable<Row>;
  }

  run(sql: string, ...bindings: SQLQueryBindings[]): Changes {
    return this.#statement(sql).run(...bindings);
  }

  begin(): void {
    invariant(!this.held, "a held store is not written");
    if (this.#dirty) return;
    this.#endReading();
    this.run("BEGIN IMMEDIATE");
    this.#dirty = true;
  }

  /** If `change` throws an ApiError, the tables and counters are as they were. After any other, the store is unusable. */
  atomically<T>(change: () => T): T {
    const counters = { ...this.counters };
    const outer = this.#undo;
    const undo = outer ?? [];
    const known = undo.length;
    this.#undo = undo;
    try {
      return change();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      for (const step of undo.splice(known).reverse()) step();
      this.counters = counters;
      throw error;
    } finally {
      this.#undo = outer;
    }
  }

  /** Says how to undo a change that has just been made. */
  onRefusal(undo: () => void): void {
    this.#undo?.push(undo);
  }

  /** Says that such a change cannot be undone. */
  forbidRefusal(): void {
    this.onRefusal(() => invariant(false, "a command that has discarded rows is not refused"));
  }

  noteWritten(bytes: number): void {
    this.#uncommittedBytes += bytes;
  }

  /** How much has been applied since the last commit. From 1 on, it should be committed before any more is. */
  get fill(): number {
    return this.#uncommittedBytes / this.budgets.commitBytes;
  }

  /** Does one turn's share of a commit, and returns whether that was the last. */
  commitSlice(): boolean {
    let left = this.budgets.sliceBytes;
    for (const part of this.#unwritten) if (left > 0) left -= part.writeBehind(left);
    if (left > 0) this.commit();
    return left > 0;
  }

  commit(): void {
    this.#endReading();
    if (!this.#dirty) return;
    for (const part of this.#unwritten) part.writeBehind(Number.POSITIVE_INFINITY);
    this.#putMeta("applied", this.applied);
    this.#putMeta("counters", this.counters);
    this.run("COMMIT");
    this.#dirty = false;
    this.#uncommittedBytes = 0;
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
    for (const part of this.#unwritten) part.forget();
    this.#dirty = this.#isReading = false;
    this.#uncommittedBytes = 0;
    this.applied = NOTHING_APPLIED;
    this.counters = {};
  }

  get #connection(): Database {
    if (!this.#db) throw new StateClosedError();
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
    this.run(META.insert, checksumRow(row), ...row);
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
