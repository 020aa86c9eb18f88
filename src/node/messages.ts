/** What nodes say to each other besides Raft itself. */
import { z } from "zod";
import { ERRORS, type ErrorBody } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { bytes, count, raftMessageSchemas } from "../raft/messages.ts";

const name = z.string().min(1).max(LIMITS.peerFieldChars);
const amount = z.number().min(0);

export const peerInfoSchema = z.object({
  nodeId: name,
  incarnation: name,
  clusterId: name.nullable(),
  address: name,
  publicUrl: name,
  version: count,
  bootstrap: z.boolean(),
  /** Of the members it knows, so that a newcomer finds the leader through any of them. */
  addresses: z.array(name).max(100),
});

const error = z.custom<ErrorBody>((body) => {
  const { code, message } = Object(body);
  return typeof code === "string" && Object.hasOwn(ERRORS, code) && typeof message === "string";
});

const leaderCallSchema = z.discriminatedUnion("name", [
  z.object({ name: z.literal("status") }),
  z.object({ name: z.literal("verify") }),
  z.object({ name: z.literal("join"), nodeId: name, address: name }),
  z.object({ name: z.literal("remove"), nodeId: name }),
  z.object({ name: z.literal("transfer"), nodeId: name.optional() }),
]);

const messageSchema = z.discriminatedUnion("type", [
  ...raftMessageSchemas,
  /** The data of log entries, for the leader of `term` alone. */
  z.object({ type: z.literal("forward"), term: count, entries: z.array(bytes) }),
  z.object({ type: z.literal("forwardRefusal"), term: count, origin: count, n: count, error }),
  /** Begins a transfer, and asks after one that has gone quiet. */
  z.object({ type: z.literal("snapshotOffer"), id: count, index: count, size: count, sentBytes: count }),
  z.object({ type: z.literal("snapshotChunk"), id: count, offset: count, data: bytes, checksum: count }),
  z.object({
    type: z.literal("snapshotReply"),
    id: count,
    state: z.enum(["receiving", "gap", "done", "damaged"]),
    receivedBytes: count,
  }),
  z.object({ type: z.literal("snapshotRequest"), minIndex: count }),
  z.object({ type: z.literal("stateHash"), index: count, hash: name }),
  z.object({ type: z.literal("diverged"), index: count, hash: name }),
  z.object({ type: z.literal("removed"), index: count }),
  // Release 1.0.0 cannot read the next four.
  /** The sender is about to handle a large write. */
  z.object({ type: z.literal("busy") }),
  /** Why the leader does not add the receiver. */
  z.object({ type: z.literal("keptOut"), reason: name }),
  /** From one `Resident` to another, which checks the body itself. */
  z.object({ type: z.literal("resident"), body: z.unknown() }),
  /** The sender's work in the last moments. Only a leader knows `lags`. */
  z.object({
    type: z.literal("pulse"),
    requestsPerSecond: amount,
    failuresPerSecond: amount,
    latencyMs: amount.nullable(),
    flushMs: amount.nullable(),
    lags: z.array(z.object({ nodeId: name, lag: count })).max(2 * LIMITS.members),
  }),
  z.object({ type: z.literal("call"), id: count, call: leaderCallSchema }),
  z.object({ type: z.literal("callReply"), id: count, result: z.unknown().optional(), error: error.optional() }),
]);

export const frameSchema = z.object({
  /** The sender's wall clock. */
  clock: count,
  /** The sender's steady time, after the term of the leader that it has it from, or after 0 if it is a guess. */
  steady: z.tuple([count, count]).optional(),
  messages: z.array(messageSchema),
});

export type PeerInfo = z.infer<typeof peerInfoSchema>;
export type LeaderCall = z.infer<typeof leaderCallSchema>;
export type Message = z.infer<typeof messageSchema>;
export type MessageOf<Type extends Message["type"]> = Extract<Message, { type: Type }>;
export type Frame = z.infer<typeof frameSchema>;
