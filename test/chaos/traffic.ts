/** One round's traffic of streams and queues, through the real API. */
import { type Reply, TENANT } from "../history/index.ts";
import type { Params, StreamRecord, Wire } from "../history/traffic/index.ts";
import { planTraffic, QUEUES, SERIES, STREAMS, Traffic } from "../history/traffic/index.ts";
import type { Random } from "../support/random.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Pacer } from "./pacer.ts";
import type { Testbed } from "./testbed.ts";
import { RpcSocket } from "./transports.ts";

const KEYS = 20;
/** Bounds the checker's work, which grows with the square of a key's messages. */
const MAX_ERRANDS_PER_SECOND = 200;
/** So that a cluster on a busy machine is given less to do, and can catch up. */
const MAX_ERRANDS_AT_ONCE = 60;
const PATIENCE_MS = 3000;
const DRAIN_TIMEOUT_MS = 60_000;
const SUBSCRIBE_CHANCE = 0.15;
const MAX_STAY_MS = 1000;

export class RealTraffic implements Wire {
  readonly traffic: Traffic;
  readonly #testbed: Testbed;
  readonly #random: Random;
  readonly #dispatcher: Dispatcher;
  #pacer: Pacer | undefined;
  #errands = 0;

  /** Each round has a namespace of its own, named after the seq at its start, so its history is complete by itself. */
  constructor(testbed: Testbed, random: Random, seq: number) {
    this.#testbed = testbed;
    this.#random = random;
    this.#dispatcher = new Dispatcher(testbed, random.fork());
    const plan = planTraffic(random, `${TENANT}/from${seq}`, random.int(100, 400), KEYS, random.chance(0.3));
    this.traffic = new Traffic(plan, this, random.fork());
  }

  async start(errandsPerSecond: number): Promise<void> {
    await this.#inTime("the streams and queues to be set up", this.traffic.setUp());
    const rate = Math.min(errandsPerSecond, MAX_ERRANDS_PER_SECOND);
    this.#pacer = new Pacer(this.#testbed, rate, async () => {
      if (this.#errands >= MAX_ERRANDS_AT_ONCE) return;
      this.#errands++;
      await this.traffic.act();
      this.#errands--;
    });
  }

  async stop(): Promise<void> {
    this.traffic.stop();
    await this.#pacer?.stop();
    this.#dispatcher.close();
  }

  drain(): Promise<void> {
    return this.#inTime("the queues to give out all they can", this.traffic.drain());
  }

  /** Queues go first, since a group holds on to its stream. */
  async remove(): Promise<void> {
    const testbed = this.#testbed;
    const namespace = encodeURIComponent(this.traffic.plan.namespace);
    for (const [kind, names] of Object.entries({ queues: QUEUES, streams: STREAMS, series: [SERIES] })) {
      for (const path of names.map((name) => `/${kind}/${namespace}/${name}`))
        await testbed.answer(await testbed.leader(), "DELETE", `${path}?forward=true`);
    }
  }

  async send(method: string, params: Params, isHasty: boolean): Promise<Reply> {
    const random = this.#random;
    if (this.#dispatcher.candidates.length === 0) return { failure: { code: "unavailable" } };
    const isRead = method === "stream/read";
    if (isRead && random.chance(SUBSCRIBE_CHANCE)) return this.#subscribe(params);
    const options = {
      ...(!isRead && method !== "queue/get" && { forward: !isHasty || random.chance(0.8) }),
      ...((isRead || method === "queue/receive") && isHasty && random.chance(0.3) && { wait: "200ms" }),
    };
    const call = { method, params: { ...params, ...options } };
    const { reply } = await this.#dispatcher.send(call, isHasty ? undefined : PATIENCE_MS);
    // A node that is behind may not have heard of the stream.
    const isBehind = params.consistency === "local" && "failure" in reply && reply.failure.code === "not_found";
    return isBehind ? { failure: { code: "unavailable" } } : reply;
  }

  sleep(durationMs: number): Promise<void> {
    return this.#testbed.sleep(durationMs);
  }

  now(): number {
    return performance.now();
  }

  remembers(): boolean {
    return true;
  }

  /** Follows a stream for a while, and gives all that was sent as one page. */
  async #subscribe({ namespace, name, after = 0 }: Params): Promise<Reply> {
    const records: StreamRecord[] = [];
    const socket = new RpcSocket(this.#random.pick(this.#dispatcher.candidates), (method, params) => {
      if (method === "stream/records") records.push(...(params as { records: StreamRecord[] }).records);
    });
    try {
      const reply = await socket.call("stream/subscribe", { namespace, name, after }, PATIENCE_MS);
      if (!("result" in reply)) return reply;
      await this.sleep(this.#random.int(0, MAX_STAY_MS));
      return { result: { records, lastOffset: records.at(-1)?.offset ?? after, hasMore: true } };
    } finally {
      socket.close();
    }
  }

  async #inTime(what: string, work: Promise<void>): Promise<void> {
    const timer = setTimeout(() => this.#testbed.fail(new Error(`Timed out waiting for ${what}`)), DRAIN_TIMEOUT_MS);
    await work.finally(() => clearTimeout(timer));
  }
}
