/** What outlasts a node's process: the contents of its files, and how well the hardware under them works. */
import { FatalError } from "../../src/errors.ts";
import { type Config, decodeConfig, NO_CONFIG } from "../../src/raft/membership.ts";
import { EntryType, type LogBase, type LogEntry, type Position, type Vote } from "../../src/raft/types.ts";
import type { Applied, ClockNote, DiskWrite, Identity, OutboxRow, Snapshot } from "../../src/storage/disk.ts";
import type { Random } from "../support/random.ts";
import type { Process } from "./process.ts";

export const DISK_JOBS = [
  "writing the log",
  "flushing the log",
  "writing behind",
  "committing the state",
  "copying the state",
  "publishing its own snapshot",
  "storing a chunk",
  "publishing a received snapshot",
  "flushing the snapshot's name",
  "extracting the snapshot",
  "removing the state",
  "moving the new state into place",
] as const;

export type DiskJob = (typeof DISK_JOBS)[number];
export type DiskStep = `${"before" | "after"} ${DiskJob}` | `before ${"reading" | "hashing"}`;

/** Ends the code of a process that died in the middle of a turn. */
class Died extends Error {}

export class DiskFull extends FatalError {}

const STALL_POLL_MS = 10;
const SQLITE_HEADER_BYTES = 100;

export class LogFile {
  identity: Identity;
  clock: ClockNote | undefined;
  vote: Vote = { term: 0, votedFor: null };
  base: LogBase = { index: 0, term: 0, time: 0, config: NO_CONFIG };
  entries: LogEntry[] = [];
  outbox: OutboxRow[] = [];
  /** The base's configuration, and each later one. */
  configs: Config[] = [NO_CONFIG];
  /** The first entry that fails its checksum. */
  damagedAt: number | undefined;

  constructor(identity: Identity) {
    this.identity = identity;
  }

  get last(): Position {
    return this.entries.at(-1) ?? this.base;
  }

  termAt(index: number): number | undefined {
    return index === this.base.index ? this.base.term : this.entries[index - this.base.index - 1]?.term;
  }

  copy(): LogFile {
    return Object.assign(new LogFile(this.identity), this, { entries: [...this.entries], configs: [...this.configs] });
  }

  apply({ identity, clock, vote, base, truncateFrom, entries, outbox }: DiskWrite): void {
    if (outbox) this.outbox = [...this.outbox, ...outbox.rows].filter(({ id }) => id >= (outbox.dropBefore ?? 0));
    this.clock = clock ?? this.clock;
    this.identity = identity ?? this.identity;
    this.vote = vote ?? this.vote;
    this.base = base ?? this.base;
    if (base || truncateFrom !== undefined) {
      const { index: first, config } = this.base;
      const end = truncateFrom ?? Number.POSITIVE_INFINITY;
      this.entries = this.entries.filter(({ index }) => index > first && index < end);
      const later = this.configs.filter(({ index }) => index > Math.max(first, config.index) && index < end);
      this.configs = [config, ...later];
    }
    for (const entry of entries) {
      if (entry.index !== this.last.index + 1) throw new Error(`Entry ${entry.index} is written out of order`);
      this.entries.push(entry);
      if (entry.type === EntryType.config) this.configs.push(decodeConfig(entry));
    }
  }
}

export interface StateImage {
  bytes: Uint8Array;
  applied: Applied | undefined;
}

export interface SnapshotFile {
  snapshot: Snapshot;
  bytes: Uint8Array;
}

/** `log` and `snapshot` are what a process reads, which after a kill may be in the page cache alone. */
export class Drive {
  log: LogFile | undefined;
  /** What a power cut may bring back in place of each of them, until it is flushed. */
  readonly beneath: { log?: LogFile; snapshot?: SnapshotFile } = {};
  /** Every commit of state.db since it was last flushed. A power cut may go back to any of them. */
  states: StateImage[] = [];
  /** A node has marked the state for repair, or SQLite would refuse it. */
  stateDamaged = false;
  wipes = 0;
  /** A bit of the state was flipped, and nobody has noticed. */
  stateFlipped = false;
  snapshot: SnapshotFile | undefined;
  /** Set from damage to the snapshot until a new one has taken its place. */
  snapshotLost = false;
  latencyMs = 1;
  /** Added to each snapshot, so that a small state makes several chunks. */
  paddingBytes = 0;
  stalled = false;
  full = false;
  onStep: (step: DiskStep) => void = () => {};
  onLogWrite: (log: LogFile, write: DiskWrite) => void = () => {};
  readonly #random: Random;

