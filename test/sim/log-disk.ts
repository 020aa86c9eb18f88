/** raft.db, on a simulated drive. */
import { DamageError } from "../../src/errors.ts";
import type { LogEntry } from "../../src/raft/types.ts";
import type { DiskWrite, FoundLog, LogDisk, Salvage } from "../../src/storage/disk.ts";
import type { Random } from "../support/random.ts";
import { type Drive, LogFile } from "./drive.ts";
import type { Process } from "./process.ts";

/** Some writes to a drive this fast are made on the event loop. */
const FAST_MS = 5;
const ON_LOOP_CHANCE = 0.5;

export class SimLogDisk implements LogDisk {
  readonly #drive: Drive;
  readonly #process: Process;
  readonly #random: Random;
  #writing = false;

  constructor(drive: Drive, process: Process, random: Random) {
    this.#random = random;
    this.#drive = drive;
    this.#process = process;
  }

  load(): FoundLog | undefined {
    if (!this.#drive.log) return undefined;
    const { identity, clock, vote, base, entries, configs, last, damagedAt, outbox } = this.#drive.log;
    if (damagedAt !== undefined) throw new DamageError("log", `raft.db is damaged at entry ${damagedAt}`);
    const stored = {
      vote,
      base: { index: base.index, term: base.term },
      termStarts: entries.filter(({ term }, offset) => term > (entries[offset - 1] ?? base).term),
      configs: [...configs],
      lastIndex: last.index,
      lastTime: Math.max(base.time, entries.at(-1)?.time ?? 0),
      commitIndex: base.index,
    };
    return { identity: { ...identity }, stored, clock, outbox: [...outbox] };
  }

  read = (from: number, to: number, maxBytes: number): LogEntry[] => {
    const { log } = this.#drive;
    if (!log || from <= log.base.index || to > log.last.index) throw new Error(`raft.db lacks ${from} to ${to}`);
    let bytes = 0;
    return log.entries.slice(from - log.base.index - 1, to - log.base.index).filter(({ data }) => {
      bytes += data.length;
      return bytes - data.length < maxBytes;
    });
  };

  write(write: DiskWrite): Promise<void> | undefined {
    if (this.#writing) throw new Error("Two writes to raft.db overlap");
    const [drive, process] = [this.#drive, this.#process];
    const store = (): void => {
      drive.requireRoom();
      if (!("log" in drive.beneath)) drive.beneath.log = drive.log?.copy();
      if (write.identity) drive.log ??= new LogFile(write.identity);
      if (!drive.log) throw new Error("The first write to raft.db names no identity");
      drive.onLogWrite(drive.log, write);
      drive.log.apply(write);
    };
    const flush = (): void => drive.flush("log");
    if (!drive.stalled && drive.latencyMs <= FAST_MS && this.#random.chance(ON_LOOP_CHANCE)) {
      drive.performAtOnce(process, "writing the log", store);
      drive.performAtOnce(process, "flushing the log", flush);
      return undefined;
    }
    this.#writing = true;
    return drive.perform(process, "writing the log", store).then(async () => {
      await drive.perform(process, "flushing the log", flush);
      this.#writing = false;
    });
  }

  setAside(index: number): Salvage {
    const { log } = this.#drive;
    this.#drive.log = undefined;
    this.#drive.flush("log");
    if (!log) return { identity: undefined, term: 0, entries: [], outbox: [], complete: false };
    const { identity, vote, base, last, damagedAt = 0 } = log;
    const end = damagedAt > index ? damagedAt : last.index + 1;
    const entries = index < base.index ? [] : log.entries.filter((entry) => entry.index > index && entry.index < end);
    return { identity, term: vote.term, entries, outbox: log.outbox, complete: index + entries.length === last.index };
  }
}
