/** raft.db, on a simulated drive. */
import { DamageError } from "../../src/errors.ts";
import type { LogEntry } from "../../src/raft/types.ts";
import type { DiskWrite, FoundLog, LogDisk, Salvage } from "../../src/storage/disk.ts";
import { type Drive, LogFile } from "./drive.ts";
import type { Process } from "./process.ts";

export class SimLogDisk implements LogDisk {
  readonly #drive: Drive;
  readonly #process: Process;
  #writing = false;

  constructor(drive: Drive, process: Process) {
    this.#drive = drive;
    this.#process = process;
  }

  load(): FoundLog | undefined {
    if (!this.#drive.log) return undefined;
    const { identity, clock, vote, base, entries, configs, last, damagedAt } = this.#drive.log;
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
    return { identity: { ...identity }, stored, clock };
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

  async write(write: DiskWrite): Promise<void> {
    if (this.#writing) throw new Error("Two writes to raft.db overlap");
    const drive = this.#drive;
    this.#writing = true;
    await drive.perform(this.#process, "writing the log", () => {
      if (!("log" in drive.beneath)) drive.beneath.log = drive.log?.copy();
      if (write.identity) drive.log ??= new LogFile(write.identity);
      if (!drive.log) throw new Error("The first write to raft.db names no identity");
      drive.onLogWrite(drive.log, write);
      drive.log.apply(write);
    });
    await drive.perform(this.#process, "flushing the log", () => drive.flush("log"));
    this.#writing = false;
  }

  setAside(index: number): Salvage {
    const { log } = this.#drive;
    this.#drive.log = undefined;
    this.#drive.flush("log");
    if (!log) return { identity: undefined, term: 0, entries: [], complete: false };
    const { identity, vote, base, last, damagedAt = 0 } = log;
    const end = damagedAt > index ? damagedAt : last.index + 1;
    const entries = index < base.index ? [] : log.entries.filter((entry) => entry.index > index && entry.index < end);
    return { identity, term: vote.term, entries, complete: index + entries.length === last.index };
  }
}
