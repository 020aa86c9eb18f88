/** What a node needs from its disk. `FileDisk` provides it for real, and the simulator in memory. */
import type { Database } from "bun:sqlite";
import type { EntryReader, LogBase, LogEntry, LogWrite, StoredLog } from "../raft/types.ts";

/** Who a log belongs to. */
export interface Identity {
  /** Empty after a restore, until the node is first started. */
  nodeId: string;
  incarnation: string;
  clusterId: string | null;
  /** The index of a configuration that lists this node as removed. */
  removedAt: number | null;
  /** The state is known to differ from the majority's, and must be replaced before it is served. */
  diverged: boolean;
}

/** Steady time and this node's wall clock at one moment, from which a restart tells how long the node was down. */
export interface ClockNote {
  time: number;
  wall: number;
}

/** Writes that the log has yet to order. Only the feature that took them can read the text. */
export interface OutboxRow {
  id: number;
  text: string;
}

export interface OutboxWrite {
  rows: OutboxRow[];
  /** The rows with lower ids go. */
  dropBefore?: number;
}

export interface DiskWrite extends LogWrite {
  outbox?: OutboxWrite;
  identity?: Identity;
  clock?: ClockNote;
}

export interface FoundLog {
  identity: Identity;
  stored: StoredLog;
  outbox: OutboxRow[];
  clock?: ClockNote;
}

/** The last entry that a copy of the state includes. */
export interface Applied extends LogBase {
  /** The size of all entries up to here, which tells how much the log has grown since a snapshot. */
  logBytes: number;
}

export interface Snapshot extends Applied {
  /** Of the file, in bytes. */
  size: number;
}

/** What could still be read from a damaged log. */
export interface Salvage {
  identity: Identity | undefined;
  term: number;
  entries: LogEntry[];
  outbox: OutboxRow[];
  /** Nothing after the given index is missing. */
  complete: boolean;
}

export interface LogDisk {
  /** Undefined if there is no log. Throws a DamageError unless all after `appliedIndex` is intact. */
  load(appliedIndex: number): FoundLog | undefined;
  read: EntryReader;
  /** The write is durable once this resolves, or at once if there is no promise. One at a time. */
  write(write: DiskWrite): Promise<void> | undefined;
  /** Moves the log out of the way, leaving none, and returns the intact entries that follow `index`. */
  setAside(index: number): Salvage;
}

/** Commits the state and stops changing it until the returned function is called. */
export type Hold = () => () => void;

export interface StateDisk {
  /** Creates an empty database if there is none. Throws a DamageError if it cannot be trusted. */
  open(): Database;
  /** Moves the state, which must be closed, out of the way, leaving none. */
  setAside(): void;
  /** Replaces the state with the latest snapshot, between `close` and `attach`, in one turn. Rejects on damage. */
  install(close: () => void, attach: (db: Database) => void): Promise<void>;
  /** Has `fill` write a new database, which replaces the state once it is whole and `close` has been called. Opens that. */
  rebuild(fill: (db: Database) => void, close: () => void): Database;
  /** Told of each commit, so that it can do its upkeep. */
  committed(hold: Hold): void;
  /** Hashes the state as last committed. It may change again once `onPinned` has been called. Rejects on damage. */
  hash(onPinned: () => void): Promise<string>;
}

export interface SnapshotReader {
  read(offset: number, length: number): Promise<Uint8Array>;
  close(): void;
}

export interface SnapshotWriter {
  append(bytes: Uint8Array): Promise<void>;
  /** Checks the file and makes it durable, and the latest unless a newer one exists. Rejects on damage. */
  finish(): Promise<void>;
  abort(): void;
}

export interface SnapshotDisk {
  latest(): Snapshot | undefined;
  /** Makes a durable snapshot of the state as last committed. Rejects if that is damaged. */
  create(): Promise<void>;
  /** Reads the latest snapshot through, and forgets it if it is damaged or gone. */
  check(): Promise<void>;
  /** The latest snapshot's bytes, which stay readable after a newer one replaces it. Throws if it is gone. */
  read(): SnapshotReader;
  receive(): SnapshotWriter;
}

export interface Disk {
  log: LogDisk;
  state: StateDisk;
  snapshots: SnapshotDisk;
  /** Makes durable all that an earlier process left. Call it before anything is read. */
  flushFound(): void;
}
