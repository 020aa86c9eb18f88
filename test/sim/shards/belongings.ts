/** All else that a tenant has, in use while it moves: deadlines, records, messages, points, eventual keys, and a socket's order. */
import type { Random } from "../../support/random.ts";
import type { Machine } from "../machine.ts";
import type { Realm } from "./realm.ts";
import { SimConnection } from "./socket.ts";

/** Steady time is in whole milliseconds. */
const SLACK_MS = 2;

interface Timed {
  key: string;
  /** The simulated time before which it must not end. */
  safeUntil: number;
  isSet: boolean;
  /** The stamp by which a read had found it gone. */
  goneAt?: number;
}

export class Belongings {
  /** The namespaces whose changes the checker of keys takes as they come. */
  readonly foreign: string[];
  busy = 0;
  /** Whether a write that few members hold may rightly be lost in this run, or a clock may rightly end things early. */
  excuses = { loss: false, clocks: false };
  readonly #realm: Realm;
  readonly #tenant: string;
  readonly #random: Random;
  readonly #timed: Timed[] = [];
  /** By kind, what has been acknowledged. */
  readonly #kept = { records: [], messages: [], points: [], eventual: [] };
  readonly #received = new Set<number>();
  readonly #bursts: { key: string; acknowledged: Set<number> }[] = [];
  #count = 0;

  constructor(realm: Realm, tenant: string) {
    this.#realm = realm;
    this.#tenant = tenant;
    this.#random = realm.random.fork();
    this.foreign = ["timed", "eventual", "ordered"].map((name) => this.#in(name));
  }

  makeEventual(): void {
    this.#realm.insist("mode/put", { namespace: this.#in("eventual"), mode: "eventual" });
    this.#acts.push(
      () => this.#writeEventual(),
      () => this.#writeEventual(),
    );
  }

