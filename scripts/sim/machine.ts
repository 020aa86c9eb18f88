/** A simulated host: a drive, a clock, and at most one process that runs the production replica on them. */
import { messageOf } from "../../src/errors.ts";
import type { PeerInfo } from "../../src/node/messages.ts";
import type { Logger, NodeSettings, Ports } from "../../src/node/ports.ts";
import { Replica } from "../../src/node/replica.ts";
import type { Random } from "../support/random.ts";
import type { Cluster } from "./cluster.ts";
import { DiskFull, type DiskStep, Drive } from "./drive.ts";
import { SimLogDisk } from "./log-disk.ts";
import { Process } from "./process.ts";
import { Violation } from "./scheduler.ts";
import { SimSnapshotDisk } from "./snapshot-disk.ts";
import { SimStateDisk } from "./state-disk.ts";

/** A process that has read its disk and is serving. */
export interface Running {
  process: Process;
  replica: Replica;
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
  readonly #cluster: Cluster;
  readonly #random: Random;
  readonly #settings: NodeSettings;

  constructor(cluster: Cluster, position: number, random: Random, settings: NodeSettings) {
    this.name = `n${position + 1}`;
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

  get replica(): Replica {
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
    Replica.open(ports, this.#settings)
      .then((replica) => this.#serve(process, replica, peers))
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

  #serve(process: Process, replica: Replica, peers: Map<string, PeerInfo>): void {
    const { node, roster } = replica;
    const running = { process, replica, self: node.raft.self, hello: roster.hello, peers };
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
      else scheduler.fail(new Violation("no node fails", `${this.name}: ${(error as Error).stack}`));
    };
    const snapshots = new SimSnapshotDisk(this.drive, process);
    const state = new SimStateDisk(this.drive, process, snapshots, this.#random);
    state.onFailure = (error) => this.running?.replica.node.fail(error);
    return {
      clock: process,
      disk: { log: new SimLogDisk(this.drive, process), state, snapshots },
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
      this.#cluster.onLog(this, message);
    };
    return { debug: log, info: log, warn: log, error: log };
  }

  #note(text: string): void {
    this.#cluster.scheduler.note(`${this.name} ${text}`);
  }
}
