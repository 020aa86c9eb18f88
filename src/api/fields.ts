/** The params that operations share, so that every route accepts and refuses the same names. */
import { z } from "zod";
import { parseDuration } from "../duration.ts";
import { invalid, tooLarge } from "../errors.ts";
import { SentJson } from "../json/request.ts";
import { LIMITS } from "../limits.ts";
import { keyProblem, namespaceProblem, segmentProblem, textProblem, topicProblem } from "../namespace/grammar.ts";

export function text(problemOf: (text: string) => string | undefined): z.ZodString {
  return z.string().check((context) => {
    const message = problemOf(context.value);
    if (message) context.issues.push({ code: "custom", message, input: context.value });
  });
}

/** Counts before it looks at any item, so that a huge list is refused quickly. */
export function list<Item extends z.ZodType>(item: Item, limit: number, what: string, unit: string, least = 0) {
  const count = (items: unknown): unknown => {
    if (Array.isArray(items) && items.length > limit) throw tooLarge(what, limit, unit);
    return items;
  };
  const items = z.array(item).max(limit);
  return z.preprocess(count, least > 0 ? items.min(least) : items);
}

export const namespace = text(namespaceProblem).describe(
  'A tenant and one or more segments, such as "tenant:acme/settings".',
);
export const topic = text(topicProblem).describe('A namespace, or a whole tenant such as "tenant:acme".');
export const key = text(keyProblem);
export const id = text(segmentProblem);
export const label = text((value) => (value === "" ? "is empty" : textProblem(value, LIMITS.labelBytes)));
export const DEFAULT_ACTOR = "api";
export const actor = label.optional().describe(`Who is writing; "${DEFAULT_ACTOR}" unless given.`);
/** Any stretch of a key or namespace. */
export const bound = text((value) => textProblem(value, LIMITS.keyBytes));
export const count = z.int().min(0);
export const ttlMs = z.int().min(1).max(LIMITS.ttlMs);
export const limit = z.int().min(1).max(LIMITS.pageItemsMax).optional().describe(`${LIMITS.pageItems} unless given.`);

export const value = z
  .custom<SentJson>((sent) => sent instanceof SentJson, "is required")
  .check((context) => {
    const { text: json, depth } = context.value;
    const refuse = (limit: number, unit: string): void => {
      context.issues.push({
        code: "custom",
        message: `is over the limit of ${limit} ${unit}`,
        params: { limit },
        input: json,
      });
    };
    if (depth > LIMITS.valueDepth) refuse(LIMITS.valueDepth, "levels of nesting");
    if (json.length * 3 > LIMITS.valueBytes && Buffer.byteLength(json) > LIMITS.valueBytes)
      refuse(LIMITS.valueBytes, "bytes");
  })
  .describe("Any JSON.");

export const format = z
  .enum(["json", "bytes"])
  .optional()
  .describe("With bytes, an HTTP body is the value's own bytes, and other fields go in the query.");

const LATEST_TIME = 8.64e15;
/** Read it with `dateOf`. */
export const instant = z
  .union([count.max(LATEST_TIME), z.iso.datetime({ offset: true }), z.iso.datetime({ offset: true, precision: -1 })], {
    error: 'must be epoch milliseconds, or ISO 8601 with a zone such as "2030-01-01T00:00:00Z"',
  })
  .describe("Epoch milliseconds, or ISO 8601 with a zone.");

export function dateOf(given: number | string): number {
  return typeof given === "string" ? Date.parse(given) : given;
}

/** `what` completes "How long to wait for". Read it with `waitMsOf`. */
export function wait(what: string) {
  return z
    .union([count, z.string()])
    .optional()
    .describe(`How long to wait for ${what}: milliseconds, or as in "30s".`);
}

export function waitMsOf(given: number | string = 0): number {
  const waitMs = typeof given === "string" ? parseDuration(given) : given;
  if (waitMs !== undefined && waitMs <= LIMITS.longPollMs) return waitMs;
  throw invalid('wait takes milliseconds, or a time such as "30s", up to 60s.');
}

export const paging = { start: bound.optional(), limit };

export const readOptions = {
  consistency: z
    .enum(["linearizable", "local"])
    .meta({ title: "Consistency" })
    .optional()
    .describe("local skips the leader, and may be stale."),
  minSeq: count.optional().describe("Waits until this change has been applied."),
};

/** For keys, which may be in an eventual namespace. */
export const keyReadOptions = {
  ...readOptions,
  consistency: z
    .enum(["linearizable", "local", "quorum"])
    .meta({ title: "KeyConsistency" })
    .optional()
    .describe("local skips the leader, and may be stale. In an eventual namespace it is the default."),
};

export const acks = z
  .enum(["one", "quorum", "all"])
  .meta({ title: "Acks" })
  .optional()
  .describe("In an eventual namespace, how many members have flushed a write before it is answered.");

export const forward = z.boolean().optional().describe("Whether a follower hands this to the leader, or redirects.");
export const writeOptions = { forward, requestId: label.optional().describe("Makes the write apply at most once.") };
