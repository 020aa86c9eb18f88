/** Answers a query in steps. It holds only the answer so far, and stops gathering once that is too large. */
import { ApiError } from "../../errors.ts";
import { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { type Aggregate, BucketLine, type Line, RawLine } from "./lines.ts";
import { keptFrom, type SeriesRow } from "./row.ts";
import { Scan, type Selection, type Steps, type Take } from "./scan.ts";
import type { PointTables } from "./tables.ts";
import type { TagSet } from "./tag-sets.ts";
import { NO_TAGS, type Tag, tagsIn, textOf } from "./tags.ts";

export interface Question {
  from?: number;
  to?: number;
  tags: Tag[];
  groupBy?: string[];
  stepMs?: number;
  aggregate?: Aggregate;
}

/** The longest that a pair can be as JSON, and what a line takes besides its tags and pairs. */
const [PAIR_BYTES, LINE_BYTES] = [46, 22];
/** What is left of an answer for its lines' tags, however many points it has. */
const TAG_BYTES = LIMITS.answerBytes - LIMITS.answerPoints * PAIR_BYTES;
const PAIRS_PER_STEP = 1000;

const DAY_MS = 86_400_000;
/** The steps that are suggested. Past these, days are doubled. */
const ROUND_STEPS_MS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[1000, 60_000].flatMap((unitMs) => [1, 2, 5, 10, 15, 30].map((count) => count * unitMs)),
  ...[1, 2, 3, 6, 12].map((hours) => hours * 3_600_000),
];

export class Query {
  readonly #question: Question;
  readonly #selection: Selection;
  readonly #scan: Scan;
  /** In the order of their tags. */
  readonly #lines: { tags: string; line: Line }[] = [];
  #points = 0;
  #tagBytes = 0;

  /** The range is fixed now, so that it is the same for every tag set, and new points cannot keep the query going. */
  constructor(tables: PointTables, row: SeriesRow, question: Question, date: number) {
    const from = Math.max(question.from ?? 0, keptFrom(row, date));
    const to = Math.min(question.to ?? Number.POSITIVE_INFINITY, (row.to ?? 0) + 1);
    this.#question = question;
    this.#selection = { series: row.id, from, to, tags: question.tags };
    this.#scan = new Scan(tables, this.#selection);
  }

  *answer(): Steps<JsonText> {
    const isTooLarge = (): boolean => !fits(this.#points, this.#tagBytes);
    yield* this.#scan.run((set) => this.#takerFor(set), isTooLarge);
    if (!isTooLarge()) return new JsonText(yield* this.#serialise());
    this.#lines.length = 0;
    throw this.#refusal(yield* this.#fittingStep());
  }

  /** The tags of the line that a tag set's points go to. */
  #groupOf({ tags }: TagSet): string {
    const { aggregate, groupBy = [] } = this.#question;
    if (!aggregate) return tags;
    return groupBy.length === 0 ? NO_TAGS : textOf(tagsIn(tags).filter(([name]) => groupBy.includes(name)));
  }

  /** A line is made only for a first point, so that none is empty. */
  #takerFor(set: TagSet): Take {
    const tags = this.#groupOf(set);
    let line: Line | undefined;
    return (points, start, end) => {
      line ??= this.#lineOf(tags);
      const before = line.size;
      line.add(points, start, end);
      this.#points += line.size - before;
    };
  }

  #lineOf(tags: string): Line {
    const lines = this.#lines;
    let [low, high] = [0, lines.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const found = lines[middle] as { tags: string; line: Line };
      if (found.tags === tags) return found.line;
      if (found.tags < tags) low = middle + 1;
      else high = middle;
    }
    const { aggregate, stepMs, from } = this.#question;
    const line = aggregate ? new BucketLine({ aggregate, stepMs, from }) : new RawLine();
    lines.splice(low, 0, { tags, line });
    this.#tagBytes += LINE_BYTES + Buffer.byteLength(tags);
    return line;
  }

  *#serialise(): Steps<string> {
    let text = '{"series":[';
    let parts: string[] = [];
    for (const [at, { tags, line }] of this.#lines.entries()) {
      let lead = `${at === 0 ? "" : ","}{"tags":${tags},"points":[`;
      for (const pair of line.pairs()) {
        parts.push(lead, pair);
        lead = ",";
        if (parts.length < 2 * PAIRS_PER_STEP) continue;
        text += parts.join("");
        parts = [];
        yield;
      }
      parts.push("]}");
    }
    return `${text}${parts.join("")}]}`;
  }

  /**
   * A step at which the answer would fit even if no bucket were empty, or null if there is none. It reads no chunks. For
   * a query without `aggregate`, the step leaves room for any `groupBy` if it can.
   */
  *#fittingStep(): Steps<number | null> {
    const groups = new Set<string>();
    let [tagBytes, oldest, newest] = [0, this.#selection.to - 1, this.#selection.from];
    const survey = (set: TagSet): undefined => {
      [oldest, newest] = [Math.min(oldest, set.oldest), Math.max(newest, set.newest)];
      const tags = this.#groupOf(set);
      if (groups.has(tags) || !fits(groups.size, tagBytes)) return;
      groups.add(tags);
      tagBytes += LINE_BYTES + Buffer.byteLength(tags);
    };
    yield* this.#scan.run(survey, () => false);
    const fitsGroups = fits(groups.size, tagBytes);
    if (!fitsGroups && this.#question.aggregate) return null;
    const buckets = LIMITS.answerPoints / Math.max(1, fitsGroups ? groups.size : 1);
    const [first, last] = [Math.max(oldest, this.#selection.from), Math.min(newest, this.#selection.to - 1)];
    for (let at = 0; ; at++) {
      const stepMs = ROUND_STEPS_MS[at] ?? DAY_MS * 2 ** (at - ROUND_STEPS_MS.length);
      if (Math.floor(last / stepMs) - Math.floor(first / stepMs) + 1 <= buckets) return stepMs;
    }
  }

  #refusal(stepMs: number | null): ApiError {
    const hasTooManyPoints = this.#points > LIMITS.answerPoints;
    const [limit, unit] = hasTooManyPoints ? [LIMITS.answerPoints, "points"] : [TAG_BYTES, "bytes of tags"];
    const remedy =
      stepMs === null
        ? "No stepMs would fit: group by fewer tags, or pick some with tags."
        : `Ask for less, or for ${this.#question.aggregate ? "" : "an aggregate with "}a stepMs of ${stepMs}.`;
    return new ApiError("too_large", `The answer is over the limit of ${limit} ${unit}. ${remedy}`, { limit, stepMs });
  }
}

function fits(points: number, tagBytes: number): boolean {
  return points <= LIMITS.answerPoints && tagBytes <= TAG_BYTES;
}
