/** Runs three JetStream nodes that flush every write, and drives them through the official client. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  AckPolicy,
  type Consumer,
  type JetStreamClient,
  type JetStreamManager,
  type JsMsg,
  jetstream,
  jetstreamManager,
  RetentionPolicy,
  StorageType,
} from "@nats-io/jetstream";
import { connect, type NatsConnection } from "@nats-io/transport-node";
import { until } from "../../../test/support/local-cluster.ts";
import type { Replicas } from "../store.ts";
import type { Broker, Received, Stream, WorkQueue } from "./broker.ts";
import { NatsNode } from "./nats-node.ts";

const REPLICAS = 3;
const WORKERS = "workers";
/** Thousands of publishes in flight, each with a flush of its own, wait far longer than the client's default. */
const TIMEOUT_MS = 60_000;
const FETCH_MS = 5000;
/** How many records a reader asks for ahead. The client's default of 100 would hold the server back. */
const READ_AHEAD = 10_000;

interface Link {
  connection: NatsConnection;
  client: JetStreamClient;
  manager: JetStreamManager;
}

export class JetStreamBroker implements Broker {
  readonly name = "JetStream";
  readonly #directory = mkdtempSync(join(tmpdir(), "concordance-nats-"));
  readonly #nodes: NatsNode[];
  readonly #links = new Map<NatsNode, Link>();

  private constructor(program: string) {
    this.#nodes = Array.from({ length: REPLICAS }, (_, at) => new NatsNode(`j${at + 1}`, program, this.#directory));
  }

