/** Watchers on the production hub: they resume from node to node, read slowly at times, and record all they are sent. */
import { ApiError } from "../../src/errors.ts";
import type { Subscriber } from "../../src/watch/subscription.ts";
import { Topic } from "../../src/watch/topic.ts";
import { type Change, type Entry, NAMESPACES, TENANT, toChange, toEntry, type Watch } from "../history/index.ts";
import type { Random } from "../support/random.ts";
import type { Cluster } from "./cluster.ts";
import { TIMED_NAMESPACE } from "./deadlines.ts";
import type { Machine, Running } from "./machine.ts";

const TOPICS = [TENANT, TENANT, ...NAMESPACES, TIMED_NAMESPACE];
const SNAPSHOT_CHANCE = 0.2;
const CONGESTION_CHANCE = 0.2;

export class Socket implements Subscriber {
  congested = false;
  /** Whether it has been told that its subscription has ended. */
  reset = false;
  /** The seq that it would resume after. */
  cursor: number | undefined;
  readonly watch: Watch;
  readonly running: Running;
  readonly #pages: Entry[] = [];

  constructor(running: Running, watch: Watch, cursor: number | undefined) {
    this.running = running;
    this.watch = watch;
    this.cursor = cursor;
  }

  get open(): boolean {
    return this.running.process.alive && !this.reset;
  }

  send(text: string): void {
    const { method, params } = JSON.parse(text) as {
      method: string;
      params: Change & { items: Entry[]; done?: boolean };
    };
    if (this.reset) throw new Error(`${this.watch.name} was sent ${text} after a reset`);
    if (method === "watch/change") this.watch.events.push(toChange(params));
    if (method === "watch/progress") this.watch.events.push({ progress: params.seq });
    if (method === "watch/snapshot") this.#pages.push(...params.items.map(toEntry));
    if (params.done) this.watch.snapshot = this.#pages;
    this.reset = method === "watch/reset";
    this.cursor = this.reset || params.done === false ? undefined : params.seq;
  }

  accepts(): boolean {
    return !this.congested;
  }

  together(send: () => void): void {
    send();
  }
}

export class Watchers {
  readonly sockets: Socket[] = [];
  readonly #cluster: Cluster;
  readonly #random: Random;
  #stopped = false;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    cluster.onStart.push((_machine, running) => running.process.every(1000, () => running.replica.watches.tick()));
  }

  /** Whether every open subscription has been sent all that is due. */
  get live(): boolean {
    return this.sockets.every((socket) => !socket.open || socket.running.replica.watches.isIdle);
  }

  /** All subscriptions. One that is still open must have been sent all that its node has applied. */
  get watches(): Watch[] {
    return this.sockets.map(({ open, watch, running }) => {
      const owed = open ? [{ progress: running.replica.state.history.seq }] : [];
      return { ...watch, events: [...watch.events, ...owed] };
    });
  }

  start(stayMs: number): void {
    this.#wander(this.#random.pick(TOPICS), stayMs).catch(this.#cluster.scheduler.fail);
  }

  stop(): void {
    this.#stopped = true;
  }

  /** Resumes after `cursor`, or asks for a snapshot. */
  async subscribe(
    machine: Machine,
    namespace: string,
    cursor: number | undefined,
  ): Promise<Socket | "gone" | "failed"> {
    const { running } = machine;
    const reply = await this.#cluster.call(machine, async ({ node, state: { history } }) => {
      await node.barrier();
      const after = cursor ?? history.seq;
      const name = `A watch of ${namespace} on ${machine.name}`;
      this.#cluster.scheduler.require(after <= history.seq, "stale-read", () => `${name} is behind seq ${after}`);
      if (after < history.floor) throw new ApiError("history_gone", "The changes are no longer kept.");
      const socket = new Socket(running as Running, { name, namespace, after, events: [] }, cursor);
      this.sockets.push(socket);
      this.#open(socket, new Topic(namespace), cursor === undefined);
      return socket;
    });
    if (reply.error) return reply.error.code === "history_gone" ? "gone" : "failed";
    return reply.result;
  }

  #open(socket: Socket, topic: Topic, snapshot: boolean): void {
    const hub = socket.running.replica.watches;
    socket.congested = this.#random.chance(CONGESTION_CHANCE);
    hub.subscribe(socket, topic, { seq: socket.watch.after, snapshot }).start();
    const readOn = (): void => {
      socket.congested = false;
      hub.drained(socket);
      if (this.#stopped || !this.#random.chance(0.5)) return;
      socket.running.process.after(this.#random.int(1, 300), "clients", () => {
        socket.congested = true;
        socket.running.process.after(this.#random.int(1, 300), "clients", readOn);
      });
    };
    socket.running.process.after(this.#random.int(1, 300), "clients", readOn);
  }

  /** Leaves each subscription open when it moves on, so that some last long enough to meet a snapshot. */
  async #wander(namespace: string, stayMs: number): Promise<void> {
    const { machines, scheduler } = this.#cluster;
    let cursor: number | undefined;
    while (!this.#stopped) {
      if (this.#random.chance(SNAPSHOT_CHANCE)) cursor = undefined;
      const socket = await this.subscribe(this.#random.pick(machines), namespace, cursor);
      await scheduler.sleep(this.#random.next() * stayMs);
      if (socket !== "failed") cursor = socket === "gone" ? undefined : socket.cursor;
      if (this.#random.chance(0.5)) await scheduler.sleep(this.#random.next() * stayMs);
    }
  }
}
