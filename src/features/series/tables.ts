/**
 * Where points are kept. A tag set's newest points are the tail in its own row. The others lie in chunks, in the order
 * of their places, and no two chunks overlap.
 */
import { type Cargo, cargo } from "../../fsm/cargo.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { Effort } from "../collections/effort.ts";
import { countOf, PIECE_COLUMNS, type Piece, type Place, since } from "./chunks.ts";
import { type TagSet, TagSets } from "./tag-sets.ts";

export interface Chunk extends Piece {
  series: number;
  tagSet: number;
}

export class PointTables {
  readonly tagSets: TagSets;
  readonly chunks: Table<Chunk>;

  constructor(store: KvStore) {
    this.tagSets = new TagSets(store);
    this.chunks = new Table<Chunk>(store, {
      name: "series_chunks",
      columns: { series: "series INTEGER NOT NULL", tagSet: "tag_set INTEGER NOT NULL", ...PIECE_COLUMNS },
      indexes: { place: "(series, tag_set, time, rank)" },
      mayWait: (before, after) => before.time === after.time && before.rank === after.rank,
    });
  }

  get cargo(): Cargo[] {
    const chunks = cargo({
      table: this.chunks,
      by: "owner",
      index: "place",
      order: ["series", "tagSet", "time", "rank"],
    });
    return [this.tagSets.cargo, chunks];
  }

  firstChunk({ series, id }: TagSet): Stored<Chunk> | undefined {
    return this.chunks.first("place", "WHERE series = ? AND tag_set = ? ORDER BY time, rank LIMIT 1", [series, id]);
  }

  /** The last that begins at or before a place. */
  chunkAt({ series, id }: TagSet, { time, rank }: Place): Stored<Chunk> | undefined {
    const clause = "WHERE series = ? AND tag_set = ? AND (time, rank) <= (?, ?) ORDER BY time DESC, rank DESC LIMIT 1";
    return this.chunks.first("place", clause, [series, id, time, rank]);
  }

  /** Those that begin after a place, and before the time `to`. */
  chunksAfter({ series, id }: TagSet, { time, rank }: Place, to: number, limit: number): Stored<Chunk>[] {
    const clause =
      "WHERE series = ? AND tag_set = ? AND (time, rank) > (?, ?) AND time < ? ORDER BY time, rank LIMIT ?";
    return [...this.chunks.search("place", clause, [series, id, time, rank, to, limit])];
  }

  /** Removes its points before `time`, as far as the effort goes. The tag set goes with its last point. */
  removeBefore(set: TagSet, time: number, effort: Effort): { points: number; isGone: boolean } {
    let points = 0;
    let chunk = this.firstChunk(set);
    while (chunk && chunk.time < time && !effort.isSpent) {
      const rest = since(chunk, time);
      points += countOf(chunk.text) - countOf(rest?.text ?? "");
      effort.spend(chunk.text.length);
      if (rest) this.chunks.put(chunk, { series: set.series, tagSet: set.id, ...rest });
      else this.chunks.delete(chunk);
      chunk = this.firstChunk(set);
    }
    effort.spend(set.tags.length + set.text.length);
    const tail = chunk ? set : since(set, time);
    if (tail) this.tagSets.update({ ...set, ...tail, oldest: (chunk ?? tail).time });
    else this.tagSets.delete(set);
    return { points: points + countOf(set.text) - countOf(tail?.text ?? ""), isGone: !tail };
  }

  /** Removes what a deleted series has left, as far as the effort goes. */
  clear(series: number, effort: Effort): void {
    while (!effort.isSpent) {
      const set = this.tagSets.oldest(series);
      if (!set) return;
      this.removeBefore(set, Number.POSITIVE_INFINITY, effort);
    }
  }
}
