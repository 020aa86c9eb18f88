/**
 * Removes expired points. Queries leave a point out from the moment it expires, so removing it can wait, and is done
 * for a whole stretch of time at once. Otherwise each point would cost a log entry and the rewriting of a chunk.
 */
import type { Calendar } from "../../fsm/calendar.ts";
import type { Effort } from "../collections/effort.ts";
import { countPoints, countTagSet, keptFrom, type SeriesRow } from "./row.ts";
import type { PointTables } from "./tables.ts";

/** A stretch is this share of the retention, within these bounds. */
const STRETCH = { share: 1 / 10, leastMs: 1000, mostMs: 60_000 };

export class Retention {
  readonly #tables: PointTables;
  readonly #calendar: Calendar;

  constructor(tables: PointTables, calendar: Calendar) {
    this.#tables = tables;
    this.#calendar = calendar;
  }

  /** It falls due once all of the stretch that holds its oldest point has expired. */
  schedule(draft: SeriesRow): void {
    const { from, maxAgeMs } = draft;
    if (from === null || maxAgeMs === null) {
      draft.dueAt = draft.dueOffsetMs = null;
      return;
    }
    draft.dueAt = this.#calendar.timeAt(stretchOf(from, maxAgeMs).end + maxAgeMs);
    draft.dueOffsetMs = this.#calendar.offsetMs;
  }

  sweep(draft: SeriesRow, effort: Effort, time: number): void {
    const { start } = stretchOf(keptFrom(draft, this.#calendar.dateAt(time)), draft.maxAgeMs ?? 0);
    let set = this.#tables.tagSets.oldest(draft.id);
    while (set && set.oldest < start && !effort.isSpent) {
      const { points, isGone } = this.#tables.removeBefore(set, start, effort);
      countPoints(draft, -points);
      if (isGone) countTagSet(draft, set.tags, -1);
      set = this.#tables.tagSets.oldest(draft.id);
    }
    draft.from = set?.oldest ?? null;
    if (!set) draft.to = null;
    this.schedule(draft);
  }
}

function stretchOf(time: number, maxAgeMs: number): { start: number; end: number } {
  const lengthMs = Math.min(STRETCH.mostMs, Math.max(STRETCH.leastMs, Math.floor(maxAgeMs * STRETCH.share)));
  const start = Math.floor(time / lengthMs) * lengthMs;
  return { start, end: start + lengthMs };
}
