/** Asks a series for the lines of a plot: a few of them, each with a few hundred points, however much it holds. */
import { type Span, stepFor } from "./axes.ts";
import type { Chosen } from "./collection-page.ts";
import { type Labels, labelsIn, spellLabels } from "./labels.ts";
import { LINE_STYLES } from "./plot.ts";
import type { Result } from "./types.ts";

const MOST_BUCKETS = 300;
/** Up to this many groups are read at once. Of more, only those that are drawn are read, one by one. */
const GROUPS_PER_QUERY = 30;

export interface Question extends Span {
  aggregate: string;
  tags: Labels;
  groupBy: string[];
}

export interface Group {
  tags: Labels;
  /** Its tags as text, and empty if it has none. */
  name: string;
  points: { time: number; value: number }[];
}

export interface Answer {
  /** The question's, widened to whole steps. */
  span: Span;
  stepMs: number;
  /** If there are too many, those whose aggregate over the whole span is highest. */
  groups: Group[];
  groupCount: number;
}

export async function readLines(chosen: Chosen, question: Question): Promise<Answer> {
  const stepMs = stepFor(question.to - question.from, MOST_BUCKETS);
  const span = { from: Math.floor(question.from / stepMs) * stepMs, to: Math.ceil(question.to / stepMs) * stepMs };
  const ask = (more: object): Promise<Group[]> => query(chosen, { ...question, ...span, ...more });
  if (question.groupBy.length === 0) {
    const groups = await ask({ stepMs });
    return { span, stepMs, groups, groupCount: groups.length };
  }
  const all = await ask({});
  const isFew = all.length <= GROUPS_PER_QUERY;
  // No filter picks out a group that lacks one of the tags, so that can only be read together with the others.
  const readable = all.filter(({ tags }) => isFew || question.groupBy.every((name) => Object.hasOwn(tags, name)));
  const total = ({ points }: Group): number => points[0]?.value ?? 0;
  const highest = new Set(readable.toSorted((a, b) => total(b) - total(a)).slice(0, LINE_STYLES));
  const drawn = all.filter((group) => highest.has(group));
  const filters = isFew || drawn.length === 0 ? [{}] : drawn.map(({ tags }) => tags);
  const found: Group[] = [];
  for (const tags of filters) found.push(...(await ask({ stepMs, tags: { ...question.tags, ...tags } })));
  const groups = found.filter(({ name }) => drawn.length === 0 || drawn.some((group) => group.name === name));
  return { span, stepMs, groups: groups.slice(0, LINE_STYLES), groupCount: Math.max(all.length, groups.length) };
}

/** The tags of a point at this time, to show what there is to filter and group by. */
export async function tagsAt(chosen: Chosen, time: number): Promise<Labels> {
  return (await query(chosen, { from: time, to: time + 1 }))[0]?.tags ?? {};
}

async function query({ api, path, signal }: Chosen, body: Span): Promise<Group[]> {
  // As a number, an early date would be refused for looking like seconds.
  const [from, to] = [body.from, body.to].map((time) => new Date(time).toISOString());
  const { series } = await api.ask<Result<"series/query">>(`${path}/query`, { ...body, from, to }, signal);
  return series.map((line) => {
    const tags = labelsIn(line.tags);
    // A large whole number arrives as a bigint.
    const points = line.points.map(([time, value]) => ({ time: Number(time), value: Number(value) }));
    return { tags, name: spellLabels(tags), points };
  });
}
