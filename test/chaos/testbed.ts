/** A cluster of real nodes, each behind a proxy for its peers, with the means to break it and to wait until it is whole. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { Subprocess } from "bun";
import { Counts } from "../../src/counts.ts";
import { freePort, LocalCluster, type LocalNode, until } from "../support/local-cluster.ts";
import { type LinkRule, TcpProxy } from "../support/proxy.ts";
import { WallClock } from "../support/wall-clock.ts";

/** Low enough for a flood of connections to reach. */
export const OPEN_FILES = 1024;
const RECOVERY_TIMEOUT_MS = 60_000;
const SHUTDOWN_TIMEOUT_MS = 20_000;

interface Status {
  role: string;
  term: number;
  members: { nodeId: string; voter: boolean }[];
}

export class Testbed implements AsyncDisposable {
  /** The nodes that are meant to be voters. One more is kept spare. */
  members: LocalNode[];
  /** How often each node has lost its log, and with it its outbox. */
  readonly erasures = new Counts<LocalNode>();
  readonly #cluster = new LocalCluster(0);
  readonly #proxies = new Map<LocalNode, TcpProxy>();
  readonly #redisPorts = new Map<LocalNode, number>();
  readonly #clocks = new Map<LocalNode, WallClock>();
  readonly #stoppedOnPurpose = new WeakSet<Subprocess>();
  readonly #failure = new AbortController();
  readonly #flags: string[];

  constructor(size: number, flags: string[]) {
    this.#flags = flags;
    for (let count = 0; count <= size; count++) this.#cluster.add();
    this.members = this.nodes.slice(0, size);
  }

  get nodes(): LocalNode[] {
    return this.#cluster.nodes;
  }

  get running(): LocalNode[] {
    return this.nodes.filter((node) => node.running);
  }

  get bytesCarried(): number {
    return this.#proxies.values().reduce((sum, proxy) => sum + proxy.bytesCarried, 0);
  }

  /** Aborted with the first failure, which ends every wait. */
  get signal(): AbortSignal {
    return this.#failure.signal;
  }

  fail(error: unknown): void {
    this.#failure.abort(error);
  }

  async open(): Promise<void> {
    for (const node of this.nodes) this.#proxies.set(node, await TcpProxy.start(node.port, this.#unusedPort()));
    for (const node of this.nodes) this.#redisPorts.set(node, this.#unusedPort());
    await this.start(this.members);
    await this.settle();
  }

