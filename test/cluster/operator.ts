/** What the tests of real processes do to a cluster, with the patience of a client: an election may come at any time. */
import { expect } from "bun:test";
import { randomUUID } from "node:crypto";
import { type LocalCluster, type LocalNode, MAIN, until } from "../support/local-cluster.ts";

export const NAMESPACE = "tenant:acme/settings";
export const KV = `/kv/${encodeURIComponent(NAMESPACE)}`;
export const FORWARD = ["--follower-writes", "forward"];
export const PATIENCE_MS = 45_000;

export const eventually = (what, probe) => until(what, probe, PATIENCE_MS);

/** The first answer that is not "try again". A write keeps one id, so it applies once. */
export function ask(node: LocalNode, method, path, body?, headers = {}) {
  const id = method === "GET" || path.startsWith("/cluster") ? {} : { "idempotency-key": randomUUID() };
  return eventually(`an answer to ${method} ${path} from ${node.id}`, async () => {
    const reply = await node.request(method, path, body, { ...id, ...headers });
    if (reply.status === 503 || reply.status === 504) throw new Error(reply.text);
    return reply;
  });
}

/** The body of an answer that must be a success. */
export async function call(node: LocalNode, method, path, body?, headers = {}) {
  const reply = await ask(node, method, path, body, headers);
  expect(reply.status, `${method} ${path} on ${node.id}: ${reply.text}`).toBe(200);
  return reply.body;
}

export const put = (node, key, value, fields = {}) => call(node, "PUT", `${KV}/${key}`, { value, ...fields });
export const get = (node, key) => call(node, "GET", `${KV}/${key}`);
export const list = async (node, prefix = "") => (await call(node, "GET", `${KV}?limit=10000&prefix=${prefix}`)).items;

/** Makes `count` log entries. */
export function fill(node, count, prefix = "filler") {
  return Promise.all(Array.from({ length: count }, (_, at) => put(node, `${prefix}-${at}`, at)));
}

/** Waits until these nodes, and no others, are ready voters that hash alike. */
export async function whole(nodes: LocalNode[]) {
  const expected = nodes.map((node) => `${node.id} true`).sort();
  await eventually(`${nodes.map((node) => node.id)} to be whole`, async () => {
    for (const node of nodes) {
      if (!node.running) throw new Error(`${node.id} exited: ${node.output.slice(-1000)}`);
      const status = await node.status();
      expect(status.reason).toBeUndefined();
      expect(status.members.map(({ nodeId, voter }) => `${nodeId} ${voter}`).sort()).toEqual(expected);
    }
    const { body, text } = await nodes[0].request("GET", "/cluster/verify");
    const hashes = new Set(Object.values(body.hashes ?? {}).filter((hash) => hash !== null));
    // A later try would find the replica rebuilt, and hide that it ever differed.
    if (hashes.size > 1) return new Error(`The replicas differ: ${text}`);
    return body.ok;
  }).then((result) => expect(result).toBe(true));
}

export function makeLeader(node: LocalNode) {
  return eventually(`${node.id} to lead`, async () => {
    await node.request("POST", "/cluster/transfer?forward=true", { nodeId: node.id });
    return (await node.status()).role === "leader";
  });
}

export function printed(node: LocalNode, pattern: RegExp, from = 0) {
  return eventually(`${node.id} to print ${pattern}`, () => pattern.test(node.output.slice(from)));
}

export async function metric(node: LocalNode, name: string) {
  const response = await fetch(`${node.url}/metrics`, { headers: { authorization: "Bearer dev" } });
  return Number(new RegExp(`^concordance_${name} (.*)$`, "m").exec(await response.text())?.[1]);
}

export async function startAll(nodes: LocalNode[]) {
  await Promise.all(nodes.map((node) => node.start()));
}

export async function killAll(nodes: LocalNode[], signal: NodeJS.Signals = "SIGKILL") {
  await Promise.all(nodes.map((node) => node.kill(signal)));
}

/** Runs `concordance` to its end. */
export async function concordance(...argv: string[]) {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("CONCORDANCE_")));
  const options = { env, stdin: "ignore", stderr: "pipe", timeout: PATIENCE_MS } as const;
  const child = Bun.spawn([process.execPath, MAIN, ...argv], options);
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  return { stdout, stderr, code };
}

/** Writes a new key again and again through every node, with no retry, and keeps what was acknowledged. */
export class Writers implements AsyncDisposable {
  readonly acknowledged: string[] = [];
  readonly #prefix = randomUUID();
  readonly #loops: Promise<void>[];
  #count = 0;
  #stopped = false;

  constructor(cluster: LocalCluster) {
    this.#loops = cluster.nodes.map((node) => this.#loop(node));
  }

  async progress() {
    const target = this.acknowledged.length + 10;
    await eventually("more writes to be acknowledged", () => this.acknowledged.length >= target);
  }

  async stop() {
    this.#stopped = true;
    await Promise.all(this.#loops);
  }

  /** Each of the nodes holds every acknowledged write, applied once. */
  async expectKept(nodes: LocalNode[]) {
    await this.stop();
    for (const node of nodes) {
      const versions = new Map((await list(node, this.#prefix)).map(({ key, version }) => [key, version]));
      expect(this.acknowledged.filter((key) => versions.get(key) !== 1)).toEqual([]);
    }
  }

  [Symbol.asyncDispose]() {
    return this.stop();
  }

  async #loop(node: LocalNode) {
    while (!this.#stopped) {
      const key = `${this.#prefix}-${this.#count++}`;
      const reply = await node.request("PUT", `${KV}/${key}?forward=true`, { value: key }).catch(() => undefined);
      if (reply?.status === 200) this.acknowledged.push(key);
      // The pace keeps the keys within one page.
      await Bun.sleep(20);
    }
  }
}

/** A JSON-RPC socket that keeps all it is sent. */
export async function connect(node: LocalNode) {
  const socket = new WebSocket(`ws://${node.address}/stream`, { headers: { authorization: "Bearer dev" } });
  const frames = [];
  socket.onmessage = ({ data }) => frames.push(JSON.parse(data));
  const closed = new Promise((resolve) => socket.addEventListener("close", ({ code }) => resolve(code)));
  await new Promise((resolve, reject) => Object.assign(socket, { onopen: resolve, onerror: reject }));
  let lastId = 0;
  const send = (method, params) => {
    const id = ++lastId;
    socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    return eventually(`the answer to ${method}`, () => frames.find((frame) => frame.id === id));
  };
  return { frames, closed, send, [Symbol.dispose]: () => socket.terminate() };
}