  /** A run that measures only reads does without the flushes, with which a large load would take many minutes. */
  static async start(program: string, flushes: boolean): Promise<JetStreamBroker> {
    await using starting = new AsyncDisposableStack();
    const broker = starting.use(new JetStreamBroker(program));
    await broker.#start(flushes);
    if (flushes) await Promise.all(broker.#nodes.map((node) => node.requireFlushing()));
    starting.move();
    return broker;
  }

  async stream(name: string): Promise<Stream> {
    const { client, manager } = await this.#open(name, RetentionPolicy.Limits);
    return {
      replicas: this.#replicas(name),
      append: (values) => Promise.all(values.map((value) => client.publish(name, value))),
      size: async () => (await manager.streams.info(name)).state.messages,
      read: (take) => this.#read(name, manager, take),
    };
  }

  async queue(name: string): Promise<WorkQueue> {
    const link = await this.#open(name, RetentionPolicy.Workqueue);
    const { client, manager } = link;
    await manager.consumers.add(name, { durable_name: WORKERS, ack_policy: AckPolicy.Explicit });
    await this.#leadTogether(name, link);
    const consumer = await client.consumers.get(name, WORKERS);
    return {
      replicas: this.#replicas(name),
      send: async (values) =>
        (await Promise.all(values.map((value) => client.publish(name, value)))).map(({ seq }) => seq),
      receive: (count) => receive(consumer, count),
      size: async () => (await manager.streams.info(name)).state.messages,
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([...this.#links.values()].map(({ connection }) => connection.close()));
    await Promise.all(this.#nodes.map((node) => node.kill()));
    rmSync(this.#directory, { recursive: true, force: true });
  }

  async #start(flushes: boolean): Promise<void> {
    for (const node of this.#nodes) node.configure(this.#nodes, flushes);
    await Promise.all(this.#nodes.map((node) => node.start()));
    for (const node of this.#nodes) {
      const connection = await connect({ servers: `127.0.0.1:${node.port}`, reconnect: false, noAsyncTraces: true });
      const manager = await jetstreamManager(connection, { checkAPI: false });
      this.#links.set(node, { connection, manager, client: jetstream(connection, { timeout: TIMEOUT_MS }) });
    }
  }

  #linkTo(node: NatsNode | undefined): Link {
    const link = node && this.#links.get(node);
    if (!link) throw new Error("JetStream names no node to talk to");
    return link;
  }

  #named(id: string | undefined): NatsNode | undefined {
    return this.#nodes.find((node) => node.id === id);
  }

  /** Gives the link to the stream's leader, once that has confirmed how the stream is stored. */
  async #open(name: string, retention: RetentionPolicy): Promise<Link> {
    const { streams } = this.#linkTo(this.#nodes[0]).manager;
    const wanted = { name, retention, storage: StorageType.File, num_replicas: REPLICAS };
    await until(`JetStream to make ${name}`, () => streams.add(wanted), TIMEOUT_MS);
    const isReplicated = async (): Promise<boolean> => {
      const { config, cluster } = await streams.info(name);
      const followers = cluster?.replicas?.filter(({ current }) => current).length;
      return config.storage === StorageType.File && config.num_replicas === REPLICAS && followers === REPLICAS - 1;
    };
    await until(`${name} to have ${REPLICAS} current replicas in files`, isReplicated, TIMEOUT_MS);
    return this.#linkTo(await this.#leaderOf(name));
  }

  #leaderOf(name: string): Promise<NatsNode> {
    const { streams } = this.#linkTo(this.#nodes[0]).manager;
    return until(`a leader of ${name}`, async () => this.#named((await streams.info(name)).cluster?.leader));
  }

  /** A stream's info has no term, so the changes of leader that have been seen stand in for one. */
  #replicas(name: string): Replicas {
    const leaders: NatsNode[] = [];
    const leader = async (): Promise<NatsNode> => {
      const node = await this.#leaderOf(name);
      if (node !== leaders.at(-1)) leaders.push(node);
      return node;
    };
    return { members: this.#nodes, leader, term: () => leader().then(() => leaders.length) };
  }

  /** A consumer elects its own leader. On another node than the stream's, every pull and ack would take one more hop. */
  async #leadTogether(name: string, { connection, manager }: Link): Promise<void> {
    const isTogether = async (): Promise<boolean> => {
      const leader = this.#named((await manager.consumers.info(name, WORKERS)).cluster?.leader);
      if (leader === (await this.#leaderOf(name))) return true;
      if (leader) await connection.request(`$JS.API.CONSUMER.LEADER.STEPDOWN.${name}.${WORKERS}`);
      await Bun.sleep(250);
      return false;
    };
    await until(`one node to lead both ${name} and its consumer`, isTogether, TIMEOUT_MS);
  }

  /** Sets up what an ordered consumer is: one copy, in memory, without acks. It reads from the node that was given it. */
  async #read(
    name: string,
    manager: JetStreamManager,
    take: (offset: number, value: string) => boolean,
  ): Promise<void> {
    const info = await manager.consumers.add(name, { ack_policy: AckPolicy.None, mem_storage: true, num_replicas: 1 });
    const consumer = await this.#linkTo(this.#named(info.cluster?.leader)).client.consumers.get(name, info.name);
    const finished = Promise.withResolvers<void>();
    const callback = (message: JsMsg): void => {
      if (take(message.seq, message.string())) finished.resolve();
    };
    const messages = await consumer.consume({ max_messages: READ_AHEAD, callback });
    await finished.promise;
    messages.stop();
  }
}

async function receive(consumer: Consumer, count: number): Promise<Received> {
  const pulled =
    count === 1
      ? [await consumer.next({ expires: FETCH_MS })].filter((message) => message !== null)
      : await Array.fromAsync(await consumer.fetch({ max_messages: count, expires: FETCH_MS }));
  if (pulled.length === 0) throw new Error("A receive got no message");
  return {
    messages: pulled.map((message) => ({ id: message.seq, value: message.string() })),
    async ack() {
      const confirmed = await Promise.all(pulled.map((message) => message.ackAck({ timeout: TIMEOUT_MS })));
      if (confirmed.includes(false)) throw new Error("An ack was not confirmed");
    },
  };
}