  async start(nodes: LocalNode[]): Promise<void> {
    await Promise.all(nodes.map((node) => this.#start(node)));
  }

  async kill(nodes: LocalNode[]): Promise<void> {
    await Promise.all(nodes.map((node) => this.#stop(node, "SIGKILL")));
  }

  /** Asks a node to stop, which it must do promptly and cleanly. */
  async terminate(node: LocalNode): Promise<void> {
    const exited = this.#stop(node, "SIGTERM");
    await this.until(`${node.id} to stop after SIGTERM`, () => !node.running, SHUTDOWN_TIMEOUT_MS);
    const code = await exited;
    if (code !== 0) throw new Error(`${node.id} exited with ${code} after SIGTERM`);
  }

  /** Removes paths inside a stopped node's data directory; "." is all of it. */
  erase(node: LocalNode, paths: string[]): void {
    if (paths.includes(".") || paths.includes("raft.db")) this.erasures.add(node, 1);
    for (const path of paths) rmSync(join(node.dataDir, path), { recursive: true, force: true });
  }

  redisPort(node: LocalNode): number {
    return this.#redisPorts.get(node) as number;
  }

  clock(node: LocalNode): WallClock {
    const clock = this.#clocks.get(node) ?? new WallClock(join(this.#cluster.directory, `${node.id}.clock`));
    this.#clocks.set(node, clock);
    return clock;
  }

  /** Applies a rule to the link between two nodes, whichever of them dialled it. */
  shape(one: LocalNode, other: LocalNode, rule: LinkRule): void {
    this.#proxy(one).set(rule, other.id);
    this.#proxy(other).set(rule, one.id);
  }

  /** Stops what `from` sends to `to`, and leaves the way back. */
  block(from: LocalNode, to: LocalNode): void {
    this.#proxy(to).set({ blockToTarget: true }, from.id);
    this.#proxy(from).set({ blockFromTarget: true }, to.id);
  }

  /** Lifts every rule. What a black hole held arrives late, or is lost with its connection. */
  heal(held: "deliver" | "lose"): void {
    for (const proxy of this.#proxies.values()) {
      if (held === "lose") proxy.dropConnections();
      proxy.heal();
    }
  }

  async sleep(durationMs: number): Promise<void> {
    await delay(durationMs, undefined, { signal: this.signal });
  }

  async until<T>(what: string, probe: () => T | Promise<T>, timeoutMs = RECOVERY_TIMEOUT_MS): Promise<NonNullable<T>> {
    const result = await until(what, () => this.signal.aborted || probe(), timeoutMs);
    this.signal.throwIfAborted();
    return result as NonNullable<T>;
  }

  /** The node that leads in the highest term. No node may be paused. */
  leader(): Promise<LocalNode> {
    return this.until("a leader", async () => {
      const views = await Promise.all(
        this.running.map(async (node) => ({ node, status: (await node.status()) as Status })),
      );
      return views.filter(({ status }) => status.role === "leader").sort((a, b) => b.status.term - a.status.term)[0]
        ?.node;
    });
  }

  /** Waits until the members, and only they, are ready voters in each other's eyes, and all hash alike. */
  async settle(): Promise<void> {
    const expected = this.members.map((node) => `${node.id} votes`).sort();
    await this.until("every member to be a ready voter", async () => {
      for (const node of this.members) {
        const ready = await node.request("GET", "/ready");
        if (ready.status !== 200) throw new Error(`${node.id} is not ready: ${ready.text}`);
        const { members } = (await node.status()) as Status;
        const seen = members.map(({ nodeId, voter }) => `${nodeId} ${voter ? "votes" : "learns"}`).sort();
        if (!Bun.deepEquals(seen, expected)) throw new Error(`To ${node.id}, ${seen.join(", ")}`);
      }
      return true;
    });
    await this.until("every member to answer /cluster/verify", () => this.#verify());
  }

  /** Calls a route with the API key. An HTTP 500 fails the run, whoever asked. */
  async request(node: LocalNode, method: string, path: string, body?: unknown): ReturnType<LocalNode["request"]> {
    const reply = await node.request(method, path, body);
    if (reply.status === 500) this.fail(new Error(`${node.id} answered ${method} ${path} with 500: ${reply.text}`));
    return reply;
  }

  /** Calls a route until it succeeds, and gives the body. */
  answer<T>(node: LocalNode, method: string, path: string, body?: unknown): Promise<NonNullable<T>> {
    return this.until(`${method} ${path} on ${node.id}`, async () => {
      const reply = await this.request(node, method, path, body);
      if (reply.status !== 200) throw new Error(reply.text);
      return reply.body as T;
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.fail(new Error("The run has ended"));
    await this.kill(this.nodes);
    await Promise.all([...this.#proxies.values()].map((proxy) => proxy.stop()));
    await this.#cluster.stop();
  }

  async #verify(): Promise<boolean> {
    const { body, text } = await this.request(await this.leader(), "GET", "/cluster/verify");
    const hashes = new Set(Object.values(body.hashes ?? {}).filter((hash) => hash !== null && hash !== "damaged"));
    if (hashes.size > 1) this.fail(new Error(`The replicas differ: ${text}`));
    if (!body.ok) throw new Error(text);
    return true;
  }

  async #start(node: LocalNode): Promise<void> {
    this.signal.throwIfAborted();
    const peers = this.members.map((member) => this.#proxy(member).address).join(",");
    const addresses = ["--advertise", this.#proxy(node).address, "--public-url", node.url, "--join", peers];
    // The founder keeps its flag, as in a real deployment: wiped, it must not found a second cluster.
    const founder = node === this.nodes[0] ? ["--bootstrap"] : [];
    const { command, env } = this.clock(node).options;
    const limited = ["sh", "-c", `ulimit -n ${OPEN_FILES}; exec "$@"`, "sh", ...command];
    const redis = ["--resp-listen", `127.0.0.1:${this.redisPort(node)}`];
    node.options = { command: limited, env, flags: [...addresses, ...redis, ...founder, ...this.#flags] };
    node.spawn();
    const child = node.process as Subprocess;
    void child.exited.then((code) => {
      if (!this.#stoppedOnPurpose.has(child)) this.fail(new Error(`${node.id} exited by itself, with code ${code}`));
    });
    await this.until(`${node.id} to listen`, async () => (await node.request("GET", "/health")).status === 200);
  }

  #stop(node: LocalNode, signal: NodeJS.Signals): Promise<number | undefined> {
    if (node.process && node.running) this.#stoppedOnPurpose.add(node.process);
    return node.kill(signal);
  }

  /** A node's ports look free until the node starts. */
  #unusedPort(): number {
    const port = freePort();
    return this.nodes.some((node) => node.port === port || this.redisPort(node) === port) ? this.#unusedPort() : port;
  }

  #proxy(node: LocalNode): TcpProxy {
    return this.#proxies.get(node) as TcpProxy;
  }
}
