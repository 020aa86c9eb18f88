/** The core's view of the log: terms and configurations for all of it, entries for its newest part. */
import { invariant } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { type Config, decodeConfig, NO_CONFIG } from "./membership.ts";
import {
  type EntryReader,
  EntryType,
  type LogBase,
  type LogEntry,
  type LogWrite,
  type Position,
  type StoredLog,
} from "./types.ts";

export class Log {
  base: Position;
  lastIndex: number;
  lastTime: number;
  commitIndex: number;
  flushedIndex: number;
  readonly #read: EntryReader;
  #termStarts: Position[];
  #configs: Config[];
  /** Always ends at `lastIndex`, and holds everything that is not yet flushed. */
  #cache: LogEntry[] = [];
  #cacheBytes = 0;
  /** How far the log will be flushed once the write in flight ends. */
  #writtenIndex: number;
  #unwritten: Pick<LogWrite, "base" | "truncateFrom"> = {};

  constructor(stored: StoredLog, read: EntryReader) {
    this.base = stored.base;
    this.lastIndex = stored.lastIndex;
    this.lastTime = stored.lastTime;
    this.commitIndex = stored.commitIndex;
    this.flushedIndex = stored.lastIndex;
    this.#writtenIndex = stored.lastIndex;
    this.#termStarts = [...stored.termStarts];
    this.#configs = [...stored.configs];
    this.#read = read;
  }

  get lastTerm(): number {
    return this.#termStarts.at(-1)?.term ?? this.base.term;
  }

  /** A configuration takes effect as soon as it is in the log (dissertation 4.1). */
  get config(): Config {
    return this.#configs.at(-1) ?? NO_CONFIG;
  }

  get committedConfig(): Config {
    return this.#configs[0] ?? NO_CONFIG;
  }

  /** The last configuration but one. It has committed, even if a restart forgot that, or the last would not have begun. */
  get settledConfig(): Config {
    return this.#configs.at(-2) ?? this.config;
  }

  termAt(index: number): number | undefined {
    if (index < this.base.index || index > this.lastIndex) return undefined;
    return this.#termStarts.findLast((start) => start.index <= index)?.term ?? this.base.term;
  }

  /** The last index up to `position.index` whose term is no later than `position.term`; below the base if none is known. */
  lastAgreeable(position: Position): number {
    const firstLater = this.#termStarts.find((start) => start.term > position.term)?.index ?? this.lastIndex + 1;
    const bound = this.base.term > position.term ? this.base.index : firstLater;
    return Math.max(0, Math.min(position.index, bound - 1));
  }

  /** Entries `from` to `to`: at least one, and no more once `maxBytes` is reached. */
  slice(from: number, to: number, maxBytes: number): LogEntry[] {
    invariant(from > this.base.index && to <= this.lastIndex, "a slice lies inside the log");
    const cacheStart = this.lastIndex - this.#cache.length + 1;
    if (from < cacheStart) return this.#read(from, Math.min(to, cacheStart - 1), maxBytes);
    const entries: LogEntry[] = [];
    for (let index = from, bytes = 0; index <= to && bytes < maxBytes; index++) {
      const entry = this.#cache[index - cacheStart] as LogEntry;
      entries.push(entry);
      bytes += entry.data.length;
    }
    return entries;
  }

  append(entry: LogEntry): void {
    invariant(entry.index === this.lastIndex + 1 && entry.term >= this.lastTerm, "the log grows in order");
    if (entry.term > this.lastTerm) this.#termStarts.push({ index: entry.index, term: entry.term });
    if (entry.type === EntryType.config) this.#configs.push(decodeConfig(entry));
    this.#cache.push(entry);
    this.#cacheBytes += entry.data.length;
    this.lastIndex = entry.index;
    this.lastTime = Math.max(this.lastTime, entry.time);
  }

  /** Puts an entry at its index, in place of all from there on. Returns whether any had to go. */
  overwrite(entry: LogEntry): boolean {
    const replaces = entry.index <= this.lastIndex;
    if (replaces) this.truncateFrom(entry.index);
    this.append(entry);
    return replaces;
  }

  truncateFrom(index: number): void {
    invariant(index > this.commitIndex, "a committed entry is never removed");
    this.#uncache(Math.max(0, this.#cache.length - (this.lastIndex - index + 1)), this.#cache.length);
    this.#termStarts = this.#termStarts.filter((start) => start.index < index);
    this.#configs = this.#configs.filter((config, position) => position === 0 || config.index < index);
    this.lastIndex = index - 1;
    // A flush that is still running must not vouch for the entries that replace these.
    this.#writtenIndex = Math.min(this.#writtenIndex, this.lastIndex);
    this.flushedIndex = Math.min(this.flushedIndex, this.lastIndex);
    this.#unwritten.truncateFrom = Math.min(this.#unwritten.truncateFrom ?? index, index);
  }

  commitTo(index: number): void {
    if (index <= this.commitIndex) return;
    invariant(index <= this.lastIndex, "only entries in the log commit");
    this.commitIndex = index;
    while ((this.#configs[1]?.index ?? Number.POSITIVE_INFINITY) <= index) this.#configs.shift();
    this.#evict();
  }

  /** Forgets the entries up to `index`, which a snapshot with `config` covers. */
  compact(index: number, snapshot: LogBase): void {
    const term = this.termAt(index);
    if (term === undefined || index === this.base.index) return;
    invariant(index <= Math.min(this.commitIndex, this.flushedIndex, snapshot.index), "only settled entries are cut");
    this.#uncache(0, Math.max(0, this.#cache.length - (this.lastIndex - index)));
    this.#termStarts = this.#termStarts.filter((start) => start.index > index);
    this.base = { index, term };
    this.#unwritten.base = { index, term, time: snapshot.time, config: snapshot.config };
  }

  /** Starts again after a snapshot. That is on disk already, so its position counts as flushed. */
  reset({ index, term, time, config }: LogBase): void {
    invariant(index > this.commitIndex, "a snapshot never rewinds the log");
    this.#uncache(0, this.#cache.length);
    this.#termStarts = [];
    this.#configs = [config];
    this.base = { index, term };
    this.lastIndex = this.commitIndex = this.flushedIndex = this.#writtenIndex = index;
    this.lastTime = Math.max(this.lastTime, time);
    this.#unwritten = { base: { index, term, time, config }, truncateFrom: index + 1 };
  }

  /** What the disk lacks, up to `index`. */
  takeWrite(index: number): LogWrite {
    const entries = index > this.#writtenIndex ? this.slice(this.#writtenIndex + 1, index, LIMITS.windowBytes) : [];
    const write = { ...this.#unwritten, entries };
    this.#writtenIndex += entries.length;
    this.#unwritten = {};
    return write;
  }

  flushed(): void {
    this.flushedIndex = this.#writtenIndex;
    this.#evict();
  }

  /** Halves the cache once it is full, dropping only entries that are on disk and can no longer change. */
  #evict(): void {
    if (this.#cache.length <= LIMITS.logCacheEntries && this.#cacheBytes <= LIMITS.logCacheBytes) return;
    const unsettled = this.lastIndex - Math.min(this.commitIndex, this.flushedIndex);
    this.#uncache(0, Math.max(0, Math.min(this.#cache.length - unsettled, Math.ceil(this.#cache.length / 2))));
  }

  #uncache(from: number, to: number): void {
    for (const entry of this.#cache.splice(from, to - from)) this.#cacheBytes -= entry.data.length;
  }
}
