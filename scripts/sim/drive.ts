/** What outlasts a node's process: the contents of its files, and how well the hardware under them works. */
import { FatalError } from "../../src/errors.ts";
import { type Config, decodeConfig, NO_CONFIG } from "../../src/raft/membership.ts";
import { EntryType, type LogBase, type LogEntry, type Position, type Vote } from "../../src/raft/types.ts";
import type { Applied, DiskWrite, Identity, Snapshot } from "../../src/storage/disk.ts";
import type { Random } from "../support/random.ts";
import type { Process } from "./process.ts";

export const DISK_JOBS = [
  "writing the log",
  "copying the state",
  "publishing its own snapshot",
  "storing a chunk",
  "publishing a received snapshot",
  "extracting the snapshot",
  "removing the state",
  "moving the new state into place",
] as const;

export type DiskJob = (typeof DISK_JOBS)[number];
export type DiskStep = `${"before" | "after"} ${DiskJob}` | `before ${"reading" | "hashing"}`;

export class DiskFull extends FatalError {}

const STALL_POLL_MS = 10;

export class LogFile {
  identity: Identity;
  vote: Vote = { term: 0, votedFor: null };
  base: LogBase = { index: 0, term: 0, time: 0, config: NO_CONFIG };
  entries: LogEntry[] = [];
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

  apply({ identity, vote, base, truncateFrom, entries }: DiskWrite): void {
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

export class Drive {
  log: LogFile | undefined;
  /** Every commit of state.db since it was last flushed. A power cut may go back to any of them. */
  states: StateImage[] = [];
  stateDamaged = false;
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

  /** Whether the node is sure to come back from a restart as the member that it was. */
  get sound(): boolean {
    if (!this.log || this.log.damagedAt !== undefined || this.snapshotLost) return false;
    // A snapshot made from a state that a power cut has rewound may end before the log begins.
    return (this.snapshot?.snapshot.index ?? 0) >= this.log.base.index;
  }

  wipe(): void {
    this.log = this.snapshot = undefined;
    this.states = [];
    this.stateDamaged = this.snapshotLost = false;
  }

  losePower(): void {
    this.states.length = this.#random.int(Math.min(1, this.states.length), this.states.length);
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
  perform<T>(process: Process, job: DiskJob | "reading" | "hashing", effect: () => T): Promise<T> {
    const delayMs = (): number => (this.#random.next() * this.latencyMs) / 2;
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
