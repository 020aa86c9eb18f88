/** Runs real nodes as child processes on loopback, for tests, fault runs and benchmarks. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Subprocess } from "bun";

export const MAIN = join(import.meta.dir, "../../src/main.ts");
export const API_KEY = "dev";
const KEPT_OUTPUT_CHARS = 2_000_000;

/** Polls until `probe` gives something truthy, and returns that. A probe that throws is tried again. */
export async function until<T>(what: string, probe: () => T | Promise<T>, timeoutMs = 20_000): Promise<NonNullable<T>> {
  const deadline = performance.now() + timeoutMs;
  let failure: unknown;
  do {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      failure = error;
    }
    await Bun.sleep(15);
  } while (performance.now() < deadline);
  throw new Error(`Timed out waiting for ${what}`, { cause: failure });
}

/** Test files run two at a time. Each worker has ports of its own, so that none takes one that the other has yet to use. */
const PORTS = { first: 10_000 + 11_000 * (Number(process.env.BUN_TEST_WORKER_ID ?? 0) % 2), count: 11_000 };
/** These may look free only because their takers have yet to listen. */
let givenLately: number[] = [];

/** A free port below the ephemeral range, so that no outgoing connection takes it while its node is down. */
export function freePort(inARow = 1): number {
  for (let attempt = 0; attempt < 1000; attempt++) {
    const first = PORTS.first + Math.floor(Math.random() * (PORTS.count - inARow + 1));
    const ports = Array.from({ length: inARow }, (_, offset) => first + offset);
    if (ports.some((port) => givenLately.includes(port))) continue;
    try {
      for (const port of ports) Bun.listen({ hostname: "127.0.0.1", port, socket: { data() {} } }).stop(true);
      givenLately = [...givenLately, ...ports].slice(-100);
      return first;
    } catch {}
  }
  throw new Error("No free port");
}

export interface NodeOptions {
  /** Extra flags; a later one overrides an earlier one. */
  flags?: string[];
  env?: Record<string, string>;
  /** What to run in place of `bun src/main.ts`. */
  command?: string[];
}

export class LocalNode {
  readonly id: string;
  readonly dataDir: string;
  port = freePort();
  options: NodeOptions;
  /** What the node has printed, over all its runs. */
  output = "";
  process: Subprocess<"ignore", "pipe", "pipe"> | undefined;

  constructor(id: string, dataDir: string, options: NodeOptions = {}) {
    this.id = id;
    this.dataDir = dataDir;
    this.options = options;
  }

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  get url(): string {
    return `http://${this.address}`;
  }

  get running(): boolean {
    return this.process !== undefined && this.process.exitCode === null && this.process.signalCode === null;
  }

  /** Starts the process without waiting for it. */
  spawn(): void {
    if (this.running) throw new Error(`${this.id} is already running`);
    const { flags = [], env, command = [process.execPath, MAIN] } = this.options;
    const own = ["--node-id", this.id, "--listen", this.address, "--data-dir", this.dataDir];
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("CONCORDANCE_"));
    const child = Bun.spawn([...command, ...own, ...flags], {
      env: { ...Object.fromEntries(inherited), ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    const reap = (): void => child.kill("SIGKILL");
    process.on("exit", reap);
    void child.exited.then(() => process.off("exit", reap));
    void this.#collect(child.stdout);
    void this.#collect(child.stderr);
    this.process = child;
  }

  /** Starts the process and waits until it answers. */
  async start(): Promise<void> {
    this.spawn();
    await this.#await("health");
  }

  async ready(timeoutMs?: number): Promise<void> {
    await this.#await("ready", timeoutMs);
  }

  /** Signals the process and waits for its exit code. */
  async kill(signal: NodeJS.Signals = "SIGKILL"): Promise<number | undefined> {
    if (this.running) this.process?.kill(signal);
    return await this.process?.exited;
  }

  /** Calls a route under /api/v1 with the API key, following no redirect. */
  async request(method: string, path: string, body?: unknown, headers: Record<string, string> = {}) {
    const response = await fetch(`${this.url}/api/v1${path}`, {
      method,
      headers: { authorization: `Bearer ${API_KEY}`, ...headers },
      body: body === undefined ? undefined : JSON.stringify(body),
      redirect: "manual",
      signal: AbortSignal.timeout(70_000),
    });
    const text = await response.text();
    return { status: response.status, headers: response.headers, text, body: text ? JSON.parse(text) : undefined };
  }

  async status() {
    return (await this.request("GET", "/cluster/status")).body;
  }

  async #await(route: string, timeoutMs?: number): Promise<void> {
    const answers = async () => (await fetch(`${this.url}/api/v1/${route}`, { signal: AbortSignal.timeout(2000) })).ok;
    await until(`/${route} on ${this.id}`, async () => !this.running || (await answers()), timeoutMs).catch((error) => {
      throw new Error(`${error.message}. It printed:\n${this.output.slice(-4000)}`);
    });
    if (!this.running) throw new Error(`${this.id} exited. It printed:\n${this.output.slice(-4000)}`);
  }

  async #collect(stream: ReadableStream<Uint8Array>): Promise<void> {
    const decoder = new TextDecoder();
    for await (const chunk of stream) {
      this.output = (this.output + decoder.decode(chunk, { stream: true })).slice(-KEPT_OUTPUT_CHARS);
    }
  }
}

export class LocalCluster implements AsyncDisposable {
  readonly directory = mkdtempSync(join(tmpdir(), "concordance-"));
  readonly nodes: LocalNode[] = [];

  /** Lays out `size` nodes that list each other in --join, with the first as founder. Starts none. */
  constructor(size: number, options: NodeOptions = {}) {
    process.setMaxListeners(0);
    for (let count = 0; count < size; count++) this.add(options);
    if (size === 1) return;
    const join = ["--join", this.nodes.map((node) => node.address).join(",")];
    for (const [position, node] of this.nodes.entries()) {
      const founder = position === 0 ? ["--bootstrap"] : [];
      node.options = { ...options, flags: [...join, ...founder, ...(options.flags ?? [])] };
    }
  }

  /** Starts a cluster and waits until every node is a ready voter. */
  static async start(size: number, options: NodeOptions = {}): Promise<LocalCluster> {
    const cluster = new LocalCluster(size, options);
    try {
      await Promise.all(cluster.nodes.map((node) => node.start()));
      await cluster.ready();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  get urls(): string[] {
    return this.nodes.map((node) => node.url);
  }

  /** Lays out one more node, not yet started. */
  add(options: NodeOptions = {}): LocalNode {
    const id = `n${this.nodes.length + 1}`;
    const node = new LocalNode(id, join(this.directory, id), options);
    this.nodes.push(node);
    return node;
  }

  async ready(): Promise<void> {
    await Promise.all(this.nodes.filter((node) => node.running).map((node) => node.ready()));
  }

  leader(among: LocalNode[] = this.nodes): Promise<LocalNode> {
    return until("a leader", async () => {
      for (const node of among) if (node.running && (await node.status()).role === "leader") return node;
    });
  }

  async followers(): Promise<LocalNode[]> {
    const leader = await this.leader();
    return this.nodes.filter((node) => node.running && node !== leader);
  }

  /** Kills every node and removes their data. */
  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.kill()));
    rmSync(this.directory, { recursive: true, force: true });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
