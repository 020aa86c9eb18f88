/**
 * A fault run of several shards of real processes, whose tenants move all the time.
 *
 * No one log has a moving tenant's whole history, so the run uses what can be judged without one. A counter's answers give
 * the order of its writes, and every read and every watch must fit that order.
 */
import { ConcordanceClient, HistoryGoneError } from "../../src/client/index.ts";
import { Counts } from "../../src/counts.ts";
import { API_KEY, freePort, LocalCluster, type LocalNode, until } from "../support/local-cluster.ts";
import { LocalShards } from "../support/local-shards.ts";
import { TcpProxy } from "../support/proxy.ts";
import { Random } from "../support/random.ts";

const SIZES = { home: 3, east: 3, west: 1 };
const TENANTS = ["one", "two", "three"];
const PATIENCE_MS = 150_000;
const FLAGS = ["--follower-writes", "forward", "--snapshot-threshold", "300", "--bootstrap"];

function insist(holds: unknown, detail: () => string): void {
  if (!holds) throw new Error(detail());
}

/** One tenant's clients, and what they have been told. */
class Tenant {
  readonly #namespace: string;
  readonly #client: ConcordanceClient;
  readonly #counts: Counts<string>;
  readonly #given = new Set<number>();
  readonly #unhandled = new Set<number>();
  #begun = 0;
  #highest = 0;
  #watched = 0;
  #sent = 0;
  #loose = 0;

