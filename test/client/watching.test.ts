import { afterAll, beforeAll, expect, test } from "bun:test";
import { z } from "zod";
import { ConcordanceClient, HistoryGoneError } from "../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../support/local-cluster.ts";
import { TcpProxy } from "../support/proxy.ts";
import { failure, take } from "./scripted-node.ts";

let cluster: LocalCluster;
let client: ConcordanceClient;
const sets = (namespace, values) =>
  Object.entries(values).map(([key, value]) => ({ op: "set", namespace, key, value }));

beforeAll(async () => {
  cluster = await LocalCluster.start(1, { flags: ["--history-size", "200"] });
  client = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
});

afterAll(async () => {
  client?.close();
  await cluster?.stop();
});

test("a watch with a prefix marks the end of each batch among the keys it shows", async () => {
  const ns = "tenant:acme/prefix";
  const watch = client.watch(ns, { prefix: "a", schema: z.bigint() });
  await watch.ready;
  await client.batch(sets(ns, { a1: 2n ** 64n, b1: "x", a2: 2n ** 65n, b2: "x" }));
  await client.delete(ns, "a1");
  expect((await take(watch, 3)).map(({ key, value, more }) => [key, value, more])).toEqual([
    ["a1", 2n ** 64n, true],
    ["a2", 2n ** 65n, undefined],
    ["a1", null, undefined],
  ]);
});

test("a watch on a tenant starts after a given seq, and misses nothing through a tiny buffer", async () => {
  const { seq } = await client.set("tenant:whole/a", "before", 0);
  const watch = client.watch("tenant:whole", { after: seq, bufferChars: 1000 });
  const written = [];
  for (let n = 0; n < 20; n++) written.push((await client.set(`tenant:whole/${n % 2}`, "k", n)).seq);
  expect((await take(watch, 20)).map((change) => change.seq)).toEqual(written);
});

test("a mirror shows a batch at once, and leaves out what its schema refuses", async () => {
  const ns = "tenant:acme/accounts";
  await client.batch(sets(ns, { left: 100, right: 0, odd: "text" }));
  using mirror = await client.mirror(ns, { schema: z.number() });
  expect([mirror.has("odd"), ...mirror.rejected.keys()]).toEqual([false, "odd"]);
  const seen = [];
  const stop = mirror.onChange((keys) => seen.push([keys, mirror.get("left"), mirror.get("right")]));
  await mirror.reached((await client.batch(sets(ns, { left: 60, right: 40 }))).seq);
  stop();
  await mirror.reached((await client.batch(sets(ns, { left: "text", odd: 1 }))).seq);
  expect(seen).toEqual([[["left", "right"], 60, 40]]);
  expect(Object.fromEntries(mirror)).toEqual({ right: 40, odd: 1 });
  expect([...mirror.rejected.keys()]).toEqual(["left"]);
});

test("when history is trimmed during an outage, a mirror reloads and a watch says so", async () => {
  const ns = "tenant:acme/trimmed";
  await using proxy = await TcpProxy.start(cluster.nodes[0].port);
  using remote = new ConcordanceClient({ urls: proxy.url, token: API_KEY });
  const { seq } = await client.set(ns, "old", 1);
  const mirror = await remote.mirror(ns);
  const watch = remote.watch(ns);
  await watch.ready;
  proxy.set({ cut: true });
  await client.delete(ns, "old");
  const values = Object.fromEntries(Array.from({ length: 900 }, (_, n) => [`k${n}`, n]));
  const last = await client.batch(sets(ns, values));
  await until("the trim", async () => {
    await client.batch(sets("tenant:acme/filler", values));
    return await client.changes({ after: seq }).then(
      () => false,
      (error) => error instanceof HistoryGoneError,
    );
  });
  proxy.heal();
  await mirror.reached(last.seq);
  expect(Object.fromEntries(mirror)).toEqual(values);
  expect(await failure(take(watch, 1))).toBeInstanceOf(HistoryGoneError);
});

test("a watch that is not allowed fails with the reason, and a revoked token stops a mirror", async () => {
  using stranger = new ConcordanceClient({ urls: cluster.urls, token: "wrong" });
  expect((await failure(stranger.watch("tenant:acme/a").ready)).code).toBe("unauthorized");
  const { id, token } = await client.tokens.create({ tenant: "acme", access: "read" });
  using reader = new ConcordanceClient({ urls: cluster.urls, token });
  expect((await failure(reader.mirror("tenant:other/a"))).code).toBe("forbidden");
  expect((await failure(reader.watch("nonsense").ready)).code).toBe("invalid_request");
  expect((await failure(reader.mirror("tenant:acme"))).message).toContain("one namespace");
  const mirror = await reader.mirror("tenant:acme/a");
  await client.tokens.revoke(id);
  await until("the mirror to stop", () => mirror.signal.aborted);
  expect(() => mirror.get("k")).toThrow("revoked");
});
