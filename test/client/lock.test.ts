import { afterAll, beforeAll, expect, test } from "bun:test";
import { CasConflictError, ConcordanceClient, LeaseLostError } from "../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../support/local-cluster.ts";
import { TcpProxy } from "../support/proxy.ts";
import { failure, take } from "./scripted-node.ts";

const NS = "tenant:acme/locks";
const LONG = { ttlMs: 600_000 };
let cluster: LocalCluster;
let client: ConcordanceClient;
const queued = (key, count) =>
  until(`${count} in the queue`, async () => (await client.page(NS, { prefix: `${key}/` })).items.length === count);

beforeAll(async () => {
  cluster = await LocalCluster.start(1);
  client = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
});

afterAll(async () => {
  client?.close();
  await cluster?.stop();
});

test("contenders take turns in the order they asked, with rising tokens, past one that gives up", async () => {
  const first = await client.lock(NS, "fair", LONG);
  const impatient = new AbortController();
  const turns = [];
  const waiting = [];
  for (const name of ["a", "b", "c", "d"]) {
    const turn = client.lock(NS, "fair", { ...LONG, signal: name === "b" ? impatient.signal : undefined });
    const take = (lock) => {
      turns.push({ name, token: lock.token });
      return lock.release();
    };
    waiting.push(name === "b" ? failure(turn) : turn.then(take));
    await queued("fair", waiting.length + 1);
  }
  impatient.abort(new Error("enough"));
  expect((await waiting[1]).message).toBe("enough");
  expect(await client.tryLock(NS, "fair", LONG)).toBeNull();
  expect(turns).toEqual([]);
  await first.release();
  await Promise.all(waiting);
  expect(turns.map(({ name }) => name)).toEqual(["a", "c", "d"]);
  const tokens = [first, ...turns].map(({ token }) => token);
  expect(tokens).toEqual([...new Set(tokens)].sort((a, b) => a - b));
  await queued("fair", 0);
});

test("a lock is not held up by other keys or locks under its name", async () => {
  await client.set(NS, "outer/note", 1);
  await using inner = await client.lock(NS, "outer/inner", LONG);
  await using outer = await client.tryLock(NS, "outer", LONG);
  expect([inner.held, outer.held]).toEqual([true, true]);
});

test("a holder learns that its lease was revoked, and its guard stops its writes", async () => {
  await using lock = await client.lock(NS, "revoked", LONG);
  const write = () => client.batch([lock.guard, { op: "increment", namespace: "tenant:acme/data", key: "n" }]);
  await write();
  await client.leases.revoke(lock.lease);
  await until("the signal", () => lock.signal.aborted);
  expect(lock.signal.reason).toBeInstanceOf(LeaseLostError);
  expect(await failure(write())).toBeInstanceOf(CasConflictError);
});

test("a lock is renewed, and a holder that is cut off knows before the next one starts", async () => {
  await using proxy = await TcpProxy.start(cluster.nodes[0].port);
  using remote = new ConcordanceClient({ urls: proxy.url, token: API_KEY });
  const lock = await remote.lock(NS, "cut", { ttlMs: 1500 });
  const { expiresAt } = await client.leases.get(lock.lease);
  await until("a renewal", async () => (await client.leases.get(lock.lease)).expiresAt > expiresAt);
  expect(lock.held).toBe(true);
  proxy.set({ blockToTarget: true, blockFromTarget: true });
  await using next = await client.lock(NS, "cut", LONG);
  expect(lock.signal.reason).toBeInstanceOf(LeaseLostError);
  expect(next.token).toBeGreaterThan(lock.token);
});

test("a waiter that loses its lease queues again", async () => {
  const holder = await client.lock(NS, "again", LONG);
  const turn = client.lock(NS, "again", LONG);
  await queued("again", 2);
  const place = (await client.page(NS, { prefix: "again/" })).items.find(({ lease }) => lease !== holder.lease);
  await client.leases.revoke(place.lease);
  await queued("again", 2);
  await holder.release();
  await using lock = await turn;
  expect(lock.token).toBeGreaterThan(place.seq);
});

test("an election has one leader at a time, whom anybody can follow", async () => {
  const leaders = client.watchLeader(NS, "chief");
  const next = async () => (await leaders.next()).value;
  expect(await next()).toBeNull();
  const first = await client.elect(NS, "chief", "a", LONG);
  expect(await next()).toEqual({ value: "a", token: first.token });
  const successor = next();
  const candidate = client.elect(NS, "chief", "b", LONG);
  await queued("chief", 2);
  expect((await client.leader(NS, "chief")).value).toBe("a");
  await first.release();
  expect((await successor).value).toBe("b");
  await (await candidate).release();
  expect(await next()).toBeNull();
  await leaders.return();
});

test("a lock that cannot be had fails with the reason, and leaves nothing behind", async () => {
  expect((await failure(client.lock("locks", "a"))).message).toContain("namespace");
  expect((await failure(client.lock(NS, "a", { ttlMs: 10 }))).message).toContain("milliseconds");
  expect((await failure(client.lock(NS, "a/../b"))).code).toBe("invalid_request");
  const { token } = await client.tokens.create({ tenant: "acme", access: "read" });
  using reader = new ConcordanceClient({ urls: cluster.urls, token });
  expect((await failure(reader.lock(NS, "a"))).code).toBe("read_only");
  await queued("a", 0);
});

