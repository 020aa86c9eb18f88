/** An eventual write, as it lies in outboxes, crosses the network and enters the log. */
import { z } from "zod";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import type { Entry } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import type { Draft } from "../keys/keyspace.ts";
import { STAMP, TRACK } from "./stamps.ts";

/** About what a write takes in memory besides its texts, and likewise each of its edits. */
const OVERHEAD_BYTES = { write: 250, edit: 200 };

export const stampSchema = z.string().regex(STAMP);
export const trackSchema = z.string().regex(TRACK);

/** What a write does to one key. Without a value, it deletes it. */
const editSchema = z.object({
  namespace: arg.namespace,
  key: arg.key,
  actor: arg.name,
  value: arg.json
    .refine((value) => value.length * 3 <= LIMITS.valueBytes || Buffer.byteLength(value) <= LIMITS.valueBytes)
    .optional(),
  ttlMs: arg.ttlMs.optional(),
  expiresAt: z.int().optional(),
});

export const writeSchema = z.object({
  track: trackSchema,
  /** Its number in the track. */
  n: arg.count,
  stamp: stampSchema,
  /** The last entry that its node had applied, which tells under which mode it was taken. */
  basis: arg.count,
  /** The steady time at which it was taken. */
  time: arg.count,
  /** Its node could not tell how long it had been down. So that no TTL ends early, they run from the fold. */
  isUndated: z.literal(true).optional(),
  /** Each is to another key. */
  edits: z.array(editSchema).max(LIMITS.eventualKeys),
  /** `answer` is the JSON of the result, for a retry. */
  request: z.object({ credential: arg.name, id: arg.name, fingerprint: arg.name, answer: arg.json }).optional(),
});

export type Edit = z.infer<typeof editSchema>;
export type Write = z.infer<typeof writeSchema>;

export function weightOf({ edits, request }: Pick<Write, "edits" | "request">): number {
  let bytes = OVERHEAD_BYTES.write + (request ? OVERHEAD_BYTES.edit + request.id.length + request.answer.length : 0);
  for (const { namespace, key, actor, value = "" } of edits)
    bytes += OVERHEAD_BYTES.edit + namespace.length + key.length + actor.length + Buffer.byteLength(value);
  return bytes;
}

/** What an edit that has a value stores, if it was made at `time`. */
export function draftOf(edit: Edit, stamp: string | undefined, time: number, calendar: Calendar): Draft {
  const { namespace, key, actor: updatedBy, value = "null", ttlMs } = edit;
  const expiresAt = ttlMs === undefined ? (edit.expiresAt ?? null) : calendar.dateAt(time + ttlMs);
  const dated = edit.expiresAt !== undefined || undefined;
  return { namespace, key, value, updatedBy, expiresAt, dated, lease: null, sources: null, stamp };
}

export function pendingEntryOf(edit: Edit, stamp: string | undefined, time: number, calendar: Calendar): Entry {
  const pending = { version: 0, seq: 0, updatedAt: calendar.dateAt(time), pending: true as const };
  return Object.assign(draftOf(edit, stamp, time, calendar), pending);
}
