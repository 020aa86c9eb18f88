/** Appenders, readers, senders and workers, who record every call. They know no transport and no clock but their wire's. */
import type { Random } from "../../support/random.ts";
import { isRefusal, isUnknown, type Reply } from "../calls.ts";
import { TENANT } from "../workload.ts";
import type { Call, Delivery, Item, Params, Plan, QueueName, Result, StreamName } from "./types.ts";
import { QUEUES, SERIES } from "./types.ts";

/** How traffic reaches a cluster. */
export interface Wire {
  /** Sends one attempt to some node. A hasty one may be given up on early. */
  send(method: string, params: Params, isHasty: boolean): Promise<Reply>;
  sleep(durationMs: number): Promise<void>;
  now(): number;
  /** Whether the cluster is sure to remember request ids. */
  remembers(): boolean;
}

/** Of the one key that the traffic writes. The checker of keys does not know its writes. */
export const COUNTER = { namespace: `${TENANT}/traffic`, key: "finished" };

const MIX = { append: 16, send: 16, work: 42, read: 16, trim: 5, redrive: 5 };
const HANDLING = { finish: 8, ack: 3, nack: 4, bury: 1, extend: 2, lapse: 3, dawdle: 3, repeat: 2 };
const READ: readonly StreamName[] = ["events", "events", "ticks", "ticks", "done", "changes"];
/** The failures that say something about the state. Any other that no fault excuses fails the run. */
const ANSWERS: Readonly<Record<string, string>> = {
  "stream/append": "conflict",
  "stream/read": "history_gone",
  "kv/batch": "conflict",
};
const MAX_ATTEMPTS = 4;
const BULK_RECORDS = 450;
/** Longer than what a message's own row holds. */
const PADDING = "~".repeat(1100);
const FOR_EVER_MS = 10 * 365 * 86_400_000;

/** `unitMs` is about how long a delivery lasts. */
export function planTraffic(random: Random, namespace: string, unitMs: number, keys: number, hasBulk: boolean): Plan {
  const retention = random.pick([
    {},
    { maxRecords: 1 },
    { maxRecords: 3 * keys },
    { maxBytes: 60 },
    { maxAgeMs: unitMs },
  ]);
  const counter = { ...COUNTER, namespace: COUNTER.namespace.replace(TENANT, namespace.split("/")[0] as string) };
  return { namespace, counter, retention, visibilityMs: unitMs, maxAttempts: random.int(1, 4), keys, hasBulk };
}

export class Traffic {
  readonly plan: Plan;
  readonly calls: Call[] = [];
  startSeq = 0;
  readonly #wire: Wire;
  readonly #random: Random;
  /** By stream: the last offset that has been heard of, and where its reader is. */
  readonly #ends = new Map<string, number>();
  readonly #places = new Map<string, number>();
  /** Messages that may be dead by now. */
  readonly #doomed: { name: QueueName; id: number }[] = [];
  #items = 0;
  #isBulkDue: boolean;
  #stopped = false;

  constructor(plan: Plan, wire: Wire, random: Random) {
    this.plan = plan;
    this.#wire = wire;
    this.#random = random;
    this.#isBulkDue = plan.hasBulk;
  }

