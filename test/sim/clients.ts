/** Clients that read and write a few contended keys through any node, and record what they were told. */
import { ApiError } from "../../src/errors.ts";
import type { Entry } from "../../src/fsm/changes.ts";
import type { Command } from "../../src/fsm/command.ts";
import {
  type Operation,
  type Outcome,
  outcomeOfFailure,
  outcomeOfResult,
  type Request,
  type Step,
  Workload,
} from "../history/index.ts";
import type { Random } from "../support/random.ts";
import type { Cluster } from "./cluster.ts";
import type { Machine, SimReplica } from "./machine.ts";

const MAX_ATTEMPTS = 4;
const FORWARD_CHANCE = 0.8;
/** Of sending a write again although it was answered, as a client does whose answer was lost. */
const REPEAT_CHANCE = 0.05;

/** An entry or a change as a client sees it, with its value parsed. */
export function parsed<Stored extends Pick<Entry, "value">>(
  stored: Stored,
): Omit<Stored, "value"> & { value: unknown } {
  return { ...stored, value: JSON.parse(stored.value) };
}

export function isAnswer({ type }: Outcome): boolean {
  return type !== "refused" && type !== "unknown";
}

function toCommand(id: string, steps: Step[]): Command {
  const args = steps.map((step) => ({
    ...step,
    actor: id,
    ...("value" in step && { value: JSON.stringify(step.value) }),
  }));
  const request = { credential: "admin", id, fingerprint: id };
  const lone = steps.length === 1 && steps[0]?.op !== "check";
  return lone ? { type: "kv/write", args: args[0], request } : { type: "kv/batch", args, request };
}

async function serve({ node, state }: SimReplica, { id, request }: Operation, forward: boolean): Promise<unknown> {
  if (request.type === "write") return node.propose(toCommand(id, request.steps), { forward });
  await node.barrier();
  const entries = request.keys.map((address) => state.keys.get(address, state.fsm.store.applied.time));
  const items = entries.map((entry) => (entry ? parsed(entry) : null));
  if (items.length > 1) return { items, seq: state.history.seq };
  if (!items[0]) throw new ApiError("not_found", "There is no such key.");
  return items[0];
}

export class Clients {
  readonly operations: Operation[] = [];
  readonly #cluster: Cluster;
  readonly #random: Random;
  readonly #workload: Workload;
  #stopped = false;
  #busy = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    this.#workload = new Workload(cluster.random.fork(), 4);
  }

  get idle(): boolean {
    return this.#busy === 0;
  }

  /** Starts an operation every `intervalMs` on average, whether or not earlier ones have been answered. */
  start(intervalMs: number): void {
    const { scheduler } = this.#cluster;
    const next = (): void => {
      if (this.#stopped) return;
      // Bursts make batches, pipelines and races, which an even flow would not.
      const burst = this.#random.chance(0.5);
      scheduler.after(this.#random.next() * (burst ? 2 : 4 * intervalMs), next);
      this.#pursue(this.#workload.next()).catch(scheduler.fail);
    };
    scheduler.after(0, next);
  }

  stop(): void {
    this.#stopped = true;
  }

  /** An operation of the caller's own making, to pass to `attempt`. */
  compose(request: Request): Operation {
    return { id: `own${this.#cluster.scheduler.stamp()}`, request, attempts: [] };
  }

  async attempt(operation: Operation, machine: Machine, forward = true, patienceMs?: number): Promise<Outcome> {
    const { scheduler } = this.#cluster;
    const { request, attempts } = operation;
    const start = scheduler.stamp();
    const attempt = {
      start,
      end: Number.POSITIVE_INFINITY,
      outcome: { type: "unknown" } as Outcome,
      node: machine.name,
    };
    if (attempts.push(attempt) === 1) this.operations.push(operation);
    this.#busy++;
    const reply = await this.#cluster.call(machine, (replica) => serve(replica, operation, forward), patienceMs);
    this.#busy--;
    attempt.end = scheduler.stamp();
    attempt.outcome = reply.error ? outcomeOfFailure(request, reply.error) : outcomeOfResult(request, reply.result);
    if (scheduler.trace) scheduler.note(`client ${operation.id} ${JSON.stringify([request, attempt])}`);
    return attempt.outcome;
  }

  async #pursue(operation: Operation): Promise<void> {
    const random = this.#random;
    const { machines, scheduler } = this.#cluster;
    for (let count = 0; count < MAX_ATTEMPTS && !this.#stopped; count++) {
      const patienceMs = random.pick([50, 500, 3000]);
      const outcome = await this.attempt(operation, random.pick(machines), random.chance(FORWARD_CHANCE), patienceMs);
      this.#workload.observe(operation, outcome);
      if (isAnswer(outcome) && (operation.request.type === "read" || !random.chance(REPEAT_CHANCE))) return;
      await scheduler.sleep(random.next() * 50);
      if (this.#cluster.clocksHaveLeapt && operation.attempts.some((attempt) => attempt.outcome.type !== "refused"))
        return;
    }
  }
}
