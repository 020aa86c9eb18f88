/** The points of one command: how it carries them, which times it may give, and their order for storing. */
import { z } from "zod";
import { invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { type Signed, signedArgs } from "../collections/names.ts";
import { LOOKS_LIKE_SECONDS } from "../collections/times.ts";
import { type Piece, type Points, pack, unpack } from "./chunks.ts";
import { keptFrom, type Settings } from "./row.ts";
import { tagSetOf } from "./tags.ts";

/** The last three have an item for each point, in the order in which they were sent. */
export interface RecordArgs extends Signed {
  /** One to a line, since one long text is decoded several times faster than many short ones. */
  tagSets: string;
  /** The lines of `tagSets`, from 0. */
  sets: number[];
  times: (number | null)[];
  values: number[];
}

function listOf<Item>(isValid: (item: unknown) => boolean): z.ZodType<Item[]> {
  return z.custom<Item[]>((list) => Array.isArray(list) && list.length <= LIMITS.pointsPerWrite && list.every(isValid));
}

export const recordArgs: z.ZodType<RecordArgs> = signedArgs
  .extend({
    tagSets: z.string(),
    sets: listOf<number>(Number.isInteger),
    times: listOf<number | null>((time) => time === null || Number.isSafeInteger(time)),
    values: listOf<number>(Number.isFinite),
  })
  .refine(({ sets, times, values }) => times.length === sets.length && values.length === sets.length)
  .refine(({ tagSets, sets }) => {
    const lines = linesOf(tagSets);
    if (lines.length > sets.length || new Set(lines).size < lines.length) return false;
    return sets.every((set) => set >= 0 && set < lines.length) && lines.every((tags) => tagSetOf(tags) === tags);
  });

/** A writer tends to send the same tag sets in the same order, and lines that were looked up before are found faster. */
let lastSplit = { tagSets: "", lines: [] as string[] };

function linesOf(tagSets: string): readonly string[] {
  if (tagSets === "") return [];
  if (tagSets !== lastSplit.tagSets) lastSplit = { tagSets, lines: tagSets.split("\n") };
  return lastSplit.lines;
}

/** Throws for the first time that the series does not take on this date. */
export function requireTimes({ times }: RecordArgs, settings: Settings, date: number): void {
  const [least, most] = [Math.max(LOOKS_LIKE_SECONDS, keptFrom(settings, date)), date + LIMITS.pointLeadMs];
  const point = times.findIndex((time) => time !== null && (time < least || time > most));
  if (point < 0) return;
  const time = times[point] as number;
  const what = `points[${point}].timestamp, ${time},`;
  if (time < LOOKS_LIKE_SECONDS)
    throw invalid(`${what} looks like seconds, or is before 1974: give epoch milliseconds.`, { point });
  const cause =
    time > most
      ? `is more than ${LIMITS.pointLeadMs / 3_600_000} hours ahead`
      : `is beyond the retention of this series, whose maxAgeMs is ${settings.maxAgeMs}`;
  throw invalid(`${what} ${cause}; the cluster's time is ${date}.`, { point });
}

/** A command's points by tag set, then by time, and then as they were sent. A range of them is `start` up to `end`. */
export class Arrivals implements Points {
  readonly tagSets: readonly string[];
  readonly times: number[] = [];
  readonly values: number[] = [];
  /** For each tag set, where its points end. */
  readonly ends: Int32Array;
  /** Whether each came with a time, and so replaces a point that has the same. */
  readonly #replaces: boolean[] = [];

  constructor({ tagSets: lines, sets, times, values }: RecordArgs, date: number) {
    const tagSets = linesOf(lines);
    // A counting sort: `ends` first holds where each tag set starts, and moves on as its points are placed.
    const ends = new Int32Array(tagSets.length + 1);
    for (const set of sets) (ends[set + 1] as number)++;
    for (let set = 1; set < ends.length; set++) (ends[set] as number) += ends[set - 1] as number;
    const order = new Int32Array(sets.length);
    for (let point = 0; point < sets.length; point++) order[(ends[sets[point] as number] as number)++] = point;
    const byTime = (one: number, other: number): number => (times[one] ?? date) - (times[other] ?? date) || one - other;
    for (let set = 0, start = 0; set < tagSets.length; start = ends[set++] as number) {
      const end = ends[set] as number;
      let at = start + 1;
      while (at < end && byTime(order[at - 1] as number, order[at] as number) < 0) at++;
      if (at < end) order.subarray(start, end).sort(byTime);
    }
    this.tagSets = tagSets;
    this.ends = ends;
    for (const point of order) {
      this.times.push(times[point] ?? date);
      // The log has no -0, so the node that was sent one must not store it either.
      this.values.push((values[point] as number) + 0);
      this.#replaces.push(times[point] !== null);
    }
  }

  /** Whether a range can go behind a point at the time `newest` just as it is. */
  follows(newest: number, start: number, end: number): boolean {
    for (let at = start, last = newest; at < end; at++) {
      const time = this.times[at] as number;
      if (time < last || (time === last && this.#replaces[at])) return false;
      last = time;
    }
    return true;
  }

  textOf(start: number, end: number): string {
    return pack(this, start, end);
  }

  /** A piece with a range put in. Of several points at one time, it is the last that is replaced. */
  mergedInto(piece: Piece, start: number, end: number): Piece {
    const stored = unpack(piece.text);
    const [times, values]: [number[], number[]] = [[], []];
    let next = 0;
    const keepThrough = (time: number): void => {
      for (; next < stored.times.length && (stored.times[next] as number) <= time; next++) {
        times.push(stored.times[next] as number);
        values.push(stored.values[next] as number);
      }
    };
    for (let at = start; at < end; at++) {
      const time = this.times[at] as number;
      keepThrough(time);
      if (!this.#replaces[at] || times.at(-1) !== time) times.push(time);
      values[times.length - 1] = this.values[at] as number;
    }
    keepThrough(Number.POSITIVE_INFINITY);
    const time = times[0] as number;
    return { time, rank: time === piece.time ? piece.rank : 0, text: pack({ times, values }) };
  }
}
