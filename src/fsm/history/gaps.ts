/** The runs of seqs that no change has. A shard skips ahead when it takes a tenant from one that has counted further. */
import { bisect } from "../../bisect.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { Layout } from "../../storage/table-sql.ts";

/** It holds the seqs above `after`, up to `through`. `skipped` counts those of all the gaps before it. */
type Gap = { after: number; through: number; skipped: number };

export class Gaps {
  readonly layout: Layout;
  readonly #table: Table<Gap>;
  /** In order, with at least one change between any two. */
  #all: Stored<Gap>[] = [];

  constructor(store: KvStore) {
    this.#table = new Table<Gap>(store, {
      name: "history_gaps",
      columns: {
        after: "after_seq INTEGER PRIMARY KEY",
        through: "through_seq INTEGER NOT NULL",
        skipped: "skipped INTEGER NOT NULL",
      },
    });
    this.layout = this.#table.layout;
  }

  /** Of the last gap, or 0. */
  get end(): number {
    return this.#all.at(-1)?.through ?? 0;
  }

  reload(): void {
    this.#all = [...this.#table.scan("ORDER BY after_seq", [])];
  }

  /** The command can no longer be refused. */
  add(after: number, through: number): void {
    const last = this.#all.at(-1);
    const joined = last?.through === after ? this.#all.pop() : undefined;
    const skipped = last ? last.skipped + last.through - last.after : 0;
    const gap = joined ? { after: joined.after, through, skipped: joined.skipped } : { after, through, skipped };
    this.#table.put(joined, gap);
    this.#all.push(gap as Stored<Gap>);
  }

  /** Forgets those that end at or before the floor. */
  cut(floor: number): void {
    const passed = bisect(0, this.#all.length, (at) => (this.#all[at] as Gap).through > floor);
    for (const gap of this.#all.splice(0, passed)) this.#table.delete(gap);
  }

  /** The seq that the first change after this one has, or will have. */
  next(seq: number): number {
    return Math.max(seq, this.#lastBefore(seq + 1)?.through ?? 0) + 1;
  }

  /** The seq of the last change up to this one. */
  previous(seq: number): number {
    const gap = this.#lastBefore(seq);
    return gap && seq <= gap.through ? gap.after : seq;
  }

  /** How many changes lie above `after`, up to `through`. */
  count(after: number, through: number): number {
    return through - this.#skippedUpTo(through) - (after - this.#skippedUpTo(after));
  }

  #skippedUpTo(seq: number): number {
    const gap = this.#lastBefore(seq);
    return gap ? gap.skipped + Math.min(seq, gap.through) - gap.after : (this.#all[0]?.skipped ?? 0);
  }

  /** The last that begins at or before a seq. */
  #lastBefore(seq: number): Gap | undefined {
    const all = this.#all;
    return all.length === 0 ? undefined : all[bisect(0, all.length, (at) => (all[at] as Gap).after >= seq) - 1];
  }
}
