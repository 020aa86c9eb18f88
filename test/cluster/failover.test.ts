/** Three real nodes are killed, paused and restarted, and clients lose nothing and never see the past. */
import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { LocalCluster } from "../support/local-cluster.ts";
import { TcpProxy } from "../support/proxy.ts";
import {
  ask,
  call,
  connect,
  eventually,
  FORWARD,
  get,
  KV,
  killAll,
  NAMESPACE,
  put,
  startAll,
  Writers,
  whole,
} from "./operator.ts";

const cluster = new LocalCluster(3, { flags: FORWARD });
const { nodes } = cluster;
const others = (node) => nodes.filter((other) => other !== node);

beforeAll(() => startAll(nodes));
beforeEach(() => whole(nodes));
afterAll(() => cluster.stop());

test("a write is pushed to a follower's watcher, and every node reads it at once", async () => {
  const [follower] = await cluster.followers();
  using watcher = await connect(follower);
  await eventually(
    "a subscription",
    async () => (await watcher.send("watch/subscribe", { namespace: NAMESPACE })).result,
  );
  const entry = await put(await cluster.leader(), "theme", "dark");
  for (const node of nodes) expect(await get(node, "theme")).toEqual(entry);
  const { params } = await eventually("the change", () =>
    watcher.frames.find(({ method }) => method === "watch/change"),
  );
  expect(params).toMatchObject({ op: "set", key: "theme", value: "dark", seq: entry.seq });
});

test("writes resume after the leader is killed, and it catches up when it returns", async () => {
  await using writers = new Writers(cluster);
  await writers.progress();
  const leader = await cluster.leader();
  await leader.kill();
  await writers.progress();
  await leader.start();
  await writers.expectKept(nodes);
});

test("killing all three loses no acknowledged write, and no read meanwhile sees the past", async () => {
  await using writers = new Writers(cluster);
  await put(nodes[0], "latest", "old");
  await writers.progress();
  await put(nodes[0], "latest", "new");
  await killAll(nodes);
  const firstAnswer = async (node) => {
    while (node.running) {
      const reply = await node.request("GET", `${KV}/latest`).catch(() => Bun.sleep(2));
      if (reply && reply.status !== 503) return reply.body.value ?? reply.text;
    }
  };
  for (const node of nodes) node.spawn();
  expect(await Promise.all(nodes.map(firstAnswer))).toEqual(["new", "new", "new"]);
  await writers.expectKept(nodes);
});

test("a paused leader that wakes to a waiting read gives the new value or an error", async () => {
  await put(nodes[0], "paused", "old");
  const leader = await cluster.leader();
  using socket = await connect(leader);
  leader.process.kill("SIGSTOP");
  await put(await cluster.leader(others(leader)), "paused", "new");
  const waiting = socket.send("kv/get", { namespace: NAMESPACE, key: "paused" });
  leader.process.kill("SIGCONT");
  const { result, error } = await waiting;
  expect(result?.value ?? error.data.code).toBeOneOf(["new", "unavailable"]);
});

test("a write whose reply was lost, retried after the leader is killed, applies once and gets the first answer", async () => {
  const leader = await cluster.leader();
  const [survivor] = others(leader);
  const [increment, id] = [{ namespace: NAMESPACE, key: "visits" }, { "idempotency-key": "lost-reply" }];
  await using proxy = await TcpProxy.start(leader.port);
  proxy.set({ blockFromTarget: true });
  const request = { method: "POST", headers: { authorization: "Bearer dev", ...id }, body: JSON.stringify(increment) };
  const first = await eventually("the write to apply", async () => {
    // It is sent again in case an election came between, and no answer ever gets through.
    await fetch(`${proxy.url}/api/v1/increment`, { ...request, signal: AbortSignal.timeout(200) }).catch(() => {});
    const reply = await ask(survivor, "GET", `${KV}/visits`);
    return reply.status === 200 && reply.body;
  });
  await leader.kill();
  await put(survivor, "visits", 100);
  expect(await call(survivor, "POST", "/increment", increment, id)).toEqual({ ...first, value: 1 });
  expect(await get(survivor, "visits")).toMatchObject({ value: 100, version: 2 });
  await leader.start();
});

test("in a rolling restart under load each node closes its sockets with 1001 and exits 0, and no write is lost", async () => {
  await using writers = new Writers(cluster);
  const leader = await cluster.leader();
  for (const node of [leader, ...others(leader)]) {
    await writers.progress();
    using socket = await connect(node);
    expect(await node.kill("SIGTERM")).toBe(0);
    expect(await socket.closed).toBe(1001);
    await node.start();
    await node.ready();
  }
  await writers.expectKept(nodes);
});
