/** Writes to queues. */
import { z } from "zod";
import { ApiError, tooLarge } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import { type Context, type Family, type Forecast, type Handler, handler, tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { COLLECTIONS_VERSION } from "../../versions.ts";
import { Effort, SLICE_ROWS } from "../collections/effort.ts";
import { type Named, namedArgs, ownersOf, signedArgs } from "../collections/names.ts";
import { keyOf, payloadArg } from "../collections/payload.ts";
import type { StoredMessage } from "./messages.ts";
import { durationArg, messagesIn, type Queue, readyIn, type State, settingsArg } from "./queue.ts";
import type { Queues } from "./queues.ts";

export const SHOWN_STATES = ["ready", "delayed", "inFlight", "dead"] as const;
export type ShownState = (typeof SHOWN_STATES)[number];

/** It names the messages and holds none of them, since it may be remembered for a retry. */
export interface Received {
  owner: number;
  nonce: string;
  deliveries: [id: number, attempts: number][];
}

export interface Settled {
  done: number;
  stale: string[];
}

export interface Slice {
  count: number;
  hasMore: boolean;
}

type Receipts = Named & { receipts: string[] };

/** An extension is free of the write rate once in this share of its length, but within these bounds. */
const FREE_EXTENSION = { share: 1 / 8, leastMs: 100, mostMs: 60_000 };

const some = <Item extends z.ZodType>(item: Item): z.ZodArray<Item> => z.array(item).max(LIMITS.messagesPerWrite);
const receiptArgs = namedArgs.extend({ receipts: some(z.string().max(LIMITS.labelBytes)) });
const common = { since: COLLECTIONS_VERSION, tenants: ownersOf };

export class QueueCommands implements Family {
  readonly put = handler({
    ...common,
    type: "queue/put",
    args: signedArgs.extend(settingsArg.shape),
    run: ({ visibilityMs, maxAttempts, backoffMs, maxMessages, source, ...signed }, context): object => {
      const { catalog, sources } = this.#queues;
      const queue = catalog.open(signed, context);
      // Only its name has to fit the quota, and not the records that it then takes.
      catalog.save(queue, context);
      Object.assign(
        queue,
        { visibilityMs, maxAttempts, backoffMs, maxMessages },
        catalog.signature(signed.actor, context),
      );
      sources.set(queue, source, signed.actor, context);
      this.#queues.save(queue, context.time);
      return this.#queues.describe(queue, context.time);
    },
  });
  readonly send = handler({
    ...common,
    type: "queue/send",
    args: signedArgs.extend({
      messages: some(
        z.object({ payload: payloadArg, delayMs: durationArg.optional(), priority: z.int32().optional() }),
      ),
    }),
    run: (args, context): { ids: number[] } => {
      const { catalog, lifecycle, sources } = this.#queues;
      const { time } = context;
      requireFew(args.messages.length, context);
      const queue = catalog.open(args, context);
      requireRoom(queue, args.messages.length);
      sources.makeWay(queue, () => args.messages.some(({ payload }) => keyOf(payload) !== null));
      const sentAt = this.#calendar.dateAt(time);
      const ids = args.messages.map(({ payload, delayMs, priority = 0 }) =>
        lifecycle.arrive(
          queue,
          { payload, priority, offset: null, sentAt, sentTime: time },
          delayMs ? time + delayMs : undefined,
        ),
      );
      catalog.save(this.#queues.scheduled(queue, time), context);
      return { ids };
    },
  });
  readonly receive = handler({
    ...common,
    type: "queue/receive",
    args: namedArgs.extend({
      count: arg.count.min(1).max(LIMITS.messagesPerWrite),
      visibilityMs: arg.ttlMs.optional(),
      nonce: arg.name,
    }),
    run: (args, context): Received => {
      const received = this.#receive(args, context);
      // The call goes on waiting, and then receives under the same request id.
      if (received.deliveries.length === 0) context.isForgettable = true;
      return received;
    },
  });
  readonly ack = handler({
    ...common,
    type: "queue/ack",
    args: receiptArgs,
    run: (args, context): Settled =>
      this.#settle(args, context, (queue, message) => {
        if (tally(context, "settledBytes", message.bytes) > LIMITS.settledBytes)
          throw tooLarge("What this acknowledges at once", LIMITS.settledBytes);
        this.#queues.lifecycle.remove(queue, message);
      }),
    foresee: (args) => this.#foreseeSettling(args),
  });
  /** In a batch, where the other operations must not happen unless this one does. */
  readonly ackAll: Pick<Handler<Receipts, Settled>, "args" | "run"> = {
    args: receiptArgs,
    run: (args, context) => {
      const settled = this.ack.run(args, context);
      const [receipt] = settled.stale;
      if (receipt === undefined) return settled;
      const cause = "This receipt is stale: its message has been settled, or given out again.";
      throw new ApiError("conflict", `${cause} Nothing was applied.`, { receipt });
    },
  };
  readonly nack = handler({
    ...common,
    type: "queue/nack",
    args: receiptArgs.extend({
      delayMs: durationArg.optional(),
      error: z.string().max(LIMITS.errorBytes).optional(),
      dead: z.boolean().optional(),
      unattempted: z.boolean().optional(),
    }),
    run: (args, context): Settled => {
      const failure = { ...args, error: this.#errorThatFits(args) };
      return this.#settle(args, context, (queue, message) =>
        this.#queues.lifecycle.fail(queue, message, failure, context.time),
      );
    },
    foresee: (args) => this.#foreseeSettling(args),
  });
  readonly extend = handler({
    ...common,
    type: "queue/extend",
    args: receiptArgs.extend({ visibilityMs: durationArg }),
    run: (args, context): Settled =>
      this.#settle(args, context, (queue, message) =>
        this.#queues.lifecycle.extend(queue, message, context.time + args.visibilityMs),
      ),
    foresee: (args) => {
      const forecast = this.#foreseeSettling(args);
      if (forecast.type !== "removal") return forecast;
      const { share, leastMs, mostMs } = FREE_EXTENSION;
      const intervalMs = Math.min(mostMs, Math.max(leastMs, share * args.visibilityMs));
      return { type: "renewal", id: forecast.targets[0] as string, intervalMs };
    },
  });
  readonly redrive = handler({
    ...common,
    type: "queue/redrive",
    args: namedArgs.extend({ ids: some(arg.count).optional() }),
    run: ({ ids, ...named }, context): Slice => {
      const { catalog, messages, lifecycle } = this.#queues;
      const queue = { ...catalog.require(named) };
      catalog.charge(named, context);
      const dead = ids
        ? [...new Set(ids)].sort((a, b) => a - b).flatMap((id) => messages.dead(queue.id, id) ?? [])
        : messages.inState(queue, "dead", LIMITS.messagesPerWrite);
      for (const message of dead) lifecycle.revive(queue, message);
      this.#queues.save(queue, context.time);
      return { count: dead.length, hasMore: !ids && queue.dead > 0 };
    },
  });
  readonly purge = handler({
    ...common,
    type: "queue/purge",
    args: namedArgs.extend({ state: z.enum(SHOWN_STATES).optional() }),
    run: ({ state, ...named }, { time }): Slice => {
      const queue = { ...this.#queues.catalog.require(named) };
      const before = messagesIn(queue);
      this.#purge(queue, state);
      this.#queues.sources.release(queue, time);
      this.#queues.save(queue, time);
      return { count: before - messagesIn(queue), hasMore: countOf(queue, state) > 0 };
    },
    foresee: ({ state, ...named }) => {
      const { catalog } = this.#queues;
      if (countOf(catalog.require(named), state) > 0) return { type: "removal", targets: [catalog.targetOf(named)] };
      return { type: "nothing", outcome: { result: { count: 0, hasMore: false } } };
    },
  });
  readonly handlers = [this.put, this.send, this.receive, this.ack, this.nack, this.extend, this.redrive, this.purge];
  readonly #queues: Queues;
  readonly #calendar: Calendar;

  constructor(queues: Queues, calendar: Calendar) {
    this.#queues = queues;
    this.#calendar = calendar;
  }

  #receive(args: Named & { count: number; visibilityMs?: number; nonce: string }, context: Context): Received {
    const { catalog, lifecycle } = this.#queues;
    const { count, nonce } = args;
    const { time } = context;
    const stored = catalog.find(args);
    if (!stored) return { owner: 0, nonce, deliveries: [] };
    const queue = { ...stored };
    catalog.charge(args, context);
    this.#queues.catchUp(queue, count, new Effort(Math.max(count, SLICE_ROWS)), time);
    const deliveries = lifecycle.deliver(queue, count, nonce, time + (args.visibilityMs ?? queue.visibilityMs));
    this.#queues.save(queue, time);
    return { owner: queue.id, nonce, deliveries };
  }

  /** Does `settle` for each receipt that is good. In a queue that is gone, all are stale. */
  #settle(args: Receipts, context: Context, settle: (queue: Queue, message: StoredMessage) => void): Settled {
    const { catalog, lifecycle, sources } = this.#queues;
    const { receipts } = args;
    requireFew(receipts.length, context);
    const stored = catalog.find(args);
    if (!stored) return { done: 0, stale: receipts };
    const queue = { ...stored };
    const stale: string[] = [];
    for (const receipt of receipts) {
      const message = lifecycle.held(queue, receipt);
      if (message) settle(queue, message);
      else stale.push(receipt);
    }
    if (stale.length < receipts.length) {
      sources.release(queue, context.time);
      this.#queues.save(queue, context.time);
    }
    return { done: receipts.length - stale.length, stale };
  }

  /** No quota may refuse a nack, and yet its error is stored with each of its messages. */
  #errorThatFits({ error, receipts, ...named }: Receipts & { error?: string }): string | undefined {
    if (error === undefined || storedBytes(error) <= LIMITS.errorBytesAtQuota) return error;
    if (storedBytes(error) * receipts.length <= this.#queues.catalog.spareBytes(named)) return error;
    const kept = [...error].slice(0, LIMITS.errorBytesAtQuota);
    while (storedBytes(`${kept.join("")}…`) > LIMITS.errorBytesAtQuota) kept.pop();
    return `${kept.join("")}…`;
  }

  /** A delivery has been paid for, and can be ended only once. */
  #foreseeSettling({ receipts, ...named }: Receipts): Forecast<Settled> {
    const queue = this.#queues.catalog.find(named);
    const targets = receipts.filter((receipt) => queue && this.#queues.lifecycle.held(queue, receipt));
    if (targets.length > 0) return { type: "removal", targets };
    return { type: "nothing", outcome: { result: { done: 0, stale: receipts } } };
  }

  #purge(queue: Queue, shown: ShownState | undefined): void {
    const { messages, lifecycle, sources } = this.#queues;
    if ((shown ?? "ready") === "ready") sources.dropBacklog(queue);
    // The blocked go first, or each would be given its key's turn before it went.
    const all: State[] = ["blocked", ...SHOWN_STATES];
    let [count, bytes] = [0, 0];
    for (const state of all.filter((each) => !shown || shown === (each === "blocked" ? "ready" : each))) {
      for (const { id } of messages.inState(queue, state, LIMITS.messagesPerWrite - count)) {
        // Removing one may have changed the next with its key.
        const message = (state === "dead" ? messages.dead(queue.id, id) : messages.live(queue.id, id)) as StoredMessage;
        lifecycle.remove(queue, message);
        count++;
        bytes += message.bytes;
        if (bytes > LIMITS.pageBytes) return;
      }
    }
  }
}

function countOf(queue: Queue, state: ShownState | undefined): number {
  return state === undefined ? messagesIn(queue) : state === "ready" ? readyIn(queue) : queue[state];
}

function storedBytes(error: string): number {
  return Buffer.byteLength(JSON.stringify(error));
}

function requireFew(count: number, context: Context): void {
  if (tally(context, "messages", count) > 2 * LIMITS.messagesPerWrite)
    throw tooLarge("This batch", 2 * LIMITS.messagesPerWrite, "messages and receipts");
}

function requireRoom(queue: Queue, count: number): void {
  const limit = queue.maxMessages;
  if (limit === null || messagesIn(queue) + count <= limit) return;
  const cause = `This queue would pass its maxMessages of ${limit}, which counts dead ones too.`;
  const message = `${cause} Nothing was sent: wait for its workers, purge it, or raise maxMessages.`;
  throw new ApiError("quota_exceeded", message, { quota: "maxMessages", limit });
}
