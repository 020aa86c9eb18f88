/** A series as its catalog keeps it, and what its tenant is charged for. */
import type { Collection } from "../collections/catalog.ts";
import { POINT_CHARS } from "./chunks.ts";

export const DEFAULT_TAG_SETS = 10_000;
/** About what a tag set's row takes besides its texts. */
const TAG_SET_BYTES = 64;

export interface Settings {
  maxAgeMs: number | null;
  maxTagSets: number;
}

export interface SeriesRow extends Collection, Settings {
  points: number;
  tagSets: number;
  /** The times of its oldest and newest points. */
  from: number | null;
  to: number | null;
  /** The date's offset by which `dueAt` was worked out. */
  dueOffsetMs: number | null;
}

export function countPoints(draft: SeriesRow, change: number): void {
  draft.points += change;
  draft.bytes += change * POINT_CHARS;
}

export function countTagSet(draft: SeriesRow, tags: string, change: 1 | -1): void {
  draft.tagSets += change;
  draft.bytes += change * (TAG_SET_BYTES + Buffer.byteLength(tags));
}

/** The time of the oldest point that has not expired on a date. */
export function keptFrom({ maxAgeMs }: Settings, date: number): number {
  return maxAgeMs === null ? Number.NEGATIVE_INFINITY : Math.floor(date) - maxAgeMs;
}