test("a waiter is told of its turn on the socket, without asking again", async () => {
  const requests = [];
  const counting = (url, init) => requests.push(url) && fetch(url, init);
  using waiter = new ConcordanceClient({ urls: cluster.urls, token: API_KEY, fetch: counting });
  const holder = await client.lock(NS, "woken", LONG);
  const turn = waiter.lock(NS, "woken", LONG);
  await until("the first look", () => requests.some((url) => url.includes("/lock?")));
  await holder.release();
  await using lock = await turn;
  expect([lock.held, requests.filter((url) => /\/lock\?|prefix=/.test(url)).length]).toEqual([true, 1]);
});

test("a leader publishes a new value, and goes on leading", async () => {
  const leaders = client.watchLeader(NS, "published");
  const leader = await client.elect(NS, "published", "a", LONG);
  const standby = client.elect(NS, "published", "b", LONG);
  await queued("published", 2);
  expect((await leaders.next()).value).toEqual({ value: "a", token: leader.token });
  await leader.publish("a2");
  expect((await leaders.next()).value).toEqual({ value: "a2", token: leader.token });
  expect(leader.held).toBe(true);
  await client.leases.revoke(leader.lease);
  expect(await failure(leader.publish("a3"))).toBeInstanceOf(LeaseLostError);
  await (await standby).release();
  await leaders.return();
});

test("1,200 watches, a mirror and many locks share one socket", async () => {
  let sockets = 0;
  class Counted extends WebSocket {
    constructor(...args) {
      super(...args);
      sockets++;
    }
  }
  using own = new ConcordanceClient({ urls: cluster.urls, token: API_KEY, WebSocket: Counted });
  const watches = Array.from({ length: 1200 }, (_, at) => own.watch("tenant:acme/many", { prefix: `${at}/` }));
  const mirror = await own.mirror("tenant:acme/many", { prefix: "7/" });
  await Promise.all(watches.map((watch) => watch.ready));
  const takeTurn = async (_, at) => {
    await using _lock = await own.lock(NS, `many${at % 3}`, LONG);
    await own.set("tenant:acme/many", `${at}/k`, at);
  };
  await Promise.all(Array.from({ length: 60 }, takeTurn));
  await mirror.reached((await own.set("tenant:acme/many", "outside", 0)).seq, { signal: AbortSignal.timeout(4000) });
  expect([...mirror]).toEqual([["7/k", 7]]);
  expect([(await take(watches[59], 1))[0].value, sockets]).toEqual([59, 1]);
});

test("an abort ends a wait although no node answers", async () => {
  await using proxy = await TcpProxy.start(cluster.nodes[0].port);
  using remote = new ConcordanceClient({ urls: proxy.url, token: API_KEY, timeoutMs: 600_000 });
  await using _holder = await client.lock(NS, "down", LONG);
  const impatient = new AbortController();
  const turn = failure(remote.lock(NS, "down", { ...LONG, signal: impatient.signal }));
  await queued("down", 2);
  proxy.set({ blockToTarget: true, blockFromTarget: true });
  impatient.abort(new Error("enough"));
  expect((await turn).message).toBe("enough");
  // The release goes on in the background.
  proxy.set({ blockToTarget: false, blockFromTarget: false });
  await queued("down", 1);
});

test("a client says which quota keeps its socket out", async () => {
  await client.tenants.put("crowded", { maxConnections: 0 });
  const { token } = await client.tokens.create({ tenant: "crowded", access: "read" });
  using own = new ConcordanceClient({ urls: cluster.urls, token });
  expect(await failure(own.mirror("tenant:crowded/a"))).toMatchObject({
    code: "quota_exceeded",
    details: { quota: "maxConnections" },
  });
});

test("an abort while the lease is being granted leaves no lease", async () => {
  await using proxy = await TcpProxy.start(cluster.nodes[0].port);
  using remote = new ConcordanceClient({ urls: proxy.url, token: API_KEY });
  const leases = async () => (await cluster.nodes[0].request("GET", "/leases?tenant=hasty")).body.items.length;
  const impatient = new AbortController();
  proxy.set({ blockFromTarget: true });
  const turn = failure(remote.lock("tenant:hasty/locks", "job", { ...LONG, signal: impatient.signal }));
  await until("the grant", async () => (await leases()) === 1);
  impatient.abort(new Error("enough"));
  expect((await turn).message).toBe("enough");
  proxy.set({ blockFromTarget: false });
  await until("the lease to be given back", async () => (await leases()) === 0);
});

for (const quota of ["maxSubscriptions", "maxConnections"]) {
  test(`a holder with no room under ${quota} keeps looking at its key`, async () => {
    await client.tenants.put(quota, { [quota]: 0 });
    const { token } = await client.tokens.create({ tenant: quota, access: "write" });
    let looks = 0;
    const counting = (url, init) => {
      if (init.method === "GET" && String(url).includes("/kv/")) looks++;
      return fetch(url, init);
    };
    using own = new ConcordanceClient({ urls: cluster.urls, token, fetch: counting });
    const lock = await own.lock(`tenant:${quota}/locks`, "job", LONG);
    // With a look only for each try at a watch, these would take 40 s.
    await until("many looks", () => looks > 8, 20_000);
    await client.leases.revoke(lock.lease);
    await until("the loss", () => lock.signal.aborted);
    expect(lock.signal.reason).toBeInstanceOf(LeaseLostError);
  });
}
