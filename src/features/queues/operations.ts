/** Setting up queues, sending to them, and settling their messages. */
import { z } from "zod";
import { actorOf, writing } from "../../api/authorize.ts";
import * as field from "../../api/fields.ts";
import { type BatchStep, operationsOver } from "../../api/operation.ts";
import { invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { namedFields, nameField } from "../collections/names.ts";
import { catalogOperations, shownFields, writeFields } from "../collections/operations.ts";
import { payloadFields, toPayload } from "../collections/payload.ts";
import type { QueueParts } from "./parts.ts";
import { peek, stateField } from "./peeking.ts";
import { DEFAULTS } from "./queue.ts";
import { receive } from "./receiving.ts";

const operation = operationsOver<QueueParts>();

const PATH = "/queues/{namespace}/{name}";
const MOST = LIMITS.messagesPerWrite;
const PRIORITIES = 2 ** 31;

const duration = field.count.max(LIMITS.ttlMs);
const source = z
  .strictObject({
    stream: nameField,
    after: field.count.optional().describe("The offset to begin after. Without it, at the oldest record."),
  })
  .meta({ title: "Source" });

const shown = z
  .object({
    ...shownFields,
    visibilityMs: z.int(),
    maxAttempts: z.int(),
    backoffMs: z.int(),
    maxMessages: z.int().nullable(),
    source: source.nullable(),
    ready: z.int().describe("With those that wait for an earlier message with their key."),
    delayed: z.int(),
    inFlight: z.int(),
    dead: z.int(),
    oldestAgeMs: z.int().describe("Of the oldest message that is not dead; 0 if there is none."),
    bytes: z.int(),
  })
  .meta({ title: "QueueInfo" });
const settled = z.object({ done: z.int(), stale: z.array(z.string()) }).meta({ title: "Settled" });
const slice = z.object({ count: z.int(), hasMore: z.boolean() }).meta({ title: "MessageCount" });

const message = z.strictObject({
  ...payloadFields,
  delayMs: duration.optional(),
  priority: z
    .int()
    .min(-PRIORITIES)
    .max(PRIORITIES - 1)
    .optional()
    .describe("Higher goes first; 0 unless given."),
});
const sendFields = z.object({
  ...namedFields,
  messages: field.list(message, MOST, "A send", "messages", 1),
  actor: field.actor,
});
const receiptFields = z.object({
  ...namedFields,
  receipts: field.list(field.label, MOST, "The list of receipts", "receipts"),
  actor: field.actor,
});
const settleParams = z.strictObject({ ...receiptFields.shape, ...field.writeOptions });

function sendArgs({ namespace, name, messages }: z.output<typeof sendFields>, actor: string) {
  const sent = messages.map((each) => ({ payload: toPayload(each), delayMs: each.delayMs, priority: each.priority }));
  return { namespace, name, actor, messages: sent };
}

function receiptArgs({ namespace, name, receipts }: z.output<typeof receiptFields>) {
  return { namespace, name, receipts };
}

export const sendStep: BatchStep<z.output<typeof sendFields>> = {
  op: "send",
  fields: sendFields.shape,
  result: z.object({ ids: z.array(z.int()) }).meta({ title: "Sent" }),
  toArgs: sendArgs,
};

export const ackStep: BatchStep<z.output<typeof receiptFields>> = {
  op: "ack",
  fields: receiptFields.shape,
  result: settled,
  toArgs: receiptArgs,
};

export const operations = [
  operation({
    name: "queue/put",
    summary: "Creates a queue, or replaces its settings.",
    access: "write",
    routes: [{ method: "PUT", path: PATH }],
    params: z.strictObject({
      ...writeFields,
      visibilityMs: field.ttlMs
        .optional()
        .describe(`How long a delivery lasts; ${DEFAULTS.visibilityMs} unless given.`),
      maxAttempts: z.int().min(1).optional().describe(`${DEFAULTS.maxAttempts} unless given.`),
      backoffMs: duration
        .optional()
        .describe(`The delay after a first nack, which then doubles; ${DEFAULTS.backoffMs} unless given.`),
      maxMessages: z.int().min(1).nullable().optional().describe("Past this, a send is refused."),
      source: source.nullable().optional().describe("A stream in its namespace, whose records it gets."),
    }),
    result: shown,
    touches: writing,
    run(params, call, { queueCommands }) {
      const { visibilityMs = DEFAULTS.visibilityMs, maxAttempts = DEFAULTS.maxAttempts } = params;
      const { namespace, name, backoffMs = DEFAULTS.backoffMs, maxMessages = null } = params;
      const settings = { visibilityMs, maxAttempts, backoffMs, maxMessages, source: params.source ?? null };
      return call.write(params, queueCommands.put, {
        namespace,
        name,
        actor: actorOf(call, params.actor),
        ...settings,
      });
    },
  }),
  ...catalogOperations<QueueParts>({ noun: "queue", plural: "queues", shown }, ({ queues }) => queues.catalog),
  operation({
    name: "queue/send",
    summary: "Sends messages to a queue, all or none, and creates it if there is none.",
    access: "write",
    routes: [{ method: "POST", path: `${PATH}/send` }],
    params: z.strictObject({ ...sendFields.shape, ...field.writeOptions }),
    result: sendStep.result,
    touches: writing,
    run: (params, call, { queueCommands }) =>
      call.write(params, queueCommands.send, sendArgs(params, actorOf(call, params.actor))),
  }),
  receive,
  operation({
    name: "queue/ack",
    summary: "Says that messages have been dealt with, which deletes them.",
    access: "write",
    routes: [{ method: "POST", path: `${PATH}/ack` }],
    params: settleParams,
    result: settled,
    touches: writing,
    run: (params, call, { queueCommands }) => call.write(params, queueCommands.ack, receiptArgs(params)),
  }),
  operation({
    name: "queue/nack",
    summary: "Gives messages back, to be tried again after a delay, or to be dead after their last attempt.",
    access: "write",
    routes: [{ method: "POST", path: `${PATH}/nack` }],
    params: settleParams.extend({
      delayMs: duration.optional().describe("In place of the queue's backoff."),
      error: field
        .text((text) =>
          Buffer.byteLength(text) > LIMITS.errorBytes ? `is longer than ${LIMITS.errorBytes} bytes` : undefined,
        )
        .optional()
        .describe("Why it failed. It is kept with the message."),
      dead: z.boolean().optional().describe("Makes them dead at once, since trying again would not help."),
      unattempted: z
        .boolean()
        .optional()
        .describe("They were not tried: the attempt does not count, and has no backoff."),
    }),
    result: settled,
    touches: writing,
    run(params, call, { queueCommands }) {
      const { delayMs, error, dead, unattempted } = params;
      if (dead && (unattempted || delayMs !== undefined))
        throw invalid("dead goes with neither delayMs nor unattempted.");
      return call.write(params, queueCommands.nack, { ...receiptArgs(params), delayMs, error, dead, unattempted });
    },
  }),
  operation({
    name: "queue/extend",
    summary: "Makes deliveries last for visibilityMs from now.",
    access: "write",
    routes: [{ method: "POST", path: `${PATH}/extend` }],
    params: settleParams.extend({ visibilityMs: duration }),
    result: settled,
    touches: writing,
    run: (params, call, { queueCommands }) =>
      call.write(params, queueCommands.extend, { ...receiptArgs(params), visibilityMs: params.visibilityMs }),
  }),
  peek,
  operation({
    name: "queue/redrive",
    summary: `Makes up to ${MOST} dead messages ready again, with all their attempts. Repeat while hasMore.`,
    access: "write",
    routes: [{ method: "POST", path: `${PATH}/redrive` }],
    params: z.strictObject({
      ...writeFields,
      ids: field.list(field.count, MOST, "The list of ids", "ids").optional().describe("Only these."),
    }),
    result: slice,
    touches: writing,
    run: ({ namespace, name, ids, ...options }, call, { queueCommands }) =>
      call.write(options, queueCommands.redrive, { namespace, name, ids }),
  }),
  operation({
    name: "queue/purge",
    summary: "Deletes a slice of a queue's messages. Repeat while hasMore.",
    access: "write",
    routes: [{ method: "POST", path: `${PATH}/purge` }],
    params: z.strictObject({ ...writeFields, state: stateField.optional().describe("Only those in this state.") }),
    result: slice,
    touches: writing,
    run: ({ namespace, name, state, ...options }, call, { queueCommands }) =>
      call.write(options, queueCommands.purge, { namespace, name, state }),
  }),
];
