/** What members say to each other about eventual writes. Each may be lost, repeated or overtaken. */
import { z } from "zod";
import { ProtocolError } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import { LIMITS } from "../../limits.ts";
import { stampSchema, trackSchema, type Write, writeSchema } from "./write.ts";

const { count } = arg;
const bound = z.string();

/** What a member holds and knows. */
const reportSchema = z.object({
  type: z.literal("report"),
  /** The last entry that it has applied, and the last that it would apply again after a restart. */
  index: count,
  marked: count,
  /** The index of the last change that it knows to whose writes count: of the members, or by giving up on some. */
  epoch: count,
  vouch: z.object({ index: count, time: count }),
  /** It waits for others to mark this index. */
  wants: count,
  /** The dismissal that it is heeding, or 0. */
  dismissal: count,
  isServing: z.boolean(),
  isFull: z.boolean(),
  pendingWrites: count,
  pendingAgeMs: count,
  tracks: z.array(z.tuple([trackSchema, count, count]).describe("Its name, and how far it is held and flushed.")),
});

const questionSchema = z.discriminatedUnion("about", [
  /** For each key, the stamp that the asker has. */
  z.object({
    about: z.literal("keys"),
    keys: z.array(z.tuple([arg.namespace, arg.key, z.string()])).max(LIMITS.mgetKeys),
  }),
  z.object({ about: z.literal("names"), namespace: arg.namespace, prefix: bound, start: bound, end: bound.optional() }),
  z.object({ about: z.literal("tracks") }),
]);

const entrySchema = z.object({
  value: arg.json,
  version: count,
  seq: count,
  updatedBy: arg.name,
  updatedAt: z.int(),
  expiresAt: z.int().nullable(),
  pending: z.literal(true).optional(),
});

export const ANSWERS = {
  /** It has looked at the first `looked` keys, and gives those that it has newer, by position. */
  keys: z.object({
    looked: count.min(1),
    newer: z.array(z.object({ at: count, stamp: stampSchema, entry: entrySchema.optional() })),
  }),
  /** The keys that are live, up to `next`. */
  names: z.object({ keys: z.array(arg.key), next: arg.key.optional() }),
  tracks: z.array(z.tuple([trackSchema, count])),
};

const messageSchema = z.compile(
  z.discriminatedUnion("type", [
    reportSchema,
    z.object({ type: z.literal("dismissal"), id: count }),
    /** `json` is a run of one track's writes. The sender has applied `index`, and may be waiting for their flush. */
    z.object({ type: z.literal("writes"), index: count, isAwaited: z.boolean(), json: z.string() }),
    /** Only a member that has applied `index` may answer. */
    z.object({ type: z.literal("question"), id: count, index: count, question: questionSchema }),
    z.object({ type: z.literal("answer"), id: count, epoch: count, answer: z.unknown() }),
  ]),
);
const writesSchema = z.compile(z.array(writeSchema));

export type Message = z.infer<typeof messageSchema>;
export type Report = z.infer<typeof reportSchema>;
export type Question = z.infer<typeof questionSchema>;
export type Answer<About extends Question["about"]> = z.infer<(typeof ANSWERS)[About]>;

export function parsed<T>(schema: z.ZodType<T>, content: unknown): T {
  const result = schema.safeParse(content);
  if (!result.success) throw new ProtocolError("it sent a malformed message about eventual writes");
  return result.data;
}

export function parseMessage(body: unknown): Message {
  return parsed(messageSchema, body);
}

export function parseWrites(json: string): Write[] {
  let content: unknown;
  try {
    content = JSON.parse(json);
  } catch {}
  return parsed(writesSchema, content);
}
