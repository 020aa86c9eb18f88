/** A receive. It looks before it writes, so waiting on an empty queue costs the log nothing. */
import { randomUUID } from "node:crypto";
import { z } from "zod";
import { writing } from "../../api/authorize.ts";
import type { Call, WriteOptions } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { jsonArray } from "../../api/results.ts";
import { LOCAL } from "../../api/turns.ts";
import { ApiError } from "../../errors.ts";
import { resultOf } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import type { Named } from "../collections/names.ts";
import { writeFields } from "../collections/operations.ts";
import { payloadMembers, shownPayload } from "../collections/payload.ts";
import type { Received } from "./commands.ts";
import { receiptOf } from "./lifecycle.ts";
import type { Message } from "./messages.ts";
import type { QueueParts } from "./parts.ts";
import type { Receiver } from "./receivers.ts";

/** A waiting call makes sure after this long that its node is in touch with the cluster. A busy queue is spared that. */
const CONFIRM_AFTER_MS = 250;
/** How long past its wait a call goes on while there seem to be messages that it has failed to get. */
const OVERTIME_MS = 2000;

export const messageFields = {
  id: z.int(),
  ...shownPayload,
  attempts: z.int().describe("How often it has been given out since it was sent or redriven."),
  sentAt: z.int(),
  redrives: z.int().optional().describe("How often it has been redriven, if ever."),
};

/** Those fields, as members of a JSON object. */
export function messageMembers(
  message: Pick<Message, "id" | "attempts" | "sentAt" | "redrives">,
  payload: string,
): string {
  const { id, attempts, sentAt, redrives } = message;
  const members = `"id":${id},${payloadMembers(payload)},"attempts":${attempts},"sentAt":${sentAt}`;
  return redrives > 0 ? `${members},"redrives":${redrives}` : members;
}

type Ask = Named & { count: number; visibilityMs?: number };

interface Look {
  /** What an earlier call with the same request id got. */
  first: Received | undefined;
  offered: number;
  isDue: boolean;
  isStuck: boolean;
}

function stuck(): ApiError {
  const cause = "This queue can take no more records from its stream, since its tenant is at its maxBytes.";
  const remedy =
    "Finish or purge what the tenant's groups hold, dead messages too, or raise the quota. No record is lost.";
  return new ApiError("quota_exceeded", `${cause} ${remedy}`, { quota: "maxBytes" });
}

class Receive {
  readonly #ask: Ask;
  readonly #options: WriteOptions;
  readonly #call: Call;
  readonly #parts: QueueParts;
  /** Whether it has yet to write. Until then, a delay that has ended is reason enough, since upkeep may be a moment late. */
  #isFresh = true;

  constructor(ask: Ask, options: WriteOptions, call: Call, parts: QueueParts) {
    this.#ask = ask;
    this.#options = options;
    this.#call = call;
    this.#parts = parts;
  }

  /** Gives nothing only after a linearizable look has found nothing. */
  async run(receiver: Receiver, deadline: number): Promise<Received | undefined> {
    const call = this.#call;
    let [isConfirmed, hasWaited] = [false, false];
    for (;;) {
      const { first, offered, isDue, isStuck } = await call.read(LOCAL, this.#look);
      if (first) return first;
      const leftMs = deadline - performance.now();
      if (call.abandoned || call.stopping || (leftMs < -OVERTIME_MS && !this.#isFresh)) return undefined;
      if (isDue || receiver.mayTake(offered) || (offered > 0 && leftMs <= 0)) {
        receiver.claim();
        const received = await this.#write();
        if (received.deliveries.length > 0) return received;
      } else if (isStuck && isConfirmed) throw stuck();
      else if (!isStuck && leftMs > 0 && (isConfirmed || !hasWaited)) {
        await call.wait(isConfirmed ? leftMs : Math.min(leftMs, CONFIRM_AFTER_MS), receiver.listen);
        hasWaited = true;
      } else if (isConfirmed) return undefined;
      else {
        await call.read({}, () => {});
        isConfirmed = true;
      }
    }
  }

  readonly #look = (time: number): Look => {
    const { queues, queueCommands } = this.#parts;
    const first = this.#call.recall(this.#options, queueCommands.receive, this.#ask);
    const queue = queues.catalog.find(this.#ask);
    const timerAt = this.#isFresh ? (queue?.timerAt ?? null) : null;
    return {
      first: first && (resultOf(first) as Received),
      offered: queues.offered(this.#ask),
      isDue: timerAt !== null && timerAt <= time,
      isStuck: queue !== undefined && queues.sources.isStuck(queue),
    };
  };

  #write(): Promise<Received> {
    this.#isFresh = false;
    const args = { ...this.#ask, nonce: randomUUID().slice(-12) };
    return this.#call.write(this.#options, this.#parts.queueCommands.receive, args, this.#ask);
  }
}

/** A message that has since been acknowledged or purged is left out. */
function textsOf({ owner, nonce, deliveries }: Received, named: Named, { queues }: QueueParts): string[] {
  const { catalog, messages } = queues;
  if (catalog.find(named)?.id !== owner) return [];
  return deliveries.flatMap(([id, attempts]) => {
    const message = messages.live(owner, id) ?? messages.dead(owner, id);
    if (!message) return [];
    const members = messageMembers({ ...message, attempts }, messages.payloadOf(message));
    return `{${members},"receipt":"${receiptOf(id, nonce)}"}`;
  });
}

/** For a caller that left while the write was on its way. If this fails, the deliveries just time out. */
function giveBack({ nonce, deliveries }: Received, { namespace, name }: Named, call: Call, parts: QueueParts): void {
  const args = { namespace, name, receipts: deliveries.map(([id]) => receiptOf(id, nonce)), unattempted: true };
  Promise.try(() => call.write({ forward: true }, parts.queueCommands.nack, args)).catch(() => {});
}

export const receive = operationsOver<QueueParts>()({
  name: "queue/receive",
  summary: "Takes messages from a queue, hidden from others until they are settled or time out. It can wait for one.",
  access: "write",
  slow: true,
  routes: [{ method: "POST", path: "/queues/{namespace}/{name}/receive" }],
  params: z.strictObject({
    ...writeFields,
    count: z.int().min(1).max(LIMITS.messagesPerWrite).optional().describe("The most to take; 1 unless given."),
    wait: field.wait("a message"),
    visibilityMs: field.ttlMs.optional().describe("In place of the queue's."),
  }),
  result: z.object({
    messages: z.array(z.object({ ...messageFields, receipt: z.string() }).meta({ title: "Delivery" })),
  }),
  touches: writing,
  async run(params, call, parts) {
    const { namespace, name, count = 1, visibilityMs } = params;
    const deadline = performance.now() + field.waitMsOf(params.wait);
    const ask = { namespace, name, count, visibilityMs };
    call.requireWritable(params);
    const receiver = parts.receivers.join(ask, count);
    const received = await new Receive(ask, params, call, parts).run(receiver, deadline).finally(receiver.leave);
    if (!received) return { messages: [] };
    // With a request id, the caller may come back for them.
    if (call.abandoned && params.requestId === undefined) giveBack(received, ask, call, parts);
    return { messages: jsonArray(await call.inTurn(() => textsOf(received, ask, parts))) };
  },
});
