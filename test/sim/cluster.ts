/** A simulated cluster under constant checks, and the means to drive it. */
import { ApiError, type ErrorBody } from "../../src/errors.ts";
import type { LeaderCall } from "../../src/node/messages.ts";
import type { NodeSettings, ShardNetwork } from "../../src/node/ports.ts";
import { Random } from "../support/random.ts";
import { Ledger } from "./ledger.ts";
import type { SimReplica } from "./machine.ts";
import { Machine, type Running } from "./machine.ts";
import { SimNetwork } from "./network.ts";
import type { Process } from "./process.ts";
import { Safety } from "./safety.ts";
import { Scheduler, Violation } from "./scheduler.ts";

const DEFAULT_SETTINGS: NodeSettings = {
  nodeId: undefined,
  bootstrap: true,
  electionTimeoutMinMs: 150,
  electionTimeoutMaxMs: 300,
  heartbeatIntervalMs: 50,
  maxAppendEntries: 100,
  proposalTimeoutMs: 5000,
  snapshotThreshold: 10_000,
  historySize: 100_000,
  verifyIntervalMs: 3_600_000,
};

const CLIENT_LATENCY_MS = 0.5;
const DEFAULT_PATIENCE_MS = 20_000;

export interface ClusterOptions {
  seed: number;
  size: number;
  settings?: Partial<NodeSettings>;
  trace?: (line: string) => void;
  /** For one of several shards: their common time, what its machines' names begin with, and their links to the others. */
  among?: { scheduler: Scheduler; prefix: string; portOf(machine: Machine, process: Process): ShardNetwork };
}

export type Reply<Result = unknown> = { result: Result; error?: undefined } | { error: ErrorBody };

export class Cluster {
  readonly scheduler: Scheduler;
  readonly among: ClusterOptions["among"];
  readonly machines: Machine[] = [];
  readonly random: Random;
  readonly settings: NodeSettings;
  readonly network: SimNetwork;
  readonly safety: Safety;
  readonly ledger: Ledger;
  /** A clock was set so far that, after a spell with a majority down, request ids may be rightly forgotten. */
  clocksHaveLeapt = false;
  readonly onStart: ((machine: Machine, running: Running) => void)[] = [];
  readonly onLog: ((machine: Machine, message: string, fields: object) => void)[] = [];

  constructor({ seed, size, settings, trace, among }: ClusterOptions) {
    this.among = among;
    this.scheduler = among?.scheduler ?? new Scheduler();
    const { scheduler, machines } = this;
    scheduler.trace = trace;
    this.random = new Random(seed);
    this.settings = { ...DEFAULT_SETTINGS, ...settings };
    for (let position = 0; position < size; position++) {
      machines.push(new Machine(this, position, this.random.fork(), this.settings));
    }
    this.network = new SimNetwork(scheduler, this.random.fork(), machines);
    this.safety = new Safety(scheduler, machines);
    this.ledger = new Ledger(scheduler);
    this.network.onSend = (from, to, frame) => this.safety.onSend(from, to, frame);
    this.onStart.push((machine, running) => {
      this.safety.watch(machine, running);
      this.ledger.watch(machine, running);
    });
  }

  /** The machine that leads the highest term, of those that think they lead. */
  get leader(): Machine | undefined {
    let found: Machine | undefined;
    for (const machine of this.machines) {
      const raft = machine.running?.replica.node.raft;
      if (raft?.leading && raft.term > (found?.replica.node.raft.term ?? 0)) found = machine;
    }
    return found;
  }

  start(): void {
    for (const machine of this.machines) machine.start();
  }

  run(durationMs: number): void {
    this.scheduler.runUntil(() => false, durationMs);
  }

  /** Runs until `holds`, and fails if that takes more simulated time than `limitMs`. */
  until(what: string, holds: () => boolean, limitMs = DEFAULT_PATIENCE_MS): void {
    if (this.scheduler.runUntil(holds, limitMs)) return;
    throw new Violation("liveness", `${what} did not come about in time\n${this.#describe()}`);
  }

  /** Runs until the promise has resolved. */
  wait<T>(promise: Promise<T>, limitMs = 2 * DEFAULT_PATIENCE_MS): T {
    const values: T[] = [];
    promise.then((value) => values.push(value), this.scheduler.fail);
    this.until("an answer", () => values.length > 0, limitMs);
    return values[0] as T;
  }

  /** Does `work` in a node's process, as a request would. A caller that is left without an answer cannot know. */
  call<Result>(
    machine: Machine,
    work: (replica: SimReplica) => Promise<Result>,
    patienceMs = DEFAULT_PATIENCE_MS,
  ): Promise<Reply<Result>> {
    const { scheduler } = this;
    const { running } = machine;
    const { promise, resolve } = Promise.withResolvers<Reply<Result>>();
    const answer = (reply: Reply<Result>): void => {
      running?.process.onExit.delete(giveUp);
      scheduler.after(CLIENT_LATENCY_MS, () => resolve(reply));
    };
    const giveUp = (): void => answer({ error: { code: "outcome_unknown", message: "No answer came." } });
    if (!running) {
      answer({ error: { code: "unavailable", message: "The connection was refused." } });
      return promise;
    }
    const serve = async (): Promise<void> => {
      try {
        answer({ result: await work(running.replica) });
      } catch (error) {
        if (error instanceof ApiError) answer({ error: error.body });
        else running.process.onError(error);
      }
    };
    running.process.onExit.add(giveUp);
    running.process.after(CLIENT_LATENCY_MS, "clients", () => void serve().catch(scheduler.fail));
    scheduler.after(patienceMs, giveUp);
    return promise;
  }

  /** An operator's request to one node, which passes it on to its leader if `forward`. */
  administer(machine: Machine, call: LeaderCall, forward = true): Promise<Reply> {
    this.scheduler.note(`${machine.name} is asked to ${JSON.stringify(call)}`);
    return this.call(machine, ({ leaderCalls }) => leaderCalls.call(call, forward));
  }

  [Symbol.dispose](): void {
    for (const machine of this.machines) machine.kill();
  }

  #describe(): string {
    return this.machines
      .map(({ name, running }) => {
        if (!running) return `  ${name}: down`;
        const { role, term, commitIndex, appliedIndex, reason = "", members } = running.replica.status();
        const roster = members.map(({ nodeId, voter }) => (voter ? nodeId : `(${nodeId})`)).join(" ");
        return `  ${name}: ${role} in term ${term}, committed ${commitIndex}, applied ${appliedIndex}, of ${roster}. ${reason}`;
      })
      .join("\n");
  }
}
