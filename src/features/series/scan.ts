/**
 * Goes through the points that a query asks for, a little at a time. Anything may be written wherever it yields, so it
 * keeps no row across a yield. It keeps only the text of a tag set and the place of a point, which no write changes, and
 * therefore gives each point at most once, and misses none that is there all along.
 */
import { countBefore, type Piece, type Place, type Points, placeAt, unpack } from "./chunks.ts";
import type { PointTables } from "./tables.ts";
import { mayHaveChunks, type TagSet } from "./tag-sets.ts";
import { type Tag, tagsIn } from "./tags.ts";

/** Work that may be paused wherever it yields. */
export type Steps<Result = void> = Generator<void, Result, void>;

export interface Selection {
  series: number;
  /** Included. */
  from: number;
  /** Left out. */
  to: number;
  tags: Tag[];
}

/** Is given the points from `start` up to `end`. */
export type Take = (points: Points, start: number, end: number) => void;

const PER_STEP = { tagSets: 32, chunks: 32 };

export class Scan {
  readonly #tables: PointTables;
  readonly #selection: Selection;

  constructor(tables: PointTables, selection: Selection) {
    this.#tables = tables;
    this.#selection = selection;
  }

  /** Shows `visit` each tag set that may have such points, and gives those to what it returns. It ends once `isDone`. */
  *run(visit: (set: TagSet) => Take | undefined, isDone: () => boolean): Steps {
    const { series, from } = this.#selection;
    let after = "";
    while (!isDone()) {
      const sets = this.#tables.tagSets.after(series, after, PER_STEP.tagSets);
      if (sets.length === 0) return;
      let chunks = 0;
      for (const set of sets) {
        after = set.tags;
        const take = this.#matches(set) ? visit(set) : undefined;
        if (!take) continue;
        const read = this.#read(set, { time: from, rank: 0 }, take);
        if (read.next) yield* this.#finish(set.tags, read.next, take, isDone);
        chunks += read.chunks;
        if (read.next || chunks >= PER_STEP.chunks) break;
      }
      yield;
    }
  }

  #matches(set: TagSet): boolean {
    const { from, to, tags } = this.#selection;
    if (set.newest < from || set.oldest >= to) return false;
    if (tags.length === 0) return true;
    const own = new Map(tagsIn(set.tags));
    return tags.every(([name, value]) => own.get(name) === value);
  }

  *#finish(tags: string, from: Place, take: Take, isDone: () => boolean): Steps {
    for (let next: Place | undefined = from; next && !isDone(); ) {
      yield;
      const set = this.#tables.tagSets.find(this.#selection.series, tags);
      next = set && this.#read(set, next, take).next;
    }
  }

  /** Takes one step's worth from a place on. `next` is where to go on, if there may be more. */
  #read(set: TagSet, from: Place, take: Take): { chunks: number; next?: Place } {
    const chunks = this.#chunksFrom(set, from);
    const hasMore = chunks.length >= PER_STEP.chunks;
    let next = from;
    for (const piece of hasMore ? chunks : [...chunks, set]) {
      const points = unpack(piece.text);
      const { times } = points;
      const [start, end] = [countBeforePlace(piece, times, from), countBefore(times, this.#selection.to)];
      if (start >= end) continue;
      take(points, start, end);
      const { time, rank } = placeAt(piece, times, end - 1);
      next = { time, rank: rank + 1 };
    }
    return { chunks: chunks.length, next: hasMore ? next : undefined };
  }

  #chunksFrom(set: TagSet, from: Place): Piece[] {
    if (!mayHaveChunks(set) || from.time > set.time) return [];
    const around = from.time < set.oldest ? undefined : this.#tables.chunkAt(set, from);
    const later = this.#tables.chunksAfter(set, from, this.#selection.to, PER_STEP.chunks);
    return around ? [around, ...later] : later;
  }
}

function countBeforePlace(piece: Piece, times: number[], { time, rank }: Place): number {
  const earlier = Math.max(0, rank - (time === piece.time ? piece.rank : 0));
  return Math.min(countBefore(times, time) + earlier, countBefore(times, time + 1));
}
