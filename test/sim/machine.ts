/** A simulated host: a drive, a clock, and at most one process that runs the production replica on them. */
import { DamageError, messageOf } from "../../src/errors.ts";
import { assembleReplica } from "../../src/main.ts";
import type { Frame, PeerInfo } from "../../src/node/messages.ts";
import type { Logger, NodeSettings, Ports } from "../../src/node/ports.ts";
import type { Replica } from "../../src/server/parts.ts";
import { KvStore } from "../../src/storage/kv-store.ts";
import { classify } from "../../src/storage/sqlite.ts";
import type { Random } from "../support/random.ts";
import { type State, stateOf } from "../support/state.ts";
import { DiskFull, type DiskStep, Drive } from "./drive.ts";
import { SimLogDisk } from "./log-disk.ts";
import { Process } from "./process.ts";
import { type Scheduler, Violation } from "./scheduler.ts";
import { SimSnapshotDisk } from "./snapshot-disk.ts";
import { SimStateDisk } from "./state-disk.ts";

/** What a machine needs of the cluster around it. */
export interface Surroundings {
  scheduler: Scheduler;
  among?: { prefix: string; portOf(machine: Machine, process: Process): Ports["shards"] };
  machines: readonly Machine[];
  network: { send(from: Machine, to: string, frame: Frame): void };
  onStart: ((machine: Machine, running: Running) => void)[];
  onLog: ((machine: Machine, message: string, fields: object) => void)[];
}

export type SimReplica = Replica & { state: State };

/** A process that has read its disk and is serving. */
export interface Running {
  process: Process;
  replica: SimReplica;
  /** Its incarnation. */
  self: string;
  hello: PeerInfo;
  peers: Map<string, PeerInfo>;
}

export class Machine {
  readonly name: string;
  readonly position: number;
  readonly drive: Drive;
  /** How often each message has been logged. */
  readonly logged = new Map<string, number>();
  skewMs = 0;
  address: string;
  process: Process | undefined;
  running: Running | undefined;
  /** Sprung once, when the drive reaches the step. */
  trap: { step: DiskStep; spring(): void } | undefined;
  readonly #cluster: Surroundings;
  readonly #random: Random;
  readonly #settings: NodeSettings;

  constructor(cluster: Surroundings, position: number, random: Random, settings: NodeSettings) {
    this.name = `${cluster.among?.prefix ?? "n"}${position + 1}`;
    this.address = `${this.name}:4100`;
    this.position = position;
    this.#cluster = cluster;
    this.#random = random;
    this.#settings = { ...settings, nodeId: this.name };
    this.drive = new Drive(random.fork());
    this.drive.onStep = (step) => {
      const { trap } = this;
      if (trap?.step !== step) return;
      this.trap = undefined;
      this.#note(`reaches a trap ${step}`);
      trap.spring();
    };
  }

  get replica(): SimReplica {
    if (!this.running) throw new Error(`${this.name} is not running`);
    return this.running.replica;
  }

  start(): void {
    if (this.process) return;
    this.#note("starts");
    const process = new Process(this.#cluster.scheduler, this.#random, this);
    const peers = new Map<string, PeerInfo>();
    const ports = this.#ports(process, peers);
    this.process = process;
    process.onError = ports.onFailure;
    assembleReplica(ports, this.#settings, this.#openStore(process, ports))
      .then((replica) =>
        this.#serve(process, { ...replica, state: stateOf(replica.node.fsm, replica.features) }, peers),
      )
      .catch(ports.onFailure);
  }

  /** As by SIGKILL: what the process had handed to the operating system stays. */
  kill(): void {
    const { process } = this;
    if (!process) return;
    this.#note("dies");
    this.running?.replica.state.fsm.store.close();
    this.process = this.running = undefined;
    process.exit();
  }

  cutPower(): void {
    this.kill();
    this.drive.losePower();
  }

  /** Its budgets are so small that a few writes fill its memory, and a commit takes several turns. */
  #openStore(process: Process, { disk }: Ports): KvStore {
    const [recentBytes, commitBytes] = [this.#random.pick([0, 2000, 1e6]), this.#random.pick([40_000, 400_000])];
    const store = new KvStore(disk.state, { recentBytes, commitBytes, sliceBytes: 300 });
    const commitSlice = store.commitSlice.bind(store);
    store.commitSlice = () => this.drive.performAtOnce(process, "writing behind", commitSlice);
    return store;
  }

  /** As the server does after damage: it marks the state, and builds the node anew. */
  #repair(process: Process): void {
    this.drive.stateDamaged = true;
    this.running?.replica.stop();
    process.pause();
    this.#cluster.scheduler.after(0, () => {
      if (!process.alive) return;
      this.kill();
      this.start();
    });
  }

  #serve(process: Process, replica: SimReplica, peers: Map<string, PeerInfo>): void {
    const { node, roster } = replica;
    const running: Running = { process, replica, self: node.raft.self, hello: roster.hello, peers };
    this.running = running;
    let described = node.identity;
    process.onStep = () => {
      if (node.identity !== described) [described, running.hello] = [node.identity, roster.hello];
    };
    for (const listener of this.#cluster.onStart) listener(this, running);
    replica.start({ address: this.address, publicUrl: `http://${this.address}` });
    running.hello = roster.hello;
  }

  #ports(process: Process, peers: Map<string, PeerInfo>): Ports {
    const { network, machines, scheduler } = this.#cluster;
    const onFailure = (error: unknown): void => {
      if (!process.alive) return;
      this.#note(`stops: ${messageOf(error)}`);
      if (error instanceof DiskFull) scheduler.after(0, () => process.alive && this.kill());
      else if (this.drive.stateFlipped && classify(error, "state") instanceof DamageError) this.#repair(process);
      else scheduler.fail(new Violation("no node fails", `${this.name}: ${(error as Error).stack}`));
    };
    const snapshots = new SimSnapshotDisk(this.drive, process);
    const state = new SimStateDisk(this.drive, process, snapshots, this.#random);
    state.onFailure = (error) => this.running?.replica.node.fail(error);
    return {
      clock: process,
      shards: this.#cluster.among?.portOf(this, process),
      disk: {
        log: new SimLogDisk(this.drive, process, this.#random),
        state,
        snapshots,
        flushFound: () => this.drive.flush("log", "snapshot"),
      },
      network: {
        peers,
        send: (to, frame) => network.send(this, to, frame),
        get seedsAnswered() {
          return peers.size === machines.length - 1;
        },
      },
      logger: this.#logger(),
      random: () => this.#random.next(),
      onFailure,
    };
  }

  #logger(): Logger {
    const log = (fields: object, message: string): void => {
      this.logged.set(message, (this.logged.get(message) ?? 0) + 1);
      if (this.#cluster.scheduler.trace) this.#note(`logs: ${message} ${JSON.stringify(fields)}`);
      for (const listener of this.#cluster.onLog) listener(this, message, fields);
    };
    return { debug: log, info: log, warn: log, error: log };
  }

  #note(text: string): void {
    this.#cluster.scheduler.note(`${this.name} ${text}`);
  }
}
