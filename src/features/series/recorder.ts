/** Stores the points of one command: most behind a tag set's tail, and late ones in the chunks where they belong. */
import { ApiError, invariant, tooLarge } from "../../errors.ts";
import { type Context, tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import type { Stored } from "../../storage/table.ts";
import { Arrivals, type RecordArgs } from "./arrivals.ts";
import { CHUNK_POINTS, countOf, cut, type Piece } from "./chunks.ts";
import { countPoints, countTagSet, type SeriesRow } from "./row.ts";
import type { Chunk, PointTables } from "./tables.ts";
import { mayHaveChunks, type TagSet, tailPointsOf } from "./tag-sets.ts";

/** Each may cost a row's reading and writing, so these bound how long one write holds the event loop. */
export const PER_WRITE = { tagSets: 1000, rewrites: 1000 };

const LAST_RANK = Number.MAX_SAFE_INTEGER;

/** A stored chunk, and the range of arrivals that belongs in it. */
interface Rewrite {
  chunk: Stored<Chunk>;
  start: number;
  end: number;
}

/** What is known while one command's points are stored. */
interface Job {
  draft: SeriesRow;
  arrivals: Arrivals;
  rewrites: Rewrite[];
  context: Context;
}

export class Recorder {
  readonly #store: KvStore;
  readonly #tables: PointTables;

  constructor(store: KvStore, tables: PointTables) {
    this.#store = store;
    this.#tables = tables;
  }

  /** Keeps the counts of `draft` up to date. */
  record(draft: SeriesRow, args: RecordArgs, date: number, context: Context): void {
    if (tally(context, "points", args.values.length) > LIMITS.pointsPerWrite)
      throw tooLarge("What this batch records", LIMITS.pointsPerWrite, "points");
    const arrivals = new Arrivals(args, date);
    if (tally(context, "tagSets", arrivals.tagSets.length) > PER_WRITE.tagSets)
      throw tooLarge("What this write records", PER_WRITE.tagSets, "tag sets");
    const job: Job = { draft, arrivals, rewrites: [], context };
    let start = 0;
    for (let set = 0; set < arrivals.tagSets.length; set++) {
      const end = arrivals.ends[set] as number;
      if (start < end) this.#add(job, arrivals.tagSets[set] as string, start, end);
      start = end;
    }
    // These come last, so that a write with too many is refused before it has made any.
    for (const rewrite of job.rewrites) this.#rewrite(job, rewrite);
  }

  #add(job: Job, tags: string, start: number, end: number): void {
    const { draft, arrivals } = job;
    const { tagSets } = this.#tables;
    const gathered = tagSets.gatheredOf(draft.id, tags);
    if (gathered && end - start <= gathered.room && arrivals.follows(gathered.newest, start, end)) {
      tagSets.append(gathered, arrivals, start, end);
      countPoints(draft, end - start);
    } else this.#addToRow(job, tags, start, end);
    const [first, last] = [arrivals.times[start] as number, arrivals.times[end - 1] as number];
    if (draft.from === null || first < draft.from) draft.from = first;
    if (draft.to === null || last > draft.to) draft.to = last;
  }

  #addToRow(job: Job, tags: string, start: number, end: number): void {
    const { draft, arrivals } = job;
    const { tagSets } = this.#tables;
    const [first, last] = [arrivals.times[start] as number, arrivals.times[end - 1] as number];
    const stored = tagSets.find(draft.id, tags);
    const set = stored ?? this.#newTagSet(draft, tags, first);
    let tail: Piece = set;
    if (arrivals.follows(stored ? set.newest : Number.NEGATIVE_INFINITY, start, end)) {
      tail = { time: set.time, rank: set.rank, text: set.text + arrivals.textOf(start, end) };
    } else {
      let late = start;
      if (mayHaveChunks(set)) while (late < end && (arrivals.times[late] as number) < set.time) late++;
      this.#findChunks(job, set, start, late);
      if (late < end) tail = arrivals.mergedInto(set, late, end);
    }
    countPoints(draft, countOf(tail.text) - countOf(set.text));
    const { time, rank, text } = countOf(tail.text) > tailPointsOf(set) ? this.#seal(set, tail) : tail;
    const [oldest, newest] = [Math.min(set.oldest, first), Math.max(set.newest, last)];
    const next = { series: draft.id, tags: set.tags, id: set.id, oldest, newest, time, rank, text };
    if (stored) tagSets.update(next);
    else tagSets.insert(next);
  }

  #newTagSet(draft: SeriesRow, tags: string, time: number): TagSet {
    const limit = draft.maxTagSets;
    if (draft.tagSets >= limit) {
      const cause = `The tags ${tags} would take this series past its limit of ${limit} tag sets.`;
      const remedy = "Keep values that never repeat out of tags, or raise maxTagSets.";
      throw new ApiError("quota_exceeded", `${cause} ${remedy}`, { quota: "maxTagSets", limit });
    }
    countTagSet(draft, tags, 1);
    const id = (this.#store.counters.tagSetId ?? 0) + 1;
    this.#store.counters.tagSetId = id;
    // `tags` is a slice that would keep all of the command's tag sets in memory.
    return {
      series: draft.id,
      tags: Buffer.from(tags).toString(),
      id,
      oldest: time,
      newest: time,
      time,
      rank: 0,
      text: "",
    };
  }

  /** Stores the full chunks of a tail that has grown too long, and returns the rest. */
  #seal(set: TagSet, tail: Piece): Piece {
    const pieces = cut(tail, CHUNK_POINTS);
    const rest = pieces.pop() as Piece;
    for (const piece of pieces) this.#tables.chunks.insert({ series: set.series, tagSet: set.id, ...piece });
    return rest;
  }

  /** Goes from the newest point to the oldest, so that each chunk is looked up once. */
  #findChunks({ arrivals: { times }, rewrites, context }: Job, set: TagSet, start: number, end: number): void {
    let previous: Rewrite | undefined;
    for (let next = end; next > start; next = previous.start) {
      const time = times[next - 1] as number;
      const isOldest = time < set.oldest;
      const chunk = isOldest ? this.#tables.firstChunk(set) : this.#tables.chunkAt(set, { time, rank: LAST_RANK });
      invariant(chunk, "the points before a tail are in chunks");
      if (previous?.chunk.rowid !== chunk.rowid) {
        if (tally(context, "rewrites", 1) > PER_WRITE.rewrites) throw tooScattered();
        previous = { chunk, start: next, end: next };
        rewrites.push(previous);
      }
      while (previous.start > start && (isOldest || (times[previous.start - 1] as number) >= chunk.time))
        previous.start--;
    }
  }

  /** A chunk that grows too long is cut evenly, which leaves room for the next late point. */
  #rewrite({ draft, arrivals }: Job, { chunk, start, end }: Rewrite): void {
    const merged = arrivals.mergedInto(chunk, start, end);
    const count = countOf(merged.text);
    countPoints(draft, count - countOf(chunk.text));
    const pieces = cut(merged, Math.ceil(count / Math.ceil(count / CHUNK_POINTS)));
    for (const [at, piece] of pieces.entries())
      this.#tables.chunks.put(at === 0 ? chunk : undefined, { series: chunk.series, tagSet: chunk.tagSet, ...piece });
  }
}

function tooScattered(): ApiError {
  const limit = PER_WRITE.rewrites;
  const cause = `These points fall among older ones in more than ${limit} places.`;
  return new ApiError("too_large", `${cause} Sort them by time, or send ${limit} to a call.`, { limit });
}
