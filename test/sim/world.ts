/** A cluster with its clients, and the calm phase and the verdict with which every run ends. */

import type { Verification } from "../../src/node/recovery/verifier.ts";
import { whyNotReady } from "../../src/node/status.ts";
import { checkHistory, type FinalState, NAMESPACES, toEntry, withForeignWrites } from "../history/index.ts";
import { Clients, parsed } from "./clients.ts";
import { Cluster } from "./cluster.ts";
import { Deadlines, TIMED_NAMESPACE } from "./deadlines.ts";
import { EVENTUAL_NAMESPACES, EventualClients } from "./eventual.ts";
import { checkImage, hashImage } from "./image.ts";
import type { Machine } from "./machine.ts";
import { Violation } from "./scheduler.ts";
import type { SimTraffic } from "./traffic.ts";
import { Watchers } from "./watchers.ts";

const POLL_MS = 10;
const CALM_LIMIT_MS = 15_000;

export class World extends Cluster {
  readonly clients = new Clients(this);
  readonly deadlines = new Deadlines(this);
  readonly watchers = new Watchers(this);
  readonly eventual = new EventualClients(this);
  /** Only some runs use streams and queues. */
  flow: SimTraffic | undefined;

  /** The machines that an operator has not removed. */
  get members(): Machine[] {
    return this.machines.filter(({ running }) => !this.safety.config.removed.includes(running?.self ?? ""));
  }

  /** Runs until every member is a ready voter under one leader, and the removed know that they are. */
  untilReady(): void {
    this.poll("a leader, with every member ready", () => this.isReady());
  }

  /** Ends all faults. The cluster must then elect, commit and converge, and its history must be correct. */
  finish(): string {
    this.clients.stop();
    this.deadlines.stop();
    this.watchers.stop();
    this.eventual.stop();
    this.flow?.stop();
    this.mend();
    if (this.machines.some(({ drive }) => drive.stateFlipped)) this.poll("a clean verification", () => this.verifies());
    this.poll("a commit through a ready cluster", () => this.isReady() && this.clients.idle && this.#commits());
    this.poll("the draining of the queues", () => (this.flow?.isDrained() ?? true) && this.leader !== undefined);
    this.poll("the ordering of every pending write", () => this.isReady() && this.eventual.isSettled(this.members));
    const { time } = (this.leader as Machine).replica.state.fsm.store.applied;
    this.poll("agreement, with all expired that is due", () => this.#hasConverged(time));
    this.poll(
      "a true date",
      () => this.#hasConverged(time) && this.deadlines.dateIsTrue(this.leader as Machine, this.members),
    );
    const hash = this.commonHash();
    this.deadlines.check();
    this.eventual.check(this.members);
    this.#checkHistory();
    this.flow?.check(this.members);
    this.run(0);
    return hash;
  }

  mend(): void {
    this.scheduler.note("the calm begins");
    this.network.heal();
    this.safety.onElected = () => {};
    for (const machine of this.machines) {
      Object.assign(machine.drive, { stalled: false, full: false, latencyMs: 1 });
      machine.trap = undefined;
      machine.process?.resume();
    }
  }

  /** Restarts whatever is down, as a supervisor would: a node may still be on its way out when the calm begins. */
  poll(what: string, holds: () => boolean): void {
    const deadline = this.scheduler.now + CALM_LIMIT_MS;
    for (this.start(); !holds(); this.start()) {
      if (this.scheduler.now > deadline) this.until(what, () => false, 0);
      this.run(POLL_MS);
    }
  }

  isReady(): boolean {
    const leader = this.leader?.replica.node.raft;
    const { members } = this;
    if (!leader?.leading?.canChangeMembership) return false;
    return this.machines.every((machine) => {
      const node = machine.running?.replica.node;
      if (!node || !members.includes(machine)) return node?.removed;
      return node.raft.leader === leader.self && whyNotReady(node) === undefined;
    });
  }

  /** A flipped bit that no read has met is for a verification to find. */
  verifies(): boolean {
    if (!this.isReady()) return false;
    const reply = this.wait(this.administer(this.leader as Machine, { name: "verify" }));
    const hashes = reply.error ? {} : (reply.result as Verification).hashes;
    return this.members.every(({ name }) => /^\w{16}$/.test(hashes[name] ?? ""));
  }

  #commits(): boolean {
    const write = this.clients.compose({
      type: "write",
      steps: [{ op: "set", namespace: NAMESPACES[0], key: "last", value: this.scheduler.stamp() }],
    });
    const { type } = this.wait(this.clients.attempt(write, this.random.pick(this.members)));
    return type === "written" && this.leader !== undefined;
  }

  #hasConverged(time: number): boolean {
    const { leader } = this;
    if (!leader || !this.isReady()) return false;
    const { lastIndex } = leader.replica.node.raft.log;
    const caughtUp = this.members.every(({ replica }) => replica.node.appliedIndex === lastIndex);
    return caughtUp && this.watchers.live && this.deadlines.overdue(leader, time) === 0;
  }

  commonHash(): string {
    const hashes = this.members.map(({ replica, drive }) => {
      replica.state.fsm.store.commit();
      return drive.states
        .slice(-1)
        .map((image) => hashImage(drive.stateFlipped ? checkImage(image) : image))
        .join();
    });
    if (new Set(hashes).size > 1) throw new Violation("replicas converge", `their hashes are ${hashes.join(", ")}`);
    return hashes[0] as string;
  }

  #checkHistory(): void {
    const log = this.ledger.changes.map(parsed);
    const finalStates = this.members.map(({ name, replica }): FinalState => {
      const entries = [...replica.state.keys.between({ namespace: "", key: "" }, "u")];
      return { name, seq: replica.state.history.seq, items: entries.map((entry) => toEntry(parsed(entry))) };
    });
    const [{ operations }, { watches }] = [this.clients, this.watchers];
    const history = { operations, log, watches, finalStates, versionsMayRestart: this.deadlines.mayHaveLeapt };
    const foreign = [
      TIMED_NAMESPACE,
      this.flow?.traffic.plan.counter.namespace ?? TIMED_NAMESPACE,
      ...EVENTUAL_NAMESPACES,
    ];
    const [first] = checkHistory(withForeignWrites(history, foreign)).violations;
    if (first) throw new Violation(first.kind, first.message);
  }
}
