/** The HAProxy configuration of docs/deploying.md, run by a real HAProxy with only its addresses changed. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ConcordanceClient } from "../../src/client/index.ts";
import { LIMITS } from "../../src/limits.ts";
import { API_KEY, freePort, LocalCluster, until } from "../support/local-cluster.ts";
import { hasPrograms } from "../support/programs.ts";
import { RESP_FLAGS, RespConnection, respPortOf } from "../support/resp.ts";
import { RpcSocket } from "../support/rpc-socket.ts";
import { Authority } from "../tls/authority.ts";
import { blockOf, Daemon, replaced } from "./tools.ts";

const CONFIG = blockOf("deploying", "haproxy");
const CHECK = "option httpchk GET /api/v1/ready";
const SERVERS = ["kv1", "kv2", "kv3"];
const NAMESPACE = "tenant:acme/settings";
const KEYS = `/kv/${encodeURIComponent(NAMESPACE)}`;
const installed = hasPrograms("haproxy");
const directory = mkdtempSync(join(tmpdir(), "concordance-haproxy-"));
afterAll(() => rmSync(directory, { recursive: true }));

function saved(name: string, text: string): string {
  writeFileSync(join(directory, name), text);
  return join(directory, name);
}

async function startBalancer(nodes: { port: number }[], config = CONFIG) {
  const [port, statsPort] = [freePort(), freePort()];
  const addresses = SERVERS.map((name, at) => [`${name}.example.com:4100`, `127.0.0.1:${nodes[at].port}`]);
  const local = replaced(config, { "bind :4000": `bind 127.0.0.1:${port}`, ...Object.fromEntries(addresses) });
  const path = saved(`${port}.cfg`, `${local}\nfrontend stats\n  bind 127.0.0.1:${statsPort}\n  stats uri /\n`);
  const [url, statsUrl] = [`http://127.0.0.1:${port}`, `http://127.0.0.1:${statsPort}/;csv`];
  const daemon = await Daemon.start("haproxy", ["-db", "-f", path], statsUrl);

  /** One column of HAProxy's statistics, for each node in order. */
  async function column(name: string): Promise<string[]> {
    const [header, ...rows] = (await (await fetch(statsUrl)).text()).split("\n").map((line) => line.split(","));
    return rows.filter((row) => SERVERS.includes(row[1])).map((row) => row[header.indexOf(name)]);
  }

  return {
    port,
    url,
    column,
    untilColumn: (name: string, values: string[]) =>
      until(`${name} to be ${values}`, async () => Bun.deepEquals(await column(name), values)),
    request: (method: string, path: string, body?: unknown) =>
      fetch(`${url}/api/v1${path}`, {
        method,
        headers: { authorization: `Bearer ${API_KEY}` },
        body: JSON.stringify(body),
        redirect: "manual",
      }),
    [Symbol.asyncDispose]: () => daemon.stop(),
  };
}

/** Asks for a WebSocket over a bare connection, because `fetch` and `WebSocket` would tidy the path. */
function upgradeStatus(port: number, path: string): Promise<number> {
  const headers = ["Host: localhost", "Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"];
  const key = `Sec-WebSocket-Key: ${Buffer.alloc(16).toString("base64")}`;
  return new Promise((resolve, reject) => {
    const socket = connect(port, "127.0.0.1").on("error", reject);
    socket.write([`GET ${path} HTTP/1.1`, ...headers, key, "", ""].join("\r\n"));
    socket.once("data", (data) => {
      resolve(Number(data.toString().split(" ")[1]));
      socket.destroy();
    });
  });
}

test("the timeouts leave room beyond the longest wait", () => {
  for (const side of ["client", "server", "tunnel"]) {
    const seconds = Number(CONFIG.match(new RegExp(`^ +timeout ${side} (\\d+)s$`, "m"))?.[1]);
    expect(seconds * 1000).toBeGreaterThanOrEqual(1.5 * LIMITS.longPollMs);
  }
});

test.if(installed)("a write whose node dies without answering is not sent to another", async () => {
  const writes = [];
  const data = (socket, bytes) => {
    if (bytes.includes("/api/v1/ready")) return void socket.end("HTTP/1.0 200 OK\r\n\r\n");
    if (bytes.includes("POST ")) writes.push(bytes);
    socket.end();
  };
  using stack = new DisposableStack();
  const nodes = SERVERS.map(() => stack.use(Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data } })));
  await using balancer = await startBalancer(nodes);
  expect((await balancer.request("POST", "/increment", { namespace: NAMESPACE, key: "count" })).status).toBe(502);
  expect(writes).toHaveLength(1);
});

test.if(installed)("with the two additions for TLS, both sides speak it", async () => {
  const authority = new Authority();
  const { cert, key } = authority.issue(["127.0.0.1"]);
  await using cluster = new LocalCluster(1, {
    flags: ["--tls-cert", saved("cert.pem", cert), "--tls-key", saved("key.pem", key)],
  });
  const [node] = cluster.nodes;
  node.spawn();
  const config = replaced(CONFIG, {
    "default-server": `default-server ssl verify required ca-file ${saved("ca.pem", authority.cert)}`,
    "bind :4000": `bind :4000 ssl crt ${saved("site.pem", cert + key)}`,
  });
  const isReady = async (port: number) =>
    (await fetch(`https://127.0.0.1:${port}/api/v1/ready`, { tls: { ca: authority.cert } })).ok;
  await until("the node", () => isReady(node.port));
  await using balancer = await startBalancer([node, node, node], config);
  await balancer.untilColumn("check_code", ["200", "200", "200"]);
  expect(await isReady(balancer.port)).toBe(true);
});

