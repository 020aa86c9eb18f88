import { afterAll, beforeAll, expect, test } from "bun:test";
import { z } from "zod";
import { CasConflictError, ConcordanceClient, RawJson } from "../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../support/local-cluster.ts";
import { TcpProxy } from "../support/proxy.ts";
import { failure, take } from "./scripted-node.ts";

let cluster: LocalCluster;
let client: ConcordanceClient;
const keysOf = async (entries) => (await Array.fromAsync(entries)).map(({ key }) => key);

// Followers would redirect a write, so going through one shows that the client asks for forwarding.
beforeAll(async () => {
  cluster = await LocalCluster.start(3);
  client = new ConcordanceClient({ urls: (await cluster.followers())[0].url, token: API_KEY });
});

afterAll(async () => {
  client?.close();
  await cluster?.stop();
});

test("keys are set, read and deleted under any legal name", async () => {
  const ns = "tenant:acme/user:auth0|u 1/é%2F?#";
  for (const key of ["a/b", "50%", "?x=1&y#z", "a+b c", "\\..\\x", "/lead//trail/", "😀", "%2e%2e", "__proto__"]) {
    const entry = await client.set(ns, key, null, { actor: "a&b=c" });
    expect(entry).toMatchObject({ namespace: ns, key, value: null, version: 1, updatedBy: "a&b=c" });
    expect(await client.get(ns, key)).toEqual(entry);
    expect(await keysOf(client.list(ns, { prefix: key }))).toEqual([key]);
    expect((await client.delete(ns, key, { cas: 1 })).deleted).toBe(true);
    expect(await client.get(ns, key)).toBeNull();
  }
});

test("errors carry the server's code and details, and a mistyped option is refused", async () => {
  const ns = "tenant:acme/errors";
  await client.set(ns, "a", 1);
  const conflict = await failure(
    client.batch([
      { op: "set", namespace: ns, key: "b", value: 1 },
      { op: "check", namespace: ns, key: "a", cas: 9 },
    ]),
  );
  expect(conflict).toBeInstanceOf(CasConflictError);
  expect([conflict.currentVersion, conflict.details.index]).toEqual([1, 1]);
  expect((await failure(client.set(ns, "a", 1, { ttl: 5 }))).message).toContain("ttl");
  expect((await client.mget(["a", "b"].map((key) => ({ namespace: ns, key })))).items).toMatchObject([
    { version: 1 },
    null,
  ]);
});

test("numbers and raw text make the round trip exactly", async () => {
  const ns = "tenant:acme/exact";
  const value = { id: 12345678901234567890n, ratio: new RawJson("0.12345678901234567890123"), huge: 1e20, plain: 0.1 };
  await client.set(ns, "a", value);
  await client.update(ns, "a", (old) => ({ ...old }));
  expect((await client.get(ns, "a")).value).toEqual(value);
  const text = '{"__proto__":1,"value":12345678901234567890}';
  await client.set(ns, "b", new RawJson(text));
  expect((await client.page(ns, { start: "b", schema: RawJson })).items[0].value.text).toBe(text);
  expect(await client.callText("kv/get", { namespace: ns, key: "b" })).toContain(text);
});

test("list, keys, namespaces and deletePrefix go through every page", async () => {
  const ns = "tenant:pages/a";
  const keys = Array.from({ length: 1100 }, (_, n) => `k${String(n).padStart(4, "0")}`);
  const sets = keys.map((key) => ({ op: "set", namespace: ns, key, value: 1 }));
  await client.batch(sets.slice(0, 1000));
  await client.batch([...sets.slice(1000), { op: "set", namespace: "tenant:pages/b", key: "k", value: 1 }]);
  expect(await keysOf(client.list(ns))).toEqual(keys);
  expect(await keysOf(client.list(ns, { start: "k0010", end: "k0017", limit: 3 }))).toEqual(keys.slice(10, 17));
  expect((await take(client.keys(ns), 1))[0]).not.toHaveProperty("value");
  expect(await Array.fromAsync(client.namespaces({ tenant: "pages", limit: 1 }))).toEqual([
    { namespace: ns, keys: 1100 },
    { namespace: "tenant:pages/b", keys: 1 },
  ]);
  expect((await client.deletePrefix(ns, "")).deleted).toBe(1100);
});