  /** Cuts a follower off, has it take an eventual write, and asks for a move. Returns what ends the cut. */
  strand(): (() => void) | undefined {
    const realm = this.#realm;
    const [from = "home"] = realm.books.owners.get(this.#tenant);
    const { members, leader, network } = realm.worlds.get(from);
    const machine = members.find((member) => member !== leader);
    if (!leader || !machine) return undefined;
    const shard = this.#random.pick([...realm.worlds.keys()].filter((name) => name !== from));
    const mend = network.isolate([machine]);
    this.busy++;
    Promise.all([this.#writeEventual(machine), realm.call("tenant/move", { id: this.#tenant, shard })])
      .then(() => this.busy--)
      .catch(realm.scheduler.fail);
    return mend;
  }

  async act(): Promise<void> {
    this.busy++;
    await this.#random.pick(this.#acts)();
    this.busy--;
  }

  /** Call when all is well again. */
  check(): void {
    const [realm, kept] = [this.#realm, this.#kept];
    const { books } = realm;
    const changes = books.changes.get(this.#tenant);
    for (const { key, safeUntil } of this.excuses.clocks ? [] : this.#timed) {
      const ended = changes.find((change) => change.key === key && change.op === "expire");
      books.require(
        !ended || ended.appliedAt >= safeUntil - SLACK_MS,
        "early-expiry",
        () => `${key} ended ${safeUntil - ended.appliedAt} ms early`,
      );
    }
    const requireAll = (kind: keyof typeof kept, find: () => number[]): void => {
      if (kept[kind].length === 0) return;
      const found = find();
      const wrong = kept[kind].find((value) => found.filter((each) => each === value).length !== 1);
      books.require(
        wrong === undefined,
        "lost-in-move",
        () => `${this.#tenant}'s ${kind} are ${found}, though ${wrong} was acknowledged`,
      );
    };
    const valuesOf = (items) => items.map(({ value }) => value);
    requireAll("records", () => valuesOf(realm.insist("stream/read", this.#named).records));
    requireAll("points", () =>
      realm
        .insist("series/query", { ...this.#named, from: 0, to: 4e12 })
        .series.flatMap(({ points }) => points.map(([, value]) => value)),
    );
    requireAll("messages", () => {
      // In the order in which time moves a message, so that none slips between two looks.
      const left = ["delayed", "inFlight", "ready", "dead"].flatMap((state) =>
        valuesOf(realm.insist("queue/peek", { ...this.#named, state }).items),
      );
      return [...new Set([...left, ...this.#received])];
    });
    const isFolded = (value: number): boolean => changes.some(({ key }) => key === `e${value}`);
    for (let waitedMs = 0; waitedMs < 5000 && !kept.eventual.every(isFolded); waitedMs += 50) realm.home.run(50);
    requireAll("eventual", () => valuesOf(realm.insist("kv/list", { namespace: this.#in("eventual") }).items));
    for (const { key, acknowledged } of this.#bursts) {
      const values = changes.filter((change) => change.key === key).map(({ value }) => Number(value));
      const order = values.filter((value) => acknowledged.has(value));
      books.require(
        order.every((value, at) => at === 0 || value > order[at - 1]),
        "socket-order",
        () => `${key} was set to ${values}`,
      );
    }
  }

  readonly #acts = [
    () => this.#setTimed(),
    () => this.#readTimed(),
    () => this.#keep("records", "stream/append", (value) => ({ records: [{ value }] })),
    () =>
      this.#keep("messages", "queue/send", (value) => ({
        messages: [{ value, delayMs: this.#random.pick([undefined, 200]) }],
      })),
    () => this.#keep("points", "series/record", (value) => ({ points: [{ value, tags: { t: `${value % 3}` } }] })),
    () => this.#work(),
    () => this.#burst(),
  ];

  #in(name: string): string {
    return `tenant:${this.#tenant}/${name}`;
  }

  get #named() {
    return { namespace: this.#in("things"), name: "n" };
  }

  async #keep(kind: string, method: string, paramsOf: (value: number) => object): Promise<void> {
    const value = ++this.#count;
    if (!(await this.#realm.call(method, { ...this.#named, ...paramsOf(value) })).error) this.#kept[kind].push(value);
  }

  async #writeEventual(machine?: Machine): Promise<void> {
    const value = ++this.#count;
    const acks = this.excuses.loss ? "all" : this.#random.pick(["one", "one", "quorum"]);
    const params = { namespace: this.#in("eventual"), key: `e${value}`, value, acks };
    const { error } = await this.#realm.call("kv/set", params, { machine });
    if (!error && !this.excuses.clocks) this.#kept.eventual.push(value);
  }

  async #work(): Promise<void> {
    const { result } = await this.#realm.call("queue/receive", { ...this.#named, count: 2, visibilityMs: 300 });
    for (const { value, receipt } of result?.messages ?? []) {
      await this.#realm.scheduler.sleep(this.#random.next() * 200);
      this.#received.add(value);
      await this.#realm.call("queue/ack", { ...this.#named, receipts: [receipt] });
    }
  }

  async #setTimed(): Promise<void> {
    const [realm, tenant] = [this.#realm, this.#tenant];
    const ttlMs = this.#random.int(50, 900);
    const timed = { key: `t${++this.#count}`, safeUntil: realm.scheduler.now + ttlMs, isSet: false };
    const lease = this.#random.chance(0.4)
      ? (await realm.call("lease/grant", { tenant, ttlMs })).result?.id
      : undefined;
    this.#timed.push(timed);
    timed.isSet = !(
      await realm.call("kv/set", {
        namespace: this.#in("timed"),
        key: timed.key,
        value: 1,
        ...(lease ? { lease } : { ttlMs }),
      })
    ).error;
  }

  async #readTimed(): Promise<void> {
    const { scheduler, books } = this.#realm;
    const recent = this.#timed.filter(({ isSet }) => isSet).slice(-8);
    const keys = recent.map(({ key }) => ({ namespace: this.#in("timed"), key }));
    const startedAt = scheduler.stamp();
    const { result } = await this.#realm.call("kv/mget", { keys });
    for (const [at, item] of result?.items.entries() ?? []) {
      const timed = recent[at];
      if (item)
        books.require((timed.goneAt ?? startedAt) >= startedAt, "expired-key-returns", () => `${timed.key} was gone`);
      else timed.goneAt ??= scheduler.stamp();
      const isEarly = !item && !this.excuses.clocks && scheduler.now < timed.safeUntil - SLACK_MS;
      books.require(
        !isEarly,
        "early-expiry",
        () => `${timed.key} was gone ${timed.safeUntil - scheduler.now} ms early`,
      );
    }
  }

  /** Writes on one socket, none of which waits for the one before. */
  async #burst(): Promise<void> {
    const realm = this.#realm;
    const machine = this.#random.pick(realm.machines);
    const { running } = machine;
    const burst = { key: `o${++this.#count}`, acknowledged: new Set<number>() };
    const connection = running && new SimConnection(running);
    const answers = [];
    this.#bursts.push(burst);
    // Numbered as the node reads them, since the simulator's calls can overtake each other where a socket's cannot.
    let read = 0;
    const set = async (): Promise<number> => {
      const params = { namespace: this.#in("ordered"), key: burst.key, value: read++ };
      await realm.frontOf(running).call("kv/set", params, undefined, connection);
      return params.value;
    };
    while (answers.length < 5 && machine.running === running) {
      answers.push(
        realm.home.call(machine, set, 3000).then(({ error, result }) => error || burst.acknowledged.add(result)),
      );
      await realm.scheduler.sleep(0.01 + this.#random.next() * 30);
    }
    await Promise.all(answers);
  }
}
