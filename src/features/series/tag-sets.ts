/**
 * The rows of tag sets. Each holds its tail: its newest points, of which there is always at least one.
 *
 * A write often has one point for each of many tag sets, and making a new row for each would be most of its cost. So
 * points that only lengthen a tail are gathered in memory, and join their row at the next commit. That must make no
 * difference to the state. It makes none, because every row that is read here is given with its gathered points, and a
 * tail gathers only as many as its row would have taken.
 */
import { invariant } from "../../errors.ts";
import { type Cargo, cargo } from "../../fsm/cargo.ts";
import type { KvStore, Unwritten } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import { CHUNK_POINTS, countOf, PIECE_COLUMNS, type Piece, POINT_CHARS, type Points, pack } from "./chunks.ts";

/** As a piece, it is its tail. */
export interface TagSet extends Piece {
  series: number;
  tags: string;
  id: number;
  /** The times of its first and last points. */
  oldest: number;
  newest: number;
}

/** The points that a row has yet to be given. */
export interface Gathered extends Points {
  readonly series: number;
  readonly tags: string;
  /** The time of the tag set's last point, these included. */
  newest: number;
  /** How many more its tail may take. */
  room: number;
}

/** Tails may grow longer by up to this, so that tag sets that are written together do not all fill a chunk at once. */
const STAGGER = 16;
/** A row that grows may move, so each is counted as a page to be written. */
const PAGE_BYTES = 4096;
/** Past this, a commit ends the gathering for every tag set, until each is written again. */
const GATHERING_BYTES = 32 * 1024 * 1024;
const BYTES_PER_GATHERED = 600;

export class TagSets implements Unwritten {
  readonly layout: Table<TagSet>["layout"];
  readonly cargo: Cargo;
  readonly #store: KvStore;
  readonly #rows: Table<TagSet>;
  /** By series and tags. */
  readonly #gathered = new Map<number, Map<string, Gathered>>();
  /** All that hold points are in here. So may others be. */
  readonly #unwritten = new Set<Gathered>();
  #bytes = 0;

  constructor(store: KvStore) {
    this.#store = store;
    // Before the table does, since a commit goes in this order, and must pass these points on first.
    store.enlist(this);
    this.#rows = new Table<TagSet>(store, {
      name: "series_tag_sets",
      columns: {
        series: "series INTEGER NOT NULL",
        tags: "tags TEXT NOT NULL",
        id: "id INTEGER NOT NULL",
        oldest: "oldest INTEGER NOT NULL",
        newest: "newest INTEGER NOT NULL",
        ...PIECE_COLUMNS,
      },
      key: ["series", "tags"],
      indexes: { age: "(series, oldest, id)" },
      keepsRecent: true,
      mayWait: (before, after) => before.oldest === after.oldest,
    });
    this.layout = this.#rows.layout;
    const settle = (): void => {
      this.writeBehind(Number.POSITIVE_INFINITY);
      this.forget();
    };
    this.cargo = cargo({ table: this.#rows, by: "owner", order: ["series", "tags"], settle });
  }

  find(series: number, tags: string): TagSet | undefined {
    const row = this.#rows.find(series, tags);
    return row && this.#whole(row);
  }

  /** In the order of their texts. */
  after(series: number, tags: string, limit: number): TagSet[] {
    const clause = "WHERE series = ? AND tags > ? ORDER BY tags LIMIT ?";
    return Array.from(this.#rows.search("key", clause, [series, tags, limit]), (row) => this.#whole(row));
  }

  /** The one with the series' oldest point. */
  oldest(series: number): TagSet | undefined {
    const row = this.#rows.first("age", "WHERE series = ? ORDER BY oldest, id LIMIT 1", [series]);
    return row && this.#whole(row);
  }

  insert(set: TagSet): void {
    this.#rows.insert(set);
    this.#gatherFor(set);
  }

  update(set: TagSet): void {
    this.#rows.put(this.#require(set), set);
    this.#gatherFor(set);
  }

  delete(set: TagSet): void {
    this.#rows.delete(this.#require(set));
    this.#replace(set, undefined);
  }

  /** Only a tag set that was written lately has one. */
  gatheredOf(series: number, tags: string): Gathered | undefined {
    return this.#gathered.get(series)?.get(tags);
  }

  /** The points from `start` up to `end` must have room, and belong behind the newest. */
  append(gathered: Gathered, points: Points, start: number, end: number): void {
    const { times, values, newest } = gathered;
    if (times.length === 0) {
      this.#unwritten.add(gathered);
      this.#store.noteWritten(PAGE_BYTES);
    }
    for (let at = start; at < end; at++) {
      times.push(points.times[at] as number);
      values.push(points.values[at] as number);
    }
    gathered.newest = points.times[end - 1] as number;
    gathered.room -= end - start;
    this.#store.onRefusal(() => {
      times.length = values.length = times.length - (end - start);
      gathered.newest = newest;
      gathered.room += end - start;
    });
  }

  writeBehind(maxBytes: number): number {
    let bytes = 0;
    for (const gathered of this.#unwritten) {
      if (bytes >= maxBytes) return bytes;
      this.#unwritten.delete(gathered);
      if (gathered.times.length === 0 || gathered !== this.gatheredOf(gathered.series, gathered.tags)) continue;
      const row = this.#require(gathered);
      this.#rows.put(row, this.#whole(row));
      bytes += gathered.tags.length + gathered.times.length * POINT_CHARS + BYTES_PER_GATHERED;
      gathered.times.length = gathered.values.length = 0;
    }
    if (this.#bytes > GATHERING_BYTES) this.forget();
    return bytes;
  }

  forget(): void {
    this.#gathered.clear();
    this.#unwritten.clear();
    this.#bytes = 0;
  }

  #require({ series, tags }: Pick<TagSet, "series" | "tags">): Stored<TagSet> {
    const row = this.#rows.find(series, tags);
    invariant(row, "a tag set that is changed exists");
    return row;
  }

  #whole(row: TagSet): TagSet {
    const { series, tags, id, oldest, time, rank, text } = row;
    const gathered = this.gatheredOf(series, tags);
    if (!gathered?.times.length) return row;
    return { series, tags, id, oldest, newest: gathered.newest, time, rank, text: text + pack(gathered) };
  }

  #gatherFor(set: TagSet): void {
    const { series, tags, newest } = set;
    // Replicas commit at different entries, and an observer must see the same on all of them.
    if (this.#rows.observer) return;
    this.#replace(set, { series, tags, newest, room: tailPointsOf(set) - countOf(set.text), times: [], values: [] });
  }

  #replace({ series, tags }: TagSet, next: Gathered | undefined): void {
    const previous = this.gatheredOf(series, tags);
    const place = (gathered: Gathered | undefined): void => {
      const own = this.#gathered.getOrInsertComputed(series, () => new Map());
      const before = own.size;
      if (gathered) own.set(tags, gathered);
      else own.delete(tags);
      this.#bytes += (own.size - before) * (BYTES_PER_GATHERED + tags.length);
      if (own.size === 0) this.#gathered.delete(series);
    };
    place(next);
    this.#store.onRefusal(() => place(previous));
  }
}

/** The most points that its tail holds. */
export function tailPointsOf({ id }: TagSet): number {
  return CHUNK_POINTS + (id % STAGGER);
}

/** False if no point comes before its tail. */
export function mayHaveChunks({ oldest, time, rank }: TagSet): boolean {
  return oldest < time || rank > 0;
}
