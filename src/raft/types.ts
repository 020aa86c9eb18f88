/** The vocabulary of the consensus core. A peer is always named by its incarnation. */
import type { Config } from "./membership.ts";

export const EntryType = { command: 0, config: 1, noop: 2 } as const;
export type EntryType = (typeof EntryType)[keyof typeof EntryType];

export interface Position {
  index: number;
  term: number;
}

export interface LogEntry extends Position {
  type: EntryType;
  /** Steady time in milliseconds, stamped by the leader. Never lower than in the entry before. */
  time: number;
  data: Uint8Array;
}

/** A committed position, with all that Raft needs to go on from it without the entries before. */
export interface LogBase extends Position {
  time: number;
  config: Config;
}

export interface Vote {
  term: number;
  votedFor: string | null;
}

/** One atomic, durable change to the stored log, in the order of its fields. */
export interface LogWrite {
  vote?: Vote;
  base?: LogBase;
  truncateFrom?: number;
  entries: LogEntry[];
}

/** What was found on disk at start. */
export interface StoredLog {
  vote: Vote;
  base: Position;
  /** The first position of each term after the base. */
  termStarts: Position[];
  /** The last configuration known to be committed, then each one after it. */
  configs: Config[];
  lastIndex: number;
  lastTime: number;
  commitIndex: number;
}

/** Reads flushed entries `from` to `to`: at least one, and no more once `maxBytes` is reached. */
export type EntryReader = (from: number, to: number, maxBytes: number) => LogEntry[];

export interface Tuning {
  electionTimeoutMinMs: number;
  electionTimeoutMaxMs: number;
  heartbeatIntervalMs: number;
  maxAppendEntries: number;
}
