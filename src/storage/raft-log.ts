/** raft.db: loads and checks it, reads entries from it, and has it written. */
import type { Database } from "bun:sqlite";
import { existsSync } from "node:fs";
import { bisect } from "../bisect.ts";
import { DamageError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { type Config, decodeConfig, NO_CONFIG } from "../raft/membership.ts";
import type { LogBase, LogEntry, Position, StoredLog, Vote } from "../raft/types.ts";
import { checksumText } from "./checksum.ts";
import type { DataDir } from "./data-dir.ts";
import type { ClockNote, DiskWrite, FoundLog, Identity, LogDisk, OutboxRow, Salvage } from "./disk.ts";
import { LogFlusher } from "./log-flusher.ts";
import { entriesOf, type LogRow, ROWS_FROM } from "./log-rows.ts";
import { readOutbox } from "./outbox-rows.ts";
import { classify, formatOf, openDatabase, retireDatabase } from "./sqlite.ts";

/** Older entries are checked when they are read, so that a long log does not slow the start. */
const CHECKED_APPLIED_ENTRIES = 20_000;
const META_NAMES = ["identity", "vote", "base", "clock"];
const NO_BASE: LogBase = { index: 0, term: 0, time: 0, config: NO_CONFIG };

export class RaftLog implements LogDisk {
  readonly #dir: DataDir;
  readonly #flusher: LogFlusher;
  #connection: Database | undefined;

  constructor(dir: DataDir, isDiskBusy: () => boolean = () => false) {
    this.#dir = dir;
    this.#flusher = new LogFlusher(dir.log, isDiskBusy);
  }

  get #db(): Database {
    this.#connection ??= openDatabase(this.#dir.log, "log");
    return this.#connection;
  }

  load(appliedIndex: number): FoundLog | undefined {
    if (!existsSync(this.#dir.log)) return undefined;
    try {
      if (formatOf(this.#db) === 0) return undefined;
      const identity = this.#meta<Identity>("identity");
      if (!identity) throw new DamageError("log", "raft.db does not say which node it belongs to");
      this.#dir.throwIfMarked("log");
      return { identity, stored: this.#stored(appliedIndex), outbox: this.#outbox(), clock: this.#clockNote() };
    } catch (error) {
      throw asDamage(error);
    }
  }

  read = (from: number, to: number, maxBytes: number): LogEntry[] => {
    const entries: LogEntry[] = [];
    let bytes = 0;
    try {
      for (const entry of this.#entries(from, to)) {
        entries.push(entry);
        bytes += entry.data.length;
        if (bytes >= maxBytes) break;
      }
    } catch (error) {
      throw classify(error, "log");
    }
    return entries;
  };

  prepare(): Promise<void> {
    return this.#flusher.prepare();
  }

  write(write: DiskWrite): Promise<void> | undefined {
    return this.#flusher.write(write);
  }

  /** The entries after `index`, up to the first one that is missing or damaged. */
  salvage(index: number): Salvage {
    const salvage: Salvage = { identity: undefined, term: 0, entries: [], outbox: [], complete: false };
    if (!existsSync(this.#dir.log)) return salvage;
    untilDamage(() => {
      if (formatOf(this.#db) === 0) return;
      salvage.identity = this.#meta<Identity>("identity");
      salvage.term = this.#meta<Vote>("vote")?.term ?? 0;
      const lastIndex = Math.max(this.#lastIndex(), this.#meta<LogBase>("base")?.index ?? 0);
      for (const entry of this.#entries(index + 1, lastIndex)) salvage.entries.push(entry);
      salvage.complete = lastIndex >= index;
    });
    untilDamage(() => {
      for (const row of readOutbox(this.#db)) if (row) salvage.outbox.push(row);
    });
    return salvage;
  }

  setAside(index: number): Salvage {
    const salvage = this.salvage(index);
    this.#disconnect();
    retireDatabase(this.#dir.log);
    this.#dir.clearMark("log");
    return salvage;
  }

  async close(): Promise<void> {
    await this.#flusher.close();
    this.#disconnect();
  }

  #disconnect(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  /** A node that has lost some of these must not count as one that flushed them, so it is treated like any lost entry. */
  #outbox(): OutboxRow[] {
    return Array.from(readOutbox(this.#db), (row) => {
      if (row) return row;
      throw new DamageError("log", "raft.db is damaged: a row of its outbox is missing or fails its checksum");
    });
  }

  /** The node can run without its clock note, so a damaged note does not make the log count as damaged. */
  #clockNote(): ClockNote | undefined {
    try {
      return this.#meta<ClockNote>("clock");
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }

  #stored(appliedIndex: number): StoredLog {
    const { config, time, ...base } = this.#meta<LogBase>("base") ?? NO_BASE;
    const lastIndex = Math.max(base.index, this.#lastIndex());
    let lastTime = time;
    for (const entry of this.#entries(Math.max(base.index, appliedIndex - CHECKED_APPLIED_ENTRIES) + 1, lastIndex)) {
      lastTime = Math.max(lastTime, entry.time);
    }
    return {
      vote: this.#meta<Vote>("vote") ?? { term: 0, votedFor: null },
      base,
      termStarts: this.#termStarts(base, lastIndex),
      configs: [config, ...this.#configsAfter(Math.max(config.index, base.index))],
      lastIndex,
      lastTime,
      commitIndex: base.index,
    };
  }

  /** Terms only rise along the log, so each start is found by halving. */
  #termStarts(base: Position, lastIndex: number): Position[] {
    const starts: Position[] = [];
    for (let known = base; known.index < lastIndex && this.#entry(lastIndex).term > known.term; ) {
      const index = bisect(known.index + 1, lastIndex, (at) => this.#entry(at).term > known.term);
      known = { index, term: this.#entry(index).term };
      starts.push(known);
    }
    return starts;
  }

  #configsAfter(index: number): Config[] {
    return this.#db
      .query<{ idx: number }, [number]>("SELECT idx FROM entries WHERE type = 1 AND idx > ? ORDER BY idx")
      .all(index)
      .map(({ idx }) => decodeConfig(this.#entry(idx)));
  }

  #lastIndex(): number {
    return this.#db.query<{ last: number | null }, []>("SELECT max(idx) AS last FROM entries").get()?.last ?? 0;
  }

  #entry(index: number): LogEntry {
    return this.read(index, index, LIMITS.appendBytes)[0] as LogEntry;
  }

  *#entries(from: number, to: number): Generator<LogEntry> {
    let next = from;
    for (const row of from <= to ? this.#db.query<LogRow, [number]>(ROWS_FROM).iterate(from) : []) {
      const entries = entriesOf(row)?.filter(({ index }) => index >= from && index <= to) ?? [];
      if (entries[0]?.index !== next) break;
      yield* entries;
      next += entries.length;
      if (next > to) break;
    }
    if (next <= to) throw new DamageError("log", `raft.db is damaged: entry ${next} is missing or fails its checksum`);
  }

  #meta<T>(name: string): T | undefined {
    // The checksum does not cover a row's name. A damaged name would hide the vote, and the node could vote twice.
    const rows = this.#db.query<{ name: string; json: string; checksum: number }, []>("SELECT * FROM meta").all();
    const row = rows.find((candidate) => candidate.name === name);
    if (!row && rows.some((other) => !META_NAMES.includes(other.name))) {
      throw new DamageError("log", `raft.db has a damaged ${name}`);
    }
    if (!row) return undefined;
    if (checksumText(String(row.json)) !== row.checksum) throw new DamageError("log", `raft.db has a damaged ${name}`);
    return JSON.parse(row.json);
  }
}

function untilDamage(read: () => void): void {
  try {
    read();
  } catch (error) {
    const failure = asDamage(error);
    if (!(failure instanceof DamageError)) throw failure;
  }
}

/** These queries are fixed, so one that SQLite cannot prepare has met a damaged schema. */
function asDamage(error: unknown): unknown {
  const failure = classify(error, "log");
  if (!(failure instanceof Error) || failure.name !== "SQLiteError") return failure;
  return new DamageError("log", `raft.db is damaged: ${failure.message}`);
}
