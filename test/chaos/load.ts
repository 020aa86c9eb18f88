/** Sends the workload to random nodes and records every attempt. */
import {
  type ApiCall,
  type Operation,
  type Outcome,
  outcomeOfFailure,
  outcomeOfResult,
  toApiCall,
  type Workload,
} from "../history/index.ts";
import type { LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import type { Testbed } from "./testbed.ts";
import { callRest, type Reply, RpcSocket } from "./transports.ts";

/** Bounds a round's memory, and keeps its changes within the history that the nodes hold. */
export const MAX_OPERATIONS_PER_ROUND = 20_000;
const BURST_INTERVAL_MS = 20;
const MAX_IN_FLIGHT_PER_NODE = 100;
const MAX_ATTEMPTS = 4;
/** Mostly patient; sometimes so hasty that a retry races its original; sometimes outwaiting the node's own limit. */
const TIMEOUTS_MS = [3, 20, 500, 2000, 2000, 2000, 2000, 2000, 2000, 8000];
/** The rest go without an id, which would hide a node that proposes one write twice. */
const REQUEST_ID_CHANCE = 0.7;
const REPEAT_AFTER_ANSWER_CHANCE = 0.1;

/** Operations start at a steady rate whatever became of earlier ones, so a stuck node does not spare the others. */
export class Load {
  readonly operations: Operation[] = [];
  readonly #testbed: Testbed;
  readonly #workload: Workload;
  readonly #random: Random;
  readonly #sockets = new Map<LocalNode, RpcSocket>();
  readonly #inFlight = new Map<LocalNode, number>();
  readonly #unfinished = new Set<Promise<void>>();
  readonly #timer: Timer;
  #owed = 0;

  constructor(testbed: Testbed, workload: Workload, random: Random, operationsPerSecond: number) {
    this.#testbed = testbed;
    this.#workload = workload;
    this.#random = random;
    this.#timer = setInterval(() => this.#burst((operationsPerSecond * BURST_INTERVAL_MS) / 1000), BURST_INTERVAL_MS);
  }

  get full(): boolean {
    return this.operations.length >= MAX_OPERATIONS_PER_ROUND;
  }

  /** Starts no more, and waits for those under way. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all(this.#unfinished);
    for (const socket of this.#sockets.values()) socket.close();
  }

  #burst(count: number): void {
    for (this.#owed += count; this.#owed >= 1; this.#owed--) {
      if (this.full || this.#candidates().length === 0) continue;
      const operation = this.#workload.next();
      this.operations.push(operation);
      const work: Promise<void> = this.#perform(operation)
        .catch((error) => this.#testbed.fail(error))
        .finally(() => this.#unfinished.delete(work));
      this.#unfinished.add(work);
    }
  }

  #candidates(): LocalNode[] {
    if (this.#testbed.signal.aborted) return [];
    return this.#testbed.running.filter((node) => (this.#inFlight.get(node) ?? 0) < MAX_IN_FLIGHT_PER_NODE);
  }

  async #perform(operation: Operation): Promise<void> {
    const random = this.#random;
    const { method, params } = toApiCall(operation);
    const isWrite = operation.request.type === "write";
    if (!random.chance(REQUEST_ID_CHANCE)) delete params.requestId;
    while (operation.attempts.length < MAX_ATTEMPTS && this.#candidates().length > 0) {
      const routing = isWrite ? { forward: random.chance(0.7) } : {};
      const { type } = await this.#attempt(operation, { method, params: { ...params, ...routing } });
      const repeatable = "requestId" in params && (type === "unknown" || random.chance(REPEAT_AFTER_ANSWER_CHANCE));
      if (!isWrite || !(type === "refused" || repeatable)) return;
      await Bun.sleep(random.int(0, 150));
    }
  }

  async #attempt(operation: Operation, call: ApiCall): Promise<Outcome> {
    const node = this.#random.pick(this.#candidates());
    this.#inFlight.set(node, (this.#inFlight.get(node) ?? 0) + 1);
    const start = performance.now();
    const reply = await this.#send(node, call);
    const end = performance.now();
    this.#inFlight.set(node, (this.#inFlight.get(node) ?? 1) - 1);
    const outcome = outcomeOf(operation, reply);
    operation.attempts.push({ start, end, outcome, node: node.id });
    this.#workload.observe(operation, outcome);
    return outcome;
  }

  #send(node: LocalNode, call: ApiCall): Promise<Reply> {
    const timeoutMs = this.#random.pick(TIMEOUTS_MS);
    if (this.#random.chance(0.5)) return callRest(node, call, timeoutMs);
    const known = this.#sockets.get(node);
    const socket = known && !known.closed ? known : new RpcSocket(node);
    this.#sockets.set(node, socket);
    return socket.call(call.method, call.params, timeoutMs);
  }
}

function outcomeOf({ request }: Operation, reply: Reply): Outcome {
  if ("lost" in reply) return { type: "unknown", reason: reply.lost };
  return "result" in reply ? outcomeOfResult(request, reply.result) : outcomeOfFailure(request, reply.failure);
}