  constructor(random: Random) {
    this.#random = random;
  }

  /** What is sure to outlast a power cut. */
  get durable(): Pick<Drive, "log" | "snapshot"> {
    return { log: this.log, snapshot: this.snapshot, ...this.beneath };
  }

  /** Whether the node is sure to come back from a restart as the member that it was. */
  get hasLog(): boolean {
    return this.durable.log !== undefined && this.log?.damagedAt === undefined;
  }

  /** Whether it is also sure to come back with a right state of its own. */
  get sound(): boolean {
    const { log } = this;
    const { snapshot } = this.durable;
    if (!log || !this.hasLog || this.snapshotLost || log.identity.diverged) return false;
    // A snapshot made from a state that a power cut has rewound may end before the log begins.
    return (snapshot?.snapshot.index ?? 0) >= log.base.index;
  }

  flush(...files: (keyof Drive["beneath"])[]): void {
    for (const file of files) delete this.beneath[file];
  }

  wipe(): void {
    this.wipes++;
    this.flush("log", "snapshot");
    this.log = this.snapshot = undefined;
    this.states = [];
    this.stateDamaged = this.stateFlipped = this.snapshotLost = false;
  }

  losePower(): void {
    this.states.length = this.#random.int(Math.min(1, this.states.length), this.states.length);
    if ("log" in this.beneath && this.#random.chance(0.8)) this.log = this.beneath.log;
    if ("snapshot" in this.beneath && this.#random.chance(0.8)) this.snapshot = this.beneath.snapshot;
    this.flush("log", "snapshot");
  }

  /** Flips a bit that is in use, anywhere past the file's header: in a row, an index or the list of tables. */
  flipStateBit(): void {
    const image = this.states.at(-1);
    if (!image) return;
    const bytes = new Uint8Array(image.bytes);
    let offset: number;
    do offset = this.#random.int(SQLITE_HEADER_BYTES, bytes.length - 1);
    while (bytes[offset] === 0);
    // Most of a small image is its schema, so every other flip is aimed at the fields that follow a namespace.
    const row = Buffer.from(bytes.buffer).indexOf("tenant:", this.#random.int(0, bytes.length - 1));
    if (row >= 0 && this.#random.chance(0.5)) offset = Math.min(bytes.length - 1, row + this.#random.int(16, 48));
    bytes[offset] = (bytes[offset] as number) ^ (1 << this.#random.int(0, 7));
    this.states = [{ ...image, bytes }];
    this.stateFlipped = true;
  }

  deleteSnapshot(): void {
    if (!this.snapshot) return;
    this.flush("snapshot");
    this.snapshot = undefined;
    this.snapshotLost = true;
  }

  damageLog(): void {
    if (this.log) this.log.damagedAt = this.#random.int(this.log.base.index, this.log.last.index);
  }

  damageSnapshot(): void {
    if (!this.snapshot) return;
    const { bytes } = this.snapshot;
    const offset = this.#random.int(0, bytes.length - 1);
    bytes[offset] = (bytes[offset] as number) + 1;
    this.snapshotLost = true;
  }

  requireRoom(): void {
    if (this.full) throw new DiskFull("The disk is full");
  }

  /** A job takes effect at one moment and is reported at a later one, and its process may die before either. */
  /** As `perform`, for a job that blocks the event loop: a crash can come before or after it, but nothing else can. */
  performAtOnce<T>(process: Process, job: DiskJob, effect: () => T): T {
    const reach = (step: DiskStep): void => {
      if (process.alive) this.onStep(step);
      if (!process.alive) throw new Died();
    };
    reach(`before ${job}`);
    const result = effect();
    reach(`after ${job}`);
    return result;
  }

  perform<T>(process: Process, job: DiskJob | "reading" | "hashing", effect: () => T): Promise<T> {
    // A write to the log is two jobs, which share the latency.
    const delayMs = (): number => (this.#random.next() * this.latencyMs) / (job.endsWith("the log") ? 4 : 2);
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        if (this.stalled) {
          process.after(STALL_POLL_MS, "disk", attempt);
          return;
        }
        this.onStep(`before ${job}`);
        if (!process.alive) return;
        try {
          const writes = job !== "reading" && job !== "hashing";
          if (writes) this.requireRoom();
          const result = effect();
          if (writes) this.onStep(`after ${job}`);
          process.after(delayMs(), "disk", () => resolve(result));
        } catch (error) {
          reject(error);
        }
      };
      process.after(delayMs(), "disk", attempt);
    });
  }
}
