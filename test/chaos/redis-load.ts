/** Redis clients on random nodes: single commands, pipelines, and transactions with and without WATCH. Records each call. */
import { isRefusal, isUnknown } from "../history/calls.ts";
import {
  NAMESPACES,
  type Operation,
  type Outcome,
  outcomeOfRedisError,
  REDIS_COUNTER,
  type RedisReply,
  type RedisRequest,
  type RedisWorkload,
} from "../history/index.ts";
import { API_KEY, type LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Pacer } from "./pacer.ts";
import { type RedisAnswer, RedisSocket } from "./redis-socket.ts";
import type { Testbed } from "./testbed.ts";

/** With `MAX_OPERATIONS_PER_ROUND`, keeps a round's changes within the history that the nodes hold. */
const MAX_CALLS_PER_ROUND = 8000;
const MAX_BUSY_PER_NODE = 50;
/** Mostly long enough for an election; sometimes hanging up on a write; sometimes waiting for the node to give up. */
const TIMEOUTS_MS = [3, 500, 2000, 2000, 2000, 2000, 2000, 2000, 8000, 8000];
const ERRANDS = { single: 10, pipeline: 4, watch: 4, increment: 1 };
/** What a flooded node, or one under repair, says to a new connection. Either is a fault after the login. */
const TURNED_AWAY = /^(ERR max number of clients|LOADING) /;

interface Connection {
  node: LocalNode;
  namespace: string;
  socket: RedisSocket;
}

export class RedisLoad {
  readonly operations: Operation<RedisRequest>[] = [];
  /** Increments of the same counter over REST and JSON-RPC. */
  readonly increments: Operation<RedisRequest>[] = [];
  readonly #testbed: Testbed;
  readonly #workload: RedisWorkload;
  readonly #random: Random;
  readonly #dispatcher: Dispatcher;
  readonly #pacer: Pacer;
  readonly #busy = new Set<Connection>();
  #idle: Connection[] = [];

  constructor(testbed: Testbed, workload: RedisWorkload, random: Random, errandsPerSecond: number) {
    this.#testbed = testbed;
    this.#workload = workload;
    this.#random = random;
    this.#dispatcher = new Dispatcher(testbed, random);
    this.#pacer = new Pacer(testbed, errandsPerSecond, () => this.#runErrand());
  }

  get full(): boolean {
    return this.operations.length >= MAX_CALLS_PER_ROUND;
  }

  /** Starts no more, and waits for those under way. */
  async stop(): Promise<void> {
    await this.#pacer.stop();
    this.#dispatcher.close();
    for (const { socket } of this.#idle) socket.close();
  }

  async #runErrand(): Promise<void> {
    const random = this.#random;
    if (this.full || this.#dispatcher.candidates.length === 0) return;
    const errand = random.weighted(ERRANDS);
    if (errand === "increment") return await this.#increment();
    const [node, namespace] = [random.pick(this.#dispatcher.candidates), random.pick(NAMESPACES)];
    if ([...this.#busy].filter((other) => other.node === node).length >= MAX_BUSY_PER_NODE) return;
    this.#idle = this.#idle.filter(({ socket }) => !socket.closed);
    const at = this.#idle.findIndex((idle) => idle.node === node && idle.namespace === namespace);
    const [known] = at < 0 ? [] : this.#idle.splice(at, 1);
    const connection = known ?? { node, namespace, socket: new RedisSocket(this.#testbed.redisPort(node)) };
    const timer = setTimeout(() => connection.socket.close("timeout"), random.pick(TIMEOUTS_MS));
    this.#busy.add(connection);
    try {
      if (!known && !(await this.#logIn(connection))) connection.socket.close();
      else if (errand === "watch") await this.#update(connection);
      else {
        const length = errand === "single" ? 1 : random.int(2, 5);
        await Promise.all(Array.from({ length }, () => this.#send(connection, this.#workload.next(namespace))));
      }
    } finally {
      clearTimeout(timer);
      this.#busy.delete(connection);
      this.#idle.push(connection);
    }
  }

  async #logIn({ socket, namespace }: Connection): Promise<boolean> {
    const answer = await socket.call(["AUTH", namespace, API_KEY]);
    return !("error" in answer && TURNED_AWAY.test(answer.error)) && isAnswered(answer);
  }

  /** Values are unique, so if the key holds the same one before and after WATCH, EXEC must run just while it still does. */
  async #update(connection: Connection): Promise<void> {
    const { socket, namespace } = connection;
    const key = this.#workload.key(namespace);
    const get = (): Promise<RedisReply | undefined> =>
      this.#send(connection, this.#workload.operation(namespace, [["GET", key]]));
    const [before, watching, value] = await Promise.all([get(), socket.call(["WATCH", key]), get()]);
    if (!isAnswered(watching) || value === undefined || socket.closed) return socket.close();
    const operation = this.#workload.update(namespace, { key, value: value as string | null });
    await this.#send(connection, operation, value === null || value !== before);
  }

  /** Gives the first command's reply. `mayAbort` is for a watched key that can change and still read the same. */
  async #send(
    { node, socket }: Connection,
    operation: Operation<RedisRequest>,
    mayAbort = false,
  ): Promise<RedisReply | undefined> {
    const { commands } = operation.request;
    const isTransaction = commands.length > 1;
    this.operations.push(operation);
    const start = performance.now();
    const sent = isTransaction ? [["MULTI"], ...commands, ["EXEC"]] : commands;
    const answers = await Promise.all(sent.map((command) => socket.call(command)));
    const end = performance.now();
    let outcome = outcomeOf(answers.at(-1) as RedisAnswer, isTransaction);
    if (mayAbort && outcome.type === "replied" && !outcome.replies) outcome = { type: "refused", reason: "aborted" };
    operation.attempts.push({ start, end, outcome, node: node.id });
    if (outcome.type !== "replied") return undefined;
    this.#workload.observe(operation, outcome.replies);
    return outcome.replies?.[0];
  }

  /** To the model, `kv/increment` is an INCR. */
  async #increment(): Promise<void> {
    const operation = this.#workload.operation(REDIS_COUNTER.namespace, [["INCR", REDIS_COUNTER.key]]);
    this.increments.push(operation);
    const params = { ...REDIS_COUNTER, actor: operation.id, forward: true };
    const start = performance.now();
    const { node, reply } = await this.#dispatcher.send({ method: "kv/increment", params });
    let outcome: Outcome;
    if ("result" in reply) outcome = { type: "replied", replies: [(reply.result as { value: number }).value] };
    else if (isRefusal(reply) || isUnknown(reply)) outcome = { type: isRefusal(reply) ? "refused" : "unknown" };
    else throw new Error(`An increment was answered ${JSON.stringify(reply)}`);
    operation.attempts.push({ start, end: performance.now(), outcome, node: node.id });
  }
}

function outcomeOf(answer: RedisAnswer, isTransaction: boolean): Outcome {
  if ("lost" in answer) return { type: "unknown", reason: answer.lost };
  if ("error" in answer) return outcomeOfRedisError(answer.error);
  return { type: "replied", replies: isTransaction ? (answer.reply as RedisReply[] | null) : [answer.reply] };
}

function isAnswered(answer: RedisAnswer): boolean {
  return outcomeOf(answer, false).type === "replied";
}
