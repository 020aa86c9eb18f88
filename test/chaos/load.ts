/** Sends the workload to random nodes and records every attempt. */
import {
  type ApiCall,
  type Operation,
  type Outcome,
  outcomeOfFailure,
  outcomeOfResult,
  type Reply,
  toApiCall,
  type Workload,
} from "../history/index.ts";
import type { Random } from "../support/random.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Pacer } from "./pacer.ts";
import type { Testbed } from "./testbed.ts";

/** Bounds a round's memory, and keeps its changes within the history that the nodes hold. */
export const MAX_OPERATIONS_PER_ROUND = 20_000;
const MAX_ATTEMPTS = 4;
/** The rest go without an id, which would hide a node that proposes one write twice. */
const REQUEST_ID_CHANCE = 0.7;
const REPEAT_AFTER_ANSWER_CHANCE = 0.1;

export class Load {
  readonly operations: Operation[] = [];
  readonly #workload: Workload;
  readonly #random: Random;
  readonly #dispatcher: Dispatcher;
  readonly #pacer: Pacer;

  constructor(testbed: Testbed, workload: Workload, random: Random, operationsPerSecond: number) {
    this.#workload = workload;
    this.#random = random;
    this.#dispatcher = new Dispatcher(testbed, random);
    this.#pacer = new Pacer(testbed, operationsPerSecond, () => this.#perform());
  }

  get full(): boolean {
    return this.operations.length >= MAX_OPERATIONS_PER_ROUND;
  }

  /** Starts no more, and waits for those under way. */
  async stop(): Promise<void> {
    await this.#pacer.stop();
    this.#dispatcher.close();
  }

  async #perform(): Promise<void> {
    if (this.full || this.#dispatcher.candidates.length === 0) return;
    const operation = this.#workload.next();
    this.operations.push(operation);
    const random = this.#random;
    const { method, params } = toApiCall(operation);
    const isWrite = operation.request.type === "write";
    if (!random.chance(REQUEST_ID_CHANCE)) delete params.requestId;
    while (operation.attempts.length < MAX_ATTEMPTS && this.#dispatcher.candidates.length > 0) {
      const routing = isWrite ? { forward: random.chance(0.7) } : {};
      const { type } = await this.#attempt(operation, { method, params: { ...params, ...routing } });
      const repeatable = "requestId" in params && (type === "unknown" || random.chance(REPEAT_AFTER_ANSWER_CHANCE));
      if (!isWrite || !(type === "refused" || repeatable)) return;
      await Bun.sleep(random.int(0, 150));
    }
  }

  async #attempt(operation: Operation, call: ApiCall): Promise<Outcome> {
    const start = performance.now();
    const { node, reply } = await this.#dispatcher.send(call);
    const end = performance.now();
    const outcome = outcomeOf(operation, reply);
    operation.attempts.push({ start, end, outcome, node: node.id });
    this.#workload.observe(operation, outcome);
    return outcome;
  }
}

function outcomeOf({ request }: Operation, reply: Reply): Outcome {
  if ("lost" in reply) return { type: "unknown", reason: reply.lost };
  return "result" in reply ? outcomeOfResult(request, reply.result) : outcomeOfFailure(request, reply.failure);
}
