/** Puts the traffic of streams and queues on a simulated cluster, and judges it in the end. */
import type { Reply } from "../history/index.ts";
import { TENANT } from "../history/index.ts";
import { checkTraffic, type Params, planTraffic, Traffic, type Wire } from "../history/traffic/index.ts";
import type { Random } from "../support/random.ts";
import { parsed } from "./clients.ts";
import type { Cluster } from "./cluster.ts";
import { TIMED_NAMESPACE } from "./deadlines.ts";
import { readHoldings } from "./holdings.ts";
import type { Machine, Running } from "./machine.ts";
import { Violation } from "./scheduler.ts";
import { serveTraffic } from "./traffic-calls.ts";

/** One has the keys that clients contend for, and the other has those that expire. */
const CAPTURED = [TENANT, TENANT, TIMED_NAMESPACE.split("/")[0]];
const BULK_CHANCE = 0.03;

export class SimTraffic implements Wire {
  readonly traffic: Traffic;
  readonly #cluster: Cluster;
  readonly #random: Random;
  #errands = 0;
  /** A receive that its client has given up on could otherwise take a message in the middle of the draining. */
  readonly #served = new Set<{ running: Running }>();
  #phase: "running" | "stopped" | "draining" | "drained" = "running";

  constructor(cluster: Cluster, random: Random) {
    this.#cluster = cluster;
    this.#random = random;
    const unitMs = Math.ceil(cluster.settings.electionTimeoutMaxMs * random.pick([0.3, 0.6, 1.2]));
    const plan = planTraffic(
      random,
      `${random.pick(CAPTURED)}/flow`,
      unitMs,
      random.int(1, 3),
      random.chance(BULK_CHANCE),
    );
    this.traffic = new Traffic(plan, this, random.fork());
  }

  /** Starts an errand every `intervalMs` on average. */
  start(intervalMs: number): void {
    const { scheduler } = this.#cluster;
    const next = (): void => {
      if (this.#phase !== "running") return;
      scheduler.after(this.#random.next() * 2 * intervalMs, next);
      this.#errands++;
      this.traffic.act().then(() => this.#errands--, scheduler.fail);
    };
    scheduler.after(0, next);
  }

  stop(): void {
    this.#phase = "stopped";
    this.traffic.stop();
  }

  /** Call it again and again in the calm. It drains the queues once the last errand is over, also on the nodes. */
  isDrained(): boolean {
    if (
      this.#phase === "stopped" &&
      this.#errands === 0 &&
      ![...this.#served].some(({ running }) => running.process.alive)
    ) {
      this.#phase = "draining";
      this.traffic.drain().then(() => (this.#phase = "drained"), this.#cluster.scheduler.fail);
    }
    return this.#phase === "drained";
  }

  check(members: Machine[]): void {
    const { plan, calls, startSeq } = this.traffic;
    const read = members.map(({ name, replica }) => readHoldings(name, replica.state, plan));
    const log = this.#cluster.ledger.changes.map(parsed);
    const [first] = checkTraffic({ plan, calls, startSeq, log, holdings: read.map(({ holdings }) => holdings) });
    if (first) throw new Violation(first.kind, first.message);
    for (const { miscount } of read) if (miscount) throw miscount;
  }

  async send(method: string, params: Params, isHasty: boolean): Promise<Reply> {
    const [cluster, random] = [this.#cluster, this.#random];
    const machine = (random.chance(0.3) && cluster.leader) || random.pick(cluster.machines);
    const { running } = machine;
    const patienceMs = isHasty ? random.pick([50, 500, 3000]) : 1000;
    const reply = await cluster.call(
      machine,
      async () => {
        const call = { running: running as Running };
        this.#served.add(call);
        try {
          return await serveTraffic(call.running, method, params, random);
        } finally {
          this.#served.delete(call);
        }
      },
      patienceMs,
    );
    if (cluster.scheduler.trace) cluster.scheduler.note(`${machine.name} ${method} ${JSON.stringify([params, reply])}`);
    return reply.error ? { failure: reply.error } : reply;
  }

  sleep(durationMs: number): Promise<void> {
    return this.#cluster.scheduler.sleep(durationMs);
  }

  now(): number {
    return this.#cluster.scheduler.stamp();
  }

  remembers(): boolean {
    return !this.#cluster.clocksHaveLeapt;
  }
}