test("concurrent updates all count, and keep the key's expiry or lease", async () => {
  const ns = "tenant:acme/update";
  await Promise.all(Array.from({ length: 8 }, () => client.update(ns, "n", (n = 0) => n + 1)));
  expect((await client.get(ns, "n")).value).toBe(8);
  const { expiresAt } = await client.set(ns, "expiring", 1, { ttlMs: 600_000 });
  expect(await client.update(ns, "expiring", (n) => n + 1)).toMatchObject({ value: 2, expiresAt });
  const { id } = await client.leases.grant({ tenant: "acme", ttlMs: 600_000 });
  await client.set(ns, "leased", 1, { lease: id });
  expect(await client.update(ns, "leased", (n) => n + 1)).toMatchObject({ value: 2, lease: id });
  const afterItsEnd = await client.update(ns, "leased", async (n) => {
    if (n) await client.leases.revoke(id);
    return n ?? "anew";
  });
  expect(afterItsEnd.value).toBe("anew");
});

test("a schema checks what is written and what is read", async () => {
  const ns = "tenant:acme/typed";
  const schema = z.object({ limit: z.number(), unit: z.string().default("rps") });
  expect(await failure(client.set(ns, "a", { limit: "ten" }, { schema }))).toBeInstanceOf(z.ZodError);
  expect(await client.get(ns, "a")).toBeNull();
  await client.set(ns, "a", { limit: 10 });
  expect((await client.get(ns, "a", { schema })).value).toEqual({ limit: 10, unit: "rps" });
  await client.set(ns, "b", "other");
  expect(await failure(keysOf(client.list(ns, { schema })))).toBeInstanceOf(z.ZodError);
});

test("patch, increment, assert, retract, timestamps and changes", async () => {
  const ns = "tenant:acme/merge";
  const { seq } = await client.set(ns, "doc", { a: 1, b: 2 });
  expect((await client.patch(ns, "doc", { a: null, c: 3 })).value).toEqual({ b: 2, c: 3 });
  expect((await client.increment(ns, "n", { by: 5 })).value).toBe(5);
  await client.assert(ns, "fact", 1, "one");
  expect((await client.assert(ns, "fact", 1, "two")).sources).toEqual(["one", "two"]);
  expect((await client.retract(ns, "fact", "one")).deleted).toBe(false);
  const first = await client.timestamps({ count: 10 });
  expect((await client.timestamps()).first).toBeGreaterThanOrEqual(first.first + 10n);
  const { changes, lastSeq } = await client.changes({ namespace: ns, after: seq });
  expect(changes.map(({ key }) => key)).toEqual(["doc", "n", "fact"]);
  const poll = client.changes({ namespace: ns, after: lastSeq, wait: 30_000 });
  await client.retract(ns, "fact", "two");
  expect((await poll).changes).toMatchObject([{ op: "delete", key: "fact" }]);
});

