import { afterAll, beforeAll, expect, spyOn, test } from "bun:test";
import { API_KEY, LocalCluster, until } from "../../scripts/support/local-cluster.ts";
import { TcpProxy } from "../../scripts/support/proxy.ts";
import { CasConflictError, ConcordanceClient, LeaseLostError } from "../../src/client/index.ts";
import { failure } from "./scripted-node.ts";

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

test("a waiter is woken by its watch", async () => {
  // With long timers stopped, the waiter cannot fall back on looking for itself.
  const start = globalThis.setTimeout;
  using timers = spyOn(globalThis, "setTimeout").mockImplementation((run, ms) =>
    start(ms >= 5000 ? () => {} : run, ms),
  );
  const holder = await client.lock(NS, "woken", LONG);
  const turn = client.lock(NS, "woken", LONG);
  await until("the waiter to settle down", () => timers.mock.calls.some(([, ms]) => ms === 5000));
  await holder.release();
  await using lock = await turn;
  expect(lock.held).toBe(true);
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
