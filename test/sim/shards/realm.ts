/** Several simulated shards on one clock, and the calm phase with which their run ends. */
import { Effort } from "../../../src/features/collections/effort.ts";
import type { NodeSettings } from "../../../src/node/ports.ts";
import type { Random } from "../../support/random.ts";
import type { Reply } from "../cluster.ts";
import type { Machine, Running } from "../machine.ts";
import { Scheduler, Violation } from "../scheduler.ts";
import { World } from "../world.ts";
import { Books } from "./books.ts";
import { Front } from "./front.ts";
import { SimLinks } from "./links.ts";

/** A move that has failed is tried again after up to five seconds, and each of its steps may wait as long. */
const CALM_LIMIT_MS = 40_000;
const POLL_MS = 20;

export interface Layout {
  /** By shard, home first. */
  sizes: Record<string, number>;
  settings: Partial<NodeSettings>;
  tenants: string[];
  trace?: (line: string) => void;
}

export class Realm {
  readonly scheduler = new Scheduler();
  readonly worlds = new Map<string, World>();
  readonly links: SimLinks;
  readonly books: Books;
  readonly random: Random;
  /** The longest that a write is held on its way to the log. */
  holdMs = 0;
  readonly #fronts = new WeakMap<Running, Front>();

  constructor(random: Random, { sizes, settings, tenants, trace }: Layout) {
    const { scheduler, worlds } = this;
    this.random = random;
    this.links = new SimLinks(scheduler, random.fork());
    this.books = new Books(scheduler, tenants);
    for (const [name, size] of Object.entries(sizes)) {
      const shard = {
        name,
        // As an operator keeps the flag up to date.
        get home() {
          return worlds.get("home").machines.map(({ address }) => address);
        },
      };
      const among = { scheduler, prefix: name, portOf: this.links.portOf };
      const own = { ...settings, shard: name === "home" ? undefined : shard };
      const world = new World({ seed: random.int(0, 2 ** 31), size, settings: own, trace, among });
      world.onStart.push((_machine, running) => this.#serve(name, running));
      world.onLog.push(({ name: node, process }, message) =>
        scheduler.require(
          !process?.alive || !message.includes("unexpectedly"),
          "no call fails",
          () => `${node}: ${message}`,
        ),
      );
      worlds.set(name, world);
      this.links.machines.push(...world.machines);
    }
  }

  get home(): World {
    return this.worlds.get("home");
  }

  get machines(): Machine[] {
    return this.links.machines;
  }

  /** Whether request ids and tombstones may rightly have been forgotten. */
  get clocksHaveLeapt(): boolean {
    return this.worlds.values().some((world) => world.clocksHaveLeapt);
  }

  frontOf(running: Running): Front {
    return this.#fronts.get(running);
  }

  /** A client's call, to any node unless one is named. */
  async call(
    name: string,
    params: object,
    { secret, patienceMs = 3000, machine = this.random.pick(this.machines) } = {},
  ): Promise<Reply> {
    const { running } = machine;
    const work = async () => (await this.frontOf(running).call(name, params, secret)).result;
    const reply = await this.home.call(machine, work, patienceMs);
    if (this.scheduler.trace)
      this.scheduler.note(`client ${machine.name} ${name} ${JSON.stringify([params, reply]).slice(0, 600)}`);
    return reply;
  }

  /** Repeats a call until it succeeds, while all is well. */
  insist(name: string, params: object) {
    let reply: Reply;
    this.poll(`an answer to ${name}`, () => {
      reply = this.home.wait(this.call(name, params));
      return !reply.error;
    });
    return reply.result;
  }

  /** Restarts whatever is down, as a supervisor would. */
  poll(what: string, holds: () => boolean): void {
    const deadline = this.scheduler.now + CALM_LIMIT_MS;
    const start = (): void => this.worlds.forEach((world) => void world.start());
    for (start(); !holds(); start()) {
      if (this.scheduler.now > deadline)
        throw new Violation("liveness", `${what} did not come about in time\n${this.#describe()}`);
      this.home.run(POLL_MS);
    }
  }

  untilReady(): void {
    const isIn = (world: World): boolean =>
      world.isReady() && world.leader?.replica.routing.whyNotReady() === undefined;
    this.poll("a leader of every shard, with every member ready", () => this.worlds.values().every(isIn));
  }

  /** Ends all faults. Every move must then end, and leave each tenant with one owner and no rows elsewhere. */
  calm(): void {
    this.links.cuts.clear();
    this.links.latencyMs = 1;
    this.holdMs = 0;
    for (const world of this.worlds.values()) world.mend();
    for (const world of this.worlds.values()) {
      if (world.machines.some(({ drive }) => drive.stateFlipped))
        this.poll("a clean verification", () => world.verifies());
    }
    this.untilReady();
    const isSettled = (world: World): boolean => {
      const { shards } = world.leader?.replica.state ?? {};
      if (!shards || !world.isReady() || shards.moves.size > 0) return false;
      // A target that was out of reach when its move was undone gives up by itself, minutes later.
      return shards.holdings.busy.values().every(({ state }) => state === "arriving");
    };
    this.poll("the end of every move", () => this.worlds.values().every(isSettled));
    const { directory } = this.home.leader.replica.state.shards;
    for (const [tenant, owners] of this.books.owners) {
      const listed = directory.placement(tenant)?.shard ?? "home";
      this.books.require(
        owners.has(listed),
        "no-owner",
        () => `The directory has ${tenant} on ${listed}, but its owners are [${[...owners]}]`,
      );
    }
  }

  /** Once nothing more is written: every shard's replicas must agree. */
  converge(): void {
    const hasCaughtUp = ({ leader, members }: World): boolean =>
      members.every(({ running }) => running?.replica.node.appliedIndex === leader?.replica.node.raft.log.lastIndex);
    for (const [name, world] of this.worlds) {
      this.poll("agreement", () => world.isReady() && hasCaughtUp(world));
      world.commonHash();
      const { holdings, rows } = world.leader.replica.state.shards;
      for (const tenant of this.books.owners.keys()) {
        const isLeft =
          holdings.of(tenant).state === "away" && rows.walk(tenant, rows.start, new Effort()).found.length > 0;
        this.books.require(!isLeft, "copy-differs", () => `${name} has kept rows of ${tenant}`);
      }
    }
  }

  [Symbol.dispose](): void {
    for (const world of this.worlds.values()) world[Symbol.dispose]();
  }

  #serve(shard: string, running: Running): void {
    const random = this.random.fork();
    const holdMs = (): number => (random.chance(0.2) ? random.next() * this.holdMs : 0);
    this.#fronts.set(running, new Front(running, random, holdMs));
    this.books.watch(shard, running);
  }

  #describe(): string {
    const lines = this.machines.map(({ name, running }) => {
      if (!running) return `  ${name}: down`;
      const { status, routing, state } = running.replica;
      const { role, reason } = status();
      const busy = [...state.shards.holdings.busy.values(), ...state.shards.moves.after("", 5)];
      return `  ${name}: ${role}. ${reason ?? routing.whyNotReady() ?? ""} ${JSON.stringify(busy)}`;
    });
    return lines.join("\n");
  }
}