test("leases, kinds, tenants and tokens", async () => {
  const lease = await client.leases.grant({ tenant: "admin", ttlMs: 600_000 });
  await client.set("tenant:admin/a", "k", 1, { lease: lease.id });
  expect((await client.leases.renew(lease.id)).expiresAt).toBeGreaterThanOrEqual(lease.expiresAt);
  expect((await client.leases.get(lease.id)).keys).toEqual([{ namespace: "tenant:admin/a", key: "k" }]);
  await client.leases.revoke(lease.id);
  expect(await client.leases.get(lease.id)).toBeNull();

  await client.kinds.put("whole", { namespace: "tenant:admin/*", schema: { type: "integer" } });
  expect((await failure(client.set("tenant:admin/a", "k", "x"))).code).toBe("schema_violation");
  expect(await Array.fromAsync(client.kinds.list())).toEqual([await client.kinds.get("whole")]);
  await client.kinds.delete("whole");
  expect(await client.kinds.get("whole")).toBeNull();

  await client.tenants.put("admin", { maxKeys: 5 });
  expect(await Array.fromAsync(client.tenants.list({ limit: 1 }))).toContainEqual(await client.tenants.get("admin"));
  const { id, token } = await client.tokens.create({ tenant: "admin", access: "read" });
  using reader = new ConcordanceClient({ urls: cluster.urls, token });
  expect(await reader.whoami()).toMatchObject({ tenant: "admin", access: "read" });
  expect(await Array.fromAsync(client.tokens.list({ tenant: "admin" }))).toMatchObject([{ id }]);
  await client.tokens.revoke(id);
  expect((await failure(reader.get("tenant:admin/a", "k"))).code).toBe("unauthorized");
});

test("a scope reads, writes and follows the namespace that its token implies", async () => {
  const { token } = await client.tokens.create({ tenant: "scoped", user: "u1", access: "write" });
  using user = new ConcordanceClient({ urls: cluster.urls, token });
  const device = user.scope("device", { deviceId: "d1" });
  const mirror = await device.mirror();
  const watch = device.watch();
  await watch.ready;
  expect((await device.set("a", 1)).namespace).toBe("tenant:scoped/user:u1/devices/d1");
  await device.batch([{ op: "set", key: "b", value: 2 }]);
  await mirror.reached((await device.delete("a")).seq);
  expect([...mirror]).toEqual([["b", 2]]);
  expect((await take(watch, 3)).map(({ op }) => op)).toEqual(["set", "set", "delete"]);
  expect(await keysOf(device.list())).toEqual(["b"]);
  expect((await client.scope("device", { tenantId: "scoped", userId: "u1", deviceId: "d1" }).get("b")).value).toBe(2);
});

test.each([
  ["an increment", (lossy) => lossy.increment("tenant:acme/lost", "n"), { value: 1 }],
  ["a cas", (lossy) => lossy.set("tenant:acme/lost", "c", 1, { cas: 0 }), { version: 1 }],
])("%s whose reply is lost is applied once and gets its first answer", async (_, write, expected) => {
  await using proxy = await TcpProxy.start(cluster.nodes[0].port);
  proxy.set({ blockFromTarget: true });
  using lossy = new ConcordanceClient({
    urls: [proxy.url, cluster.nodes[1].url],
    token: API_KEY,
    attemptTimeoutMs: 60_000,
  });
  const { seq } = await client.page("tenant:acme/lost");
  const answer = write(lossy);
  await client.changes({ namespace: "tenant:acme/lost", after: seq, wait: 30_000 });
  proxy.dropConnections();
  expect(await answer).toMatchObject(expected);
});

test("a backup streams the bytes of a copy", async () => {
  const bytes = await new Response(await client.backup()).bytes();
  expect(bytes.length).toBeGreaterThan(1000);
  using stranger = new ConcordanceClient({ urls: cluster.urls, token: "wrong" });
  expect((await failure(stranger.backup())).code).toBe("unauthorized");
});

test("the cluster is inspected and changed through a follower", async () => {
  expect((await client.cluster.verify()).ok).toBe(true);
  const [, target] = await cluster.followers();
  await client.cluster.transfer(target.id);
  await until("the new leader", async () => (await client.cluster.status({ from: "leader" })).nodeId === target.id);
  const ids = (status) => status.members.map(({ nodeId }) => nodeId);
  expect(ids(await client.cluster.join("spare", cluster.add().address))).toContain("spare");
  expect(ids(await client.cluster.remove("spare"))).not.toContain("spare");
});