  constructor(id: string, client: ConcordanceClient, counts: Counts<string>) {
    [this.#namespace, this.#client, this.#counts] = [`tenant:${id}/a`, client, counts];
  }

  async prepare(): Promise<void> {
    await this.#client.modes.put(`${this.#namespace}/loose`, { mode: "eventual", acks: "quorum" });
    await this.#client.batch(
      Array.from({ length: 1000 }, (_, value) => ({
        op: "set",
        namespace: `${this.#namespace}/still`,
        key: `k${value}`,
        value,
      })),
    );
    await this.increment();
    this.#client.work(this.#namespace, "jobs", ({ value }) => void this.#unhandled.delete(value as number), {
      visibilityMs: 2000,
    });
  }

  async increment(): Promise<void> {
    const floor = this.#highest;
    this.#begun++;
    const { value } = await this.#client.increment(this.#namespace, "count");
    insist(
      value > floor && value <= this.#begun && !this.#given.has(value),
      () => `${this.#namespace} counted ${value} after ${floor}`,
    );
    this.#given.add(value);
    this.#highest = Math.max(this.#highest, value);
    this.#counts.add("increments", 1);
  }

  async read(): Promise<void> {
    const floor = this.#highest;
    const value = (await this.#client.get<number>(this.#namespace, "count"))?.value ?? 0;
    insist(value >= floor && value <= this.#begun, () => `${this.#namespace} read ${value} after ${floor}`);
    this.#highest = Math.max(this.#highest, value);
    this.#counts.add("reads", 1);
  }

  async send(): Promise<void> {
    const value = ++this.#sent;
    this.#unhandled.add(value);
    await this.#client.queues.send(this.#namespace, "jobs", [{ value }]);
    this.#counts.add("messages", 1);
  }

  async writeLoosely(): Promise<void> {
    await this.#client.set(`${this.#namespace}/loose`, `e${++this.#loose}`, 1);
    this.#counts.add("eventual writes", 1);
  }

  /** It begins anew only when it has been told of a gap. */
  async watch(): Promise<void> {
    for (;;) {
      const { items, seq } = await this.#client.mget<number>([{ namespace: this.#namespace, key: "count" }]);
      this.#watched = items[0]?.value ?? 0;
      try {
        for await (const { value } of this.#client.watch(this.#namespace, { after: seq })) {
          insist(value === ++this.#watched, () => `A watch of ${this.#namespace} got ${value}, not ${this.#watched}`);
          this.#counts.add("changes watched", 1);
        }
        return;
      } catch (error) {
        if (!(error instanceof HistoryGoneError)) throw error;
        this.#counts.add("gaps announced", 1);
      }
    }
  }

  /** Call once nothing more is written. */
  async check(): Promise<void> {
    const lengthOf = async (name: string): Promise<number> =>
      (await Array.fromAsync(this.#client.keys(`${this.#namespace}/${name}`, { consistency: "linearizable" }))).length;
    await this.read();
    const [found, due] = [
      [this.#highest, this.#given.size, await lengthOf("still"), await lengthOf("loose")],
      [this.#begun, this.#begun, 1000, this.#loose],
    ];
    insist(Bun.deepEquals(found, due), () => `${this.#namespace} has ${found}, not ${due}`);
    await until(`the watch of ${this.#namespace} to catch up`, () => this.#watched === this.#highest, PATIENCE_MS);
    await until(`every message of ${this.#namespace} to be handled`, () => this.#unhandled.size === 0, PATIENCE_MS);
  }
}

export class ShardChaos {
  readonly #counts = new Counts<string>();
  readonly #random: Random;
  readonly #print: (line: string) => void;
  readonly #shards = new LocalShards(new LocalCluster(SIZES.home));
  readonly #proxies = new Map<LocalNode, TcpProxy>();
  #isOver = false;

  constructor(seed: number, print: (line: string) => void) {
    this.#random = new Random(seed);
    this.#print = print;
  }

  /** Gives the totals, or throws what went wrong. */
  async run(durationMs: number, faults: number): Promise<string> {
    await using held = new AsyncDisposableStack();
    const shards = held.use(this.#shards);
    await this.#open(held);
    const tenants = TENANTS.map((id, at) => {
      const urls = this.#random.shuffle(shards.nodes.map(({ url }) => url));
      const client = new ConcordanceClient({ urls, token: API_KEY, timeoutMs: PATIENCE_MS, direct: at === 0 });
      held.defer(() => void client.close());
      return new Tenant(id, client, this.#counts);
    });
    for (const tenant of tenants) await tenant.prepare();
    const working = [
      ...tenants.flatMap((tenant) =>
        (["increment", "increment", "read", "send", "writeLoosely"] as const).map((act) =>
          this.#repeat(100, () => tenant[act]()),
        ),
      ),
      this.#repeat(1000, () => this.#move()),
    ];
    const broken = Promise.all([...working, ...tenants.map((tenant) => tenant.watch())]);
    const play = async (): Promise<void> => {
      const endsAt = performance.now() + durationMs;
      while (!this.#isOver && performance.now() < endsAt && this.#counts.of("faults") < faults) await this.#fault();
      this.#isOver = true;
      await Promise.all(working);
      for (const id of TENANTS) await shards.settled(id, PATIENCE_MS);
      for (const tenant of tenants) await tenant.check();
      for (const [name, cluster] of shards.clusters)
        await until(
          `${name} to verify`,
          async () => (await (await cluster.leader()).request("GET", "/cluster/verify")).body.ok,
        );
    };
    await Promise.race([broken, play()]).finally(() => (this.#isOver = true));
    const moves = shards.home.nodes.flatMap(({ output }) => output.match(/Moved a tenant/g) ?? []).length;
    insist(moves > 0, () => "No tenant moved, so the run has shown nothing");
    const names = ["faults", "increments", "reads", "messages", "eventual writes", "changes watched", "gaps announced"];
    return [`${moves} moves`, ...names.map((name) => `${this.#counts.of(name)} ${name}`)].join(", ");
  }

  /** Other nodes reach each one through a proxy, and clients directly. */
  async #open(held: AsyncDisposableStack): Promise<void> {
    const shards = this.#shards;
    for (const [name, size] of Object.entries(SIZES)) if (name !== "home") shards.layOut(name, size);
    for (const node of shards.nodes) this.#proxies.set(node, held.use(await TcpProxy.start(node.port, freePort())));
    const addressesOf = (nodes: LocalNode[]): string => nodes.map((node) => this.#proxies.get(node)?.address).join(",");
    for (const [name, { nodes }] of shards.clusters) {
      const shard = name === "home" ? [] : ["--shard", name, "--home", addressesOf(shards.home.nodes)];
      for (const node of nodes) {
        const addresses = ["--advertise", addressesOf([node]), "--public-url", node.url, "--join", addressesOf(nodes)];
        node.options = { flags: [...FLAGS, ...addresses, ...shard] };
      }
    }
    await Promise.all(shards.nodes.map((node) => node.start()));
    await shards.ready();
  }

  async #repeat(pauseMs: number, act: () => Promise<void>): Promise<void> {
    while (!this.#isOver) await act().then(() => Bun.sleep(2 * pauseMs * this.#random.next()));
  }

  /** A second wish for a tenant that is on its way calls its move off. */
  async #move(): Promise<void> {
    const random = this.#random;
    const path = `/tenants/${random.pick(TENANTS)}/move`;
    await random
      .pick(this.#shards.nodes)
      .request("POST", path, { shard: random.pick(Object.keys(SIZES)) })
      .catch(() => {});
  }

  async #fault(): Promise<void> {
    const [random, shards] = [this.#random, this.#shards];
    const name = random.pick(Object.keys(SIZES));
    const cluster = shards.of(name);
    const whom = random.pick(["the leader", "the leader", "a node", "all"]);
    const nodes =
      whom === "all" ? cluster.nodes : [whom === "a node" ? random.pick(cluster.nodes) : await cluster.leader()];
    const [kind, ms] = [random.pick(["kill", "kill", "pause", "cut", "silence"]), random.pick([100, 700, 3000])];
    this.#counts.add("faults", 1);
    this.#print(`#${this.#counts.of("faults")} ${kind} ${whom} of ${name} for ${ms} ms`);
    const strike = async (node: LocalNode): Promise<void> => {
      const proxy = this.#proxies.get(node) as TcpProxy;
      if (kind === "kill") await node.kill();
      else if (kind === "pause") node.process?.kill("SIGSTOP");
      else proxy.set(kind === "cut" ? { cut: true } : { blockFromTarget: true });
      await Bun.sleep(ms);
      proxy.heal();
      if (kind === "kill") await node.start();
      else node.process?.kill("SIGCONT");
    };
    await Promise.all(nodes.map(strike));
    await Bun.sleep(random.next() * 3000);
    const dead = shards.nodes.find(({ running }) => !running);
    insist(!dead, () => `A node has exited by itself: ${dead?.output.slice(-2000)}`);
  }
}
