/** What Raft peers say to each other. */
import { z } from "zod";
import { decodeConfig } from "./membership.ts";
import { EntryType, type LogEntry } from "./types.ts";

export const count = z.int().min(0);
export const bytes = z.custom<Uint8Array>((value) => value instanceof Uint8Array);

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

/** By hand, because this runs for every entry that a follower receives. */
const entry = z.custom<LogEntry>((value) => {
  const { index, term, type, time, data } = Object(value);
  return (
    isCount(index) &&
    isCount(term) &&
    isCount(time) &&
    isCount(type) &&
    type <= EntryType.noop &&
    data instanceof Uint8Array
  );
});

function holdsConfig(candidate: LogEntry): boolean {
  try {
    return decodeConfig(candidate).members.length > 0;
  } catch {
    return false;
  }
}

function isUnbroken(append: { term: number; prevIndex: number; prevTerm: number; entries: LogEntry[] }): boolean {
  return append.entries.every(
    (next, offset) =>
      next.index === append.prevIndex + offset + 1 &&
      next.term >= (append.entries[offset - 1]?.term ?? append.prevTerm) &&
      next.term <= append.term &&
      (next.type !== EntryType.config || holdsConfig(next)),
  );
}

export const raftMessageSchemas = [
  z.object({
    type: z.literal("voteRequest"),
    term: count,
    lastIndex: count,
    lastTerm: count,
    /** Only asks whether a vote for `term` would be granted. */
    pre: z.boolean(),
    /** The leader asked for this election, so its followers need not stick to it. */
    transfer: z.boolean(),
  }),
  z.object({ type: z.literal("voteReply"), term: count, pre: z.boolean(), granted: z.boolean() }),
  z
    .object({
      type: z.literal("append"),
      term: count,
      prevIndex: count,
      prevTerm: count,
      entries: z.array(entry),
      commitIndex: count,
      /** What this follower has acknowledged, so that it can tell if its disk has lost some of that. */
      matchIndex: count,
      round: count,
      /** Wants a reply now, not only after the next flush. */
      urgent: z.boolean(),
    })
    .refine(isUnbroken),
  z.object({ type: z.literal("appendReply"), term: count, acceptedIndex: count, flushedIndex: count, round: count }),
  z.object({
    type: z.literal("appendRejection"),
    term: count,
    prevIndex: count,
    /** The last position at which the two logs might still agree. */
    hintIndex: count,
    hintTerm: count,
    round: count,
  }),
  z.object({ type: z.literal("timeoutNow"), term: count }),
  z.object({ type: z.literal("readRequest"), term: count, id: count }),
  z.object({ type: z.literal("readReply"), term: count, id: count, index: count }),
  // Release 1.0.0 cannot read these two.
  z.object({ type: z.literal("relayRequest"), term: count, prevIndex: count }),
  z
    .object({ type: z.literal("relayed"), term: count, prevIndex: count, prevTerm: count, entries: z.array(entry) })
    .refine(isUnbroken),
] as const;

export type RaftMessage = z.infer<(typeof raftMessageSchemas)[number]>;
export type MessageOf<Type extends RaftMessage["type"]> = Extract<RaftMessage, { type: Type }>;
export type Send = (to: string, message: RaftMessage) => void;