  async setUp(): Promise<void> {
    const { namespace, counter, retention, visibilityMs, maxAttempts } = this.plan;
    const queue = { visibilityMs, maxAttempts, backoffMs: Math.ceil(visibilityMs / 8) };
    await Promise.all([
      this.#insist("stream/put", { name: "events", ...retention }),
      this.#insist("stream/put", { name: "ticks", ...retention }),
      this.#insist("stream/put", { name: "done" }),
      this.#insist("stream/put", { name: "changes", capture: { namespace: namespace.split("/")[0] } }),
      this.#insist("queue/put", { name: "jobs", ...queue }),
      this.#insist("queue/put", { name: "group", ...queue, source: { stream: "events" } }),
    ]);
    this.startSeq = (await this.#insist("kv/batch", { operations: [{ op: "set", ...counter, value: 0 }] })).seq;
  }

  /** One client's errand. Many may be under way at once. */
  async act(): Promise<void> {
    const random = this.#random;
    const stream = random.chance(0.65) ? "events" : "ticks";
    const action = random.weighted(MIX);
    if (action === "append") await this.#append(stream);
    else if (action === "send") await this.#call("queue/send", { name: "jobs", messages: this.#messages() });
    else if (action === "read") await this.#read(random.pick(READ));
    else if (action === "trim") await this.#call("stream/trim", { name: stream, through: this.#nearEnd(stream) });
    else if (action === "work" || this.#doomed.length === 0) await this.#work(random.pick(QUEUES));
    else await this.#redrive();
  }

  /** Errands that are under way make no further call. */
  stop(): void {
    this.#stopped = true;
  }

  /** Call once all errands and faults are over. It takes all that the queues will give, to show that no key is stuck. */
  async drain(): Promise<void> {
    const drainQueue = async (name: QueueName): Promise<void> => {
      for (;;) {
        const { delayed, inFlight } = await this.#insist("queue/get", { name });
        if (delayed + inFlight === 0) break;
        await this.#wire.sleep(this.plan.visibilityMs / 2);
      }
      const all = { name, count: 1000, visibilityMs: FOR_EVER_MS };
      while ((await this.#insist("queue/receive", all)).messages.length > 0);
    };
    await Promise.all(QUEUES.map(drainQueue));
  }

  async #append(name: StreamName): Promise<void> {
    const random = this.#random;
    const isBulk = this.#isBulkDue && name === "events" && random.chance(0.3);
    const records = isBulk
      ? Array.from({ length: BULK_RECORDS }, () => ({ value: `v${++this.#items}` }))
      : this.#some();
    const condition = !isBulk && random.chance(0.3) ? { ifLast: this.#ends.get(name) ?? 0 } : {};
    this.#isBulkDue &&= !isBulk;
    const reply = await this.#call("stream/append", { name, records, ...condition });
    const last = "failure" in reply ? reply.failure.lastOffset : resultOf(reply)?.last;
    this.#ends.set(name, Math.max(this.#ends.get(name) ?? 0, last ?? 0));
  }

  #nearEnd(name: StreamName): number {
    return Math.max(0, (this.#ends.get(name) ?? 0) + this.#random.int(-3, 1));
  }

  #some(): Item[] {
    const random = this.#random;
    return Array.from({ length: random.int(1, 3) }, () => ({
      value: `v${++this.#items}${random.chance(0.05) ? PADDING : ""}`,
      key: random.chance(0.8) ? `k${random.int(1, this.plan.keys)}` : null,
    }));
  }

  #messages(): Item[] {
    const random = this.#random;
    return this.#some().map((item) => ({
      ...item,
      ...(random.chance(0.25) && { delayMs: random.int(1, this.plan.visibilityMs) }),
      ...(random.chance(0.4) && { priority: random.int(-2, 2) }),
    }));
  }

