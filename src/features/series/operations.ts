/** Time series in the API: setting one up, recording points alone or in a batch, and querying them. */
import { z } from "zod";
import { actorOf, reading, writing } from "../../api/authorize.ts";
import type { Call, ReadOptions } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { type BatchStep, operationsOver } from "../../api/operation.ts";
import { LOCAL, readInSteps } from "../../api/turns.ts";
import { ApiError, invalid } from "../../errors.ts";
import { SentJson } from "../../json/request.ts";
import type { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { labelsProblem } from "../collections/labels.ts";
import { type Named, namedFields } from "../collections/names.ts";
import { catalogOperations, shownFields, writeFields } from "../collections/operations.ts";
import { boundOf } from "../collections/times.ts";
import type { RecordArgs } from "./arrivals.ts";
import type { Series } from "./commands.ts";
import { AGGREGATES } from "./lines.ts";
import { Query, type Question } from "./query.ts";
import { DEFAULT_TAG_SETS } from "./row.ts";
import { NO_TAGS, TAG_LIMITS, tagSetOf, tagsIn } from "./tags.ts";

export interface SeriesParts {
  series: Series;
}

const operation = operationsOver<SeriesParts>();
const PATH = "/series/{namespace}/{name}";

const shown = z
  .object({
    ...shownFields,
    maxAgeMs: z.int().nullable(),
    maxTagSets: z.int(),
    points: z.int(),
    tagSets: z.int(),
    bytes: z.int(),
    from: z.int().nullable().describe("The time of its oldest point."),
    to: z.int().nullable().describe("The time of its newest point."),
  })
  .meta({ title: "Series" });

const value = z
  .custom<SentJson>((sent) => sent instanceof SentJson && Number.isFinite(Number(sent.text)), "must be a finite number")
  .meta({ type: "number" });

/** As `labelsField`, but it parses only tags that it has not met lately. */
const tags = z
  .custom<SentJson>((sent) => sent instanceof SentJson, "must be an object, in the body")
  .check((context) => {
    const { text } = context.value;
    if (tagSetOf(text) !== undefined) return;
    const { message, limit } = labelsProblem(text, TAG_LIMITS) ?? { message: "must be valid Unicode" };
    context.issues.push({ code: "custom", message, params: { limit }, input: text });
  })
  .meta({ type: "object", additionalProperties: { type: "string" } })
  .optional();

const point = z
  .strictObject({
    value,
    timestamp: field.instant.nullable().optional(),
    tags,
  })
  .meta({ title: "Point" });

const points = field.list(point, LIMITS.pointsPerWrite, "One call", "points", 1);
const recorded = z.object({ count: z.int() });

type RecordParams = Named & { points: z.output<typeof point>[] };

function toArgs({ namespace, name, points }: RecordParams, actor: string): RecordArgs {
  const args: RecordArgs = { namespace, name, actor, tagSets: "", sets: [], times: [], values: [] };
  const indexes = new Map<string, number>();
  for (const { value, timestamp = null, tags } of points) {
    const tagSet = tags ? (tagSetOf(tags.text) as string) : NO_TAGS;
    args.sets.push(indexes.getOrInsert(tagSet, indexes.size));
    args.times.push(timestamp === null ? null : field.dateOf(timestamp));
    args.values.push(Number(value.text));
  }
  return { ...args, tagSets: [...indexes.keys()].join("\n") };
}

export const recordStep: BatchStep<RecordParams> = {
  op: "record",
  fields: { ...namedFields, points, actor: field.actor },
  result: recorded,
  toArgs,
};

const put = operation({
  name: "series/put",
  summary: "Creates a series, or replaces its settings.",
  access: "write",
  routes: [{ method: "PUT", path: PATH }],
  params: z.strictObject({
    ...writeFields,
    maxAgeMs: field.ttlMs.nullable().optional().describe("How long points are kept; for ever unless given."),
    maxTagSets: z.int().min(1).max(LIMITS.tagSets).nullable().optional().describe(`${DEFAULT_TAG_SETS} unless given.`),
  }),
  result: shown,
  touches: writing,
  run(params, call, { series }) {
    const { namespace, name, maxAgeMs = null } = params;
    const [actor, maxTagSets] = [actorOf(call, params.actor), params.maxTagSets ?? DEFAULT_TAG_SETS];
    return call.write(params, series.put, { namespace, name, actor, maxAgeMs, maxTagSets });
  },
});

const record = operation({
  name: "series/record",
  summary: "Records points, all or none. One without a timestamp takes the cluster's time.",
  access: "write",
  routes: [{ method: "POST", path: `${PATH}/record` }],
  params: z.strictObject({ ...writeFields, points }),
  result: recorded,
  touches: writing,
  run: (params, call, { series }) => call.write(params, series.record, toArgs(params, actorOf(call, params.actor))),
});

const line = z
  .object({
    tags: z.record(z.string(), z.string()),
    points: z.array(z.array(z.number()).length(2)).describe("Each is [timestamp, value], oldest first."),
  })
  .meta({ title: "SeriesLine" });

const query = operation({
  name: "series/query",
  summary: "Gives the points of a series, or aggregates of them.",
  access: "read",
  slow: true,
  routes: [{ method: "POST", path: `${PATH}/query` }],
  params: z.strictObject({
    ...namedFields,
    from: field.instant.optional().describe("Included. Epoch milliseconds, or ISO 8601 with a zone."),
    to: field.instant.optional().describe("Left out. Epoch milliseconds, or ISO 8601 with a zone."),
    tags: tags.describe("Picks the tag sets that have all of these."),
    groupBy: field.list(z.string(), LIMITS.tags, "groupBy", "names").optional(),
    stepMs: z.int().min(1).optional().describe("The length of a bucket; the whole range unless given."),
    aggregate: z.enum(AGGREGATES).meta({ title: "Aggregate" }).optional(),
    ...field.readOptions,
  }),
  result: z.object({ series: z.array(line) }),
  touches: reading,
  run(params, call, { series }) {
    const { groupBy, stepMs, aggregate } = params;
    const [from, to] = [boundOf("from", params.from), boundOf("to", params.to)];
    if (from !== undefined && to !== undefined && from > to) throw invalid("from must not be after to.");
    if (!aggregate && (stepMs !== undefined || groupBy?.length))
      throw invalid(`${stepMs === undefined ? "groupBy" : "stepMs"} needs an aggregate: ${AGGREGATES.join(", ")}.`);
    const picked = tagsIn(tagSetOf(params.tags?.text ?? NO_TAGS) as string);
    return answer(params, { from, to, tags: picked, groupBy, stepMs, aggregate }, call, series);
  },
});

async function answer(params: Named & ReadOptions, question: Question, call: Call, series: Series): Promise<unknown> {
  const { catalog, calendar } = series;
  await call.read(params, () => {});
  // Only a local read has a time that moves on while nothing is written, which expiry needs.
  const { id, steps } = await call.read(LOCAL, (time) => {
    const row = catalog.require(params);
    return { id: row.id, steps: new Query(series.points, row, question, calendar.dateAt(time)).answer() };
  });
  let result: JsonText | undefined;
  await readInSteps(call, LOCAL, () => {
    if (call.abandoned) throw new ApiError("unavailable", "The client left before its query was answered.");
    if (catalog.require(params).id !== id) throw new ApiError("not_found", "The series was deleted during the query.");
    const step = steps.next();
    if (step.done) result = step.value;
    return result !== undefined;
  });
  return result;
}

export const operations = [
  put,
  ...catalogOperations<SeriesParts>({ noun: "series", plural: "series", shown }, ({ series }) => series.catalog),
  record,
  query,
];