test.if(installed)("Redis clients are spread over the nodes, and go on when the leader is killed", async () => {
  await using cluster = await LocalCluster.start(3, { flags: RESP_FLAGS });
  const port = freePort();
  const ports = await Promise.all(cluster.nodes.map(respPortOf));
  const addresses = cluster.nodes.map((node, at) => [
    `${SERVERS[at]}.example.com:6380 port 4100`,
    `127.0.0.1:${ports[at]} port ${node.port}`,
  ]);
  const added = replaced(blockOf("deploying", "haproxy", 1), {
    "bind :6379": `bind 127.0.0.1:${port}`,
    ...Object.fromEntries(addresses),
  });
  await using balancer = await startBalancer(cluster.nodes, CONFIG + added);
  await balancer.untilColumn("check_code", Array(6).fill("200"));
  using stack = new DisposableStack();
  const connections = [];
  for (const _ of SERVERS) connections.push(stack.use(await RespConnection.open(port)));
  for (const [at, connection] of connections.entries()) expect(await connection.call("INCR", "visits")).toBe(at + 1);

  await (await cluster.leader()).kill();
  await Promise.race(connections.map(({ closed }) => closed));
  const left = [...connections.filter(({ isClosed }) => !isClosed), stack.use(await RespConnection.open(port))];
  expect(left).toHaveLength(3);
  for (const [at, connection] of left.entries()) expect(await connection.call("INCR", "visits")).toBe(at + 4);
});

// These go in order: the last two kill nodes.
describe.if(installed)("before three nodes", () => {
  let cluster: LocalCluster;
  let balancer: Awaited<ReturnType<typeof startBalancer>>;

  beforeAll(async () => {
    cluster = await LocalCluster.start(3, { flags: ["--follower-writes", "forward"] });
    balancer = await startBalancer(cluster.nodes);
    await balancer.untilColumn("check_code", ["200", "200", "200"]);
  }, 60_000);

  afterAll(async () => {
    await balancer?.[Symbol.asyncDispose]();
    await cluster?.stop();
  });

  /** With an idempotency key and retries, since a loaded machine may hold an election at any time. */
  function set(key: string, value: unknown) {
    return new ConcordanceClient({ urls: [balancer.url], token: API_KEY }).set(NAMESPACE, key, value);
  }

  test("every node takes writes without a redirect, and a read sees the last", async () => {
    const served = async () => (await balancer.column("hrsp_2xx")).map(Number);
    const statuses = new Set<number>();
    let value = 0;
    await until("a write through each node", async () => {
      const { status } = await balancer.request("PUT", `${KEYS}/theme`, { value: ++value });
      statuses.add(status);
      return status === 200 && (await served()).every((count) => count > 0);
    });
    expect(statuses).not.toContain(307);
    for (const _ of SERVERS) expect(await (await balancer.request("GET", `${KEYS}/theme?raw=true`)).json()).toBe(value);
  });

  test("a watch on a WebSocket gets a change", async () => {
    using socket = await RpcSocket.open(balancer.url);
    await socket.call("watch/subscribe", { namespace: NAMESPACE });
    await set("watched", "dark");
    expect(await socket.receive(1)).toMatchObject([{ key: "watched", value: "dark" }]);
  });

  test("a long poll is held until there is a change", async () => {
    const { seq } = await (await balancer.request("GET", "/seq")).json();
    await balancer.untilColumn("scur", ["0", "0", "0"]);
    const poll = balancer.request("GET", `/changes?after=${seq}&wait=60s`);
    await until("the poll to reach a node", async () => (await balancer.column("scur")).includes("1"));
    await set("polled", 1);
    expect((await (await poll).json()).changes).toMatchObject([{ key: "polled" }]);
  });

  test("/raft is refused under any spelling, while a key may have that name", async () => {
    for (const path of ["/raft", "/raft?nodeId=n1", "/x/../raft", "/stream/%2e%2e/raft", "/x\\..\\raft"]) {
      expect(await upgradeStatus(balancer.port, path), path).toBe(403);
    }
    expect((await fetch(`${balancer.url}/raft`)).status).toBe(403);
    expect(await set("raft", 1)).toMatchObject({ key: "raft" });
  });

  test("a killed leader is taken out of rotation, and is back once it is ready", async () => {
    const leader = await cluster.leader();
    await leader.kill();
    // HAProxy has yet to notice, so one of these goes to the dead node first.
    for (const _ of SERVERS) expect((await balancer.request("GET", "/health")).status).toBe(200);
    await balancer.untilColumn(
      "status",
      cluster.nodes.map((node) => (node === leader ? "DOWN" : "UP")),
    );
    for (const value of SERVERS) expect(await set("after", value)).toMatchObject({ value });
    await leader.start();
    await balancer.untilColumn("status", ["UP", "UP", "UP"]);
  });

  test("OPTIONS / finds a node up while it runs, and OPTIONS on /ready only while it is ready", async () => {
    await using bare = await startBalancer(cluster.nodes, replaced(CONFIG, { [CHECK]: "option httpchk" }));
    await using ready = await startBalancer(
      cluster.nodes,
      replaced(CONFIG, { [CHECK]: "option httpchk /api/v1/ready" }),
    );
    await bare.untilColumn("check_status", ["L7OK", "L7OK", "L7OK"]);
    await ready.untilColumn("check_status", ["L7OK", "L7OK", "L7OK"]);
    await Promise.all(cluster.nodes.slice(1).map((node) => node.kill()));
    await ready.untilColumn("status", ["DOWN", "DOWN", "DOWN"]);
    await balancer.untilColumn("status", ["DOWN", "DOWN", "DOWN"]);
    await bare.untilColumn("status", ["UP", "DOWN", "DOWN"]);
    expect((await balancer.request("GET", "/health")).status).toBe(503);
  });
});
