/**
 * Where points are kept. A tag set's points lie in chunks, in the order of their places, and no two chunks overlap. The
 * newest are its tail, which is never empty and is a part of the tag set's own row. That row is written behind, so most
 * points are recorded without a call to SQLite.
 */
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { Effort } from "../collections/effort.ts";
import { countOf, type Piece, type Place, since } from "./chunks.ts";

/** As a piece, it is its tail. */
export interface TagSet extends Piece {
  series: number;
  tags: string;
  id: number;
  /** The times of its first and last points. */
  oldest: number;
  newest: number;
}

export interface Chunk extends Piece {
  tagSet: number;
}

const PIECE_COLUMNS = { time: "time INTEGER NOT NULL", rank: "rank INTEGER NOT NULL", text: "points TEXT NOT NULL" };

export class PointTables {
  readonly tagSets: Table<TagSet>;
  readonly chunks: Table<Chunk>;

  constructor(store: KvStore) {
    this.tagSets = new Table<TagSet>(store, {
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
    this.chunks = new Table<Chunk>(store, {
      name: "series_chunks",
      columns: { tagSet: "tag_set INTEGER NOT NULL", ...PIECE_COLUMNS },
      indexes: { place: "(tag_set, time, rank)" },
      mayWait: (before, after) => before.time === after.time && before.rank === after.rank,
    });
  }

  /** In the order of their texts. */
  tagSetsAfter(series: number, tags: string, limit: number): Stored<TagSet>[] {
    return [
      ...this.tagSets.search("key", "WHERE series = ? AND tags > ? ORDER BY tags LIMIT ?", [series, tags, limit]),
    ];
  }

  /** The one with the series' oldest point. */
  oldestTagSet(series: number): Stored<TagSet> | undefined {
    return this.tagSets.first("age", "WHERE series = ? ORDER BY oldest, id LIMIT 1", [series]);
  }

  firstChunk({ id }: TagSet): Stored<Chunk> | undefined {
    return this.chunks.first("place", "WHERE tag_set = ? ORDER BY time, rank LIMIT 1", [id]);
  }

  /** The last that begins at or before a place. */
  chunkAt({ id }: TagSet, { time, rank }: Place): Stored<Chunk> | undefined {
    const clause = "WHERE tag_set = ? AND (time, rank) <= (?, ?) ORDER BY time DESC, rank DESC LIMIT 1";
    return this.chunks.first("place", clause, [id, time, rank]);
  }

  /** Those that begin after a place, and before the time `to`. */
  chunksAfter({ id }: TagSet, { time, rank }: Place, to: number, limit: number): Stored<Chunk>[] {
    const clause = "WHERE tag_set = ? AND (time, rank) > (?, ?) AND time < ? ORDER BY time, rank LIMIT ?";
    return [...this.chunks.search("place", clause, [id, time, rank, to, limit])];
  }

  /** Removes its points before `time`, as far as the effort goes. The tag set goes with its last point. */
  removeBefore(set: Stored<TagSet>, time: number, effort: Effort): { points: number; isGone: boolean } {
    let points = 0;
    let chunk = this.firstChunk(set);
    while (chunk && chunk.time < time && !effort.isSpent) {
      const rest = since(chunk, time);
      points += countOf(chunk.text) - countOf(rest?.text ?? "");
      effort.spend(chunk.text.length);
      if (rest) this.chunks.put(chunk, { tagSet: set.id, ...rest });
      else this.chunks.delete(chunk);
      chunk = this.firstChunk(set);
    }
    effort.spend(set.tags.length + set.text.length);
    const tail = chunk ? set : since(set, time);
    if (tail) this.tagSets.put(set, { ...set, ...tail, oldest: (chunk ?? tail).time });
    else this.tagSets.delete(set);
    return { points: points + countOf(set.text) - countOf(tail?.text ?? ""), isGone: !tail };
  }

  /** Removes what a deleted series has left, as far as the effort goes. */
  clear(series: number, effort: Effort): void {
    while (!effort.isSpent) {
      const set = this.oldestTagSet(series);
      if (!set) return;
      this.removeBefore(set, Number.POSITIVE_INFINITY, effort);
    }
  }
}

/** Whether any point comes before its tail. */
export function mayHaveChunks({ oldest, time, rank }: TagSet): boolean {
  return oldest < time || rank > 0;
}