  /** Mostly goes on from where the last read of that stream ended, on whichever node. */
  async #read(name: StreamName): Promise<void> {
    const random = this.#random;
    const place = this.#places.get(name) ?? 0;
    const after = random.chance(0.8) ? place : random.int(0, place);
    const asked = { name, after, limit: random.pick([2, 20, 1000]) };
    const reply = await this.#call("stream/read", random.chance(0.4) ? { ...asked, consistency: "local" } : asked);
    const reached = "failure" in reply ? (reply.failure.oldestOffset ?? 1) - 1 : resultOf(reply)?.lastOffset;
    this.#places.set(name, Math.max(this.#places.get(name) ?? 0, reached ?? 0));
  }

  async #work(name: QueueName): Promise<void> {
    const reply = await this.#call("queue/receive", { name, count: this.#random.int(1, 4) });
    const deliveries = resultOf(reply)?.messages ?? [];
    if (deliveries.length > 1 && this.#random.chance(0.2))
      await this.#call("queue/ack", { name, receipts: deliveries.map(({ receipt }) => receipt) });
    else await Promise.all(deliveries.map((delivery) => this.#handle(name, delivery)));
  }

  async #handle(name: QueueName, { id, receipt, attempts }: Delivery): Promise<void> {
    const random = this.#random;
    const { visibilityMs, maxAttempts } = this.plan;
    const held = { name, receipts: [receipt] };
    const how = random.weighted(HANDLING);
    if (how === "bury" || (attempts >= maxAttempts && how !== "finish" && how !== "ack"))
      this.#doomed.push({ name, id });
    if (how === "lapse") return;
    await this.#wire.sleep(random.next() * visibilityMs * (how === "dawdle" ? 4 : 0.2));
    if (how === "extend") {
      await this.#call("queue/extend", { ...held, visibilityMs: random.int(0, 2 * visibilityMs) });
      await this.#wire.sleep(random.next() * visibilityMs);
    }
    const failure = random.pick([{}, { error: "It failed." }, { delayMs: 0 }, { unattempted: true }]);
    if (how === "repeat") await this.#call(random.pick(["queue/ack", "queue/nack"]), held);
    if (how === "ack") await this.#call("queue/ack", held);
    else if (how === "nack") await this.#call("queue/nack", { ...held, ...failure });
    else if (how === "bury") await this.#call("queue/nack", { ...held, dead: true });
    else await this.#finish(held);
  }

  /** The ack goes anywhere in the batch, so that a stale receipt has the other steps to undo. */
  async #finish(held: Params): Promise<void> {
    const { namespace, counter } = this.plan;
    const id = this.#nextId();
    const operations = this.#random.shuffle([
      { op: "ack", namespace, ...held },
      { op: "increment", ...counter },
      { op: "append", namespace, name: "done", records: [{ value: id }] },
      { op: "record", namespace, name: SERIES, points: [{ value: 1, tags: { id } }] },
    ]);
    await this.#call("kv/batch", { operations });
  }

  async #redrive(): Promise<void> {
    const [doomed] = this.#doomed.splice(this.#random.int(0, this.#doomed.length - 1), 1);
    if (doomed) await this.#call("queue/redrive", { name: doomed.name, ids: [doomed.id] });
  }

  #nextId(): string {
    return `${this.plan.namespace.split("/")[1]}.${this.calls.length + 1}`;
  }

  #begin(method: string, given: Params, hasRequestId: boolean): Call {
    const id = this.#nextId();
    const params: Params =
      method === "kv/batch" ? { ...given, actor: id } : { namespace: this.plan.namespace, ...given };
    if (hasRequestId && !/\/(read|get)$/.test(method)) params.requestId = id;
    this.calls.push({ id, method, params, attempts: [] });
    return this.calls.at(-1) as Call;
  }

  async #attempt({ id, method, params, attempts }: Call, isHasty: boolean): Promise<Reply> {
    const start = this.#wire.now();
    const reply = await this.#wire.send(method, params, isHasty);
    attempts.push({ start, end: this.#wire.now(), reply });
    if ("failure" in reply && !isRefusal(reply) && !isUnknown(reply) && reply.failure.code !== ANSWERS[method])
      throw new Error(`${id}, ${method} ${JSON.stringify(params)}, was answered ${JSON.stringify(reply)}`);
    return reply;
  }

  /** Some go without a request id, which would hide a node that proposes one write twice. Gives the first answer. */
  async #call(method: string, params: Params): Promise<Reply> {
    const random = this.#random;
    let answer: Reply | undefined;
    const call = this.#stopped ? undefined : this.#begin(method, params, random.chance(0.85));
    while (call && call.attempts.length < MAX_ATTEMPTS && !this.#stopped) {
      const reply = await this.#attempt(call, true);
      if (!isRefusal(reply) && !isUnknown(reply)) answer ??= reply;
      // A receive that is repeated rightly leaves out what has been acknowledged since.
      if (answer && (method === "queue/receive" || !random.chance(0.1))) break;
      await this.#wire.sleep((random.next() * this.plan.visibilityMs) / 4);
      const mayRepeat = call.params.requestId !== undefined && this.#wire.remembers();
      if (!mayRepeat && call.attempts.some((attempt) => !isRefusal(attempt.reply))) break;
    }
    return answer ?? { lost: "given up" };
  }

  async #insist(method: string, params: Params): Promise<Result> {
    const call = this.#begin(method, params, true);
    for (;;) {
      const result = resultOf(await this.#attempt(call, false));
      if (result) return result;
      await this.#wire.sleep(this.plan.visibilityMs / 4);
    }
  }
}

function resultOf(reply: Reply): Result | undefined {
  return "result" in reply ? (reply.result as Result) : undefined;
}
