/** Drives Concordance's streams, queues and series through JSON-RPC, on one socket to the leader. */
import { NAMESPACE } from "../clients/client.ts";
import type { RpcClient } from "../clients/rpc-client.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import type { NodeTuning } from "../options.ts";
import type { Broker, Stream, WorkQueue } from "./broker.ts";

export interface Delivery {
  id: number;
  value: string;
  key: string | null;
  receipt: string;
}

export type QueueCounts = Record<"ready" | "delayed" | "inFlight" | "dead", number>;

const RECEIVE_WAIT_MS = 5000;

export class ConcordanceBroker implements Broker {
  readonly name = "Concordance";
  readonly cluster: ConcordanceCluster;
  readonly client: RpcClient;

  private constructor(cluster: ConcordanceCluster, client: RpcClient) {
    this.cluster = cluster;
    this.client = client;
  }

  static async start(tuning: NodeTuning): Promise<ConcordanceBroker> {
    await using starting = new AsyncDisposableStack();
    const cluster = starting.use(await ConcordanceCluster.start(tuning));
    const broker = new ConcordanceBroker(cluster, await cluster.connectToLeader());
    starting.move();
    return broker;
  }

  /** Calls a method of the named stream, queue or series. */
  call<Result = unknown>(method: string, name: string, params: object = {}): Promise<Result> {
    return this.client.call(method, { namespace: NAMESPACE, name, ...params });
  }

  /** Each of these three takes its items as JSON text. */
  append(name: string, records: readonly string[]): Promise<{ first: number; last: number }> {
    return this.#write("stream/append", name, "records", records);
  }

  send(name: string, messages: readonly string[]): Promise<{ ids: number[] }> {
    return this.#write("queue/send", name, "messages", messages);
  }

  record(name: string, points: readonly string[]): Promise<{ count: number }> {
    return this.#write("series/record", name, "points", points);
  }

  async receive(name: string, count: number, visibilityMs?: number): Promise<Delivery[]> {
    const params = { count, visibilityMs, wait: RECEIVE_WAIT_MS };
    const { messages } = await this.call<{ messages: Delivery[] }>("queue/receive", name, params);
    if (messages.length === 0) throw new Error("A receive got no message");
    return messages;
  }

  async ack(name: string, deliveries: readonly Delivery[]): Promise<void> {
    const receipts = deliveries.map(({ receipt }) => receipt);
    const { done } = await this.call<{ done: number }>("queue/ack", name, { receipts });
    if (done !== receipts.length) throw new Error("A receipt was stale");
  }

  async recordsIn(name: string): Promise<number> {
    return (await this.call<{ records: number }>("stream/get", name)).records;
  }

  countsOf(name: string): Promise<QueueCounts> {
    return this.call("queue/get", name);
  }

  async messagesIn(name: string): Promise<number> {
    const { ready, delayed, inFlight, dead } = await this.countsOf(name);
    return ready + delayed + inFlight + dead;
  }

  async pointsIn(name: string): Promise<number> {
    return (await this.call<{ points: number }>("series/get", name)).points;
  }

  async stream(name: string): Promise<Stream> {
    await this.call("stream/put", name);
    return {
      replicas: this.cluster,
      append: (values) => this.append(name, values.map(itemOf)),
      size: () => this.recordsIn(name),
      read: (take) => this.#follow(name, take),
    };
  }

  async queue(name: string): Promise<WorkQueue> {
    await this.call("queue/put", name);
    return {
      replicas: this.cluster,
      send: async (values) => (await this.send(name, values.map(itemOf))).ids,
      receive: async (count) => {
        const messages = await this.receive(name, count);
        return { messages, ack: () => this.ack(name, messages) };
      },
      size: () => this.messagesIn(name),
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.client[Symbol.dispose]();
    await this.cluster[Symbol.asyncDispose]();
  }

  #write<Result>(method: string, name: string, list: string, items: readonly string[]): Promise<Result> {
    return this.client.call(method, `{"namespace":"${NAMESPACE}","name":"${name}","${list}":[${items.join(",")}]}`);
  }

  async #follow(name: string, take: (offset: number, value: string) => boolean): Promise<void> {
    using reader = await this.cluster.connectToLeader();
    const { promise: finished, resolve, reject } = Promise.withResolvers<void>();
    reader.onNotification = (method, params) => {
      if (method === "watch/reset") reject(new Error(`The subscription was reset: ${params?.reason}`));
      for (const { offset, value } of params?.records ?? []) if (take(offset, value)) resolve();
    };
    await Promise.all([reader.call("stream/subscribe", { namespace: NAMESPACE, name, after: 0 }), finished]);
  }
}

/** A record or message with only a value. */
function itemOf(value: string): string {
  return `{"value":"${value}"}`;
}
