/** Real shards, with tenants that move while they work. `steps.test.ts` has the rows that need one exact step. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { ConcordanceClient } from "../../../src/client/index.ts";
import { expectCollections, storeCollections } from "../../cluster/collections.ts";
import { expectEverything, storeEverything } from "../../cluster/everything.ts";
import { ask, call, eventually, FORWARD } from "../../cluster/operator.ts";
import { API_KEY, type LocalNode } from "../../support/local-cluster.ts";
import { LocalShards } from "../../support/local-shards.ts";
import { RESP_FLAGS, RespConnection } from "../../support/resp.ts";
import { RpcSocket } from "../../support/rpc-socket.ts";
import { PATIENT } from "../../support/suite.ts";

let shards: LocalShards;
let [home, east, west]: LocalNode[] = [];

beforeAll(async () => {
  shards = await LocalShards.start({ home: 1, east: 1, west: 1 }, { flags: [...PATIENT, ...FORWARD, ...RESP_FLAGS] });
  [home, east, west] = shards.nodes;
}, 60_000);
afterAll(() => shards?.stop());

const pathOf = (tenant, key, kind = "kv") => `/${kind}/${encodeURIComponent(`tenant:${tenant}/a`)}/${key}`;
const put = (node, tenant, value = 1) => call(node, "PUT", pathOf(tenant, "k"), { value });

test("counters, locks, watches and queue workers lose and double nothing while their tenant moves back and forth", async () => {
  const namespace = "tenant:busy/a";
  const clients = shards.nodes.map(({ url }) => new ConcordanceClient({ urls: url, token: API_KEY }));
  await using closing = new AsyncDisposableStack();
  for (const client of clients) closing.use(client);
  const first = await clients[0].increment(namespace, "count");
  const [counts, tokens, sent, handled] = [[1], [], [], []];
  const watched = clients.map((client) => {
    const values = [];
    const follow = async () => {
      for await (const { value } of client.watch(namespace, { after: first.seq, prefix: "count" })) values.push(value);
    };
    follow().catch((error) => values.push(error));
    client.work(namespace, "jobs", ({ value }) => void handled.push(value));
    return values;
  });
  let [isOver, holders] = [false, 0];
  const repeat = async (act) => {
    while (!isOver) await act().then(() => Bun.sleep(10));
  };
  const loops = clients.flatMap((client) => [
    repeat(async () => counts.push((await client.increment(namespace, "count")).value)),
    repeat(() => client.queues.send(namespace, "jobs", [{ value: sent.push(sent.length) - 1 }])),
    repeat(async () => {
      await using lock = await client.lock(namespace, "door");
      expect(++holders).toBe(1);
      tokens.push(lock.token);
      await Bun.sleep(2);
      holders--;
    }),
  ]);
  for (const shard of ["east", "west", "east", "home", "west"]) {
    const before = tokens.length;
    await shards.move("busy", shard);
    await Promise.race([...loops, eventually("the lock to change hands", () => tokens.length > before + 3)]);
  }
  isOver = true;
  await Promise.all(loops);
  await eventually("all to be seen", () =>
    [...watched, handled].every(({ length }, at) => length >= (at < 3 ? counts.length - 1 : sent.length)),
  );
  const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
  expect(ascending(counts)).toEqual(counts.map((_, at) => at + 1));
  for (const values of watched) expect(values).toEqual(ascending(counts).slice(1));
  expect(ascending(handled)).toEqual(sent);
  expect(tokens).toEqual(ascending([...new Set(tokens)]));
});

test("all that a tenant can have arrives, and is found by its ids through any node", async () => {
  for (const tenant of ["keys", "things"]) await shards.move(tenant, "home");
  const [keys, things] = [await storeEverything(east, "keys"), await storeCollections(east, "things")];
  const deleted = await call(home, "PUT", pathOf("things", "gone"), { value: 1 });
  await call(home, "DELETE", pathOf("things", "gone"));
  for (const tenant of ["keys", "things"]) await shards.move(tenant, "west");
  for (const { answers, tenant } of [keys, things]) answers[`/tenants/${tenant}`].shard = "west";
  // A deadline may come later, and never earlier.
  const loosen = (answer) => {
    for (const [name, value] of Object.entries(answer)) {
      if (/^(expiresAt|\w*visibleAt|availableAt)$/i.test(name) && value !== null) answer[name] = notBefore(value);
      else if (typeof value === "object" && value !== null) loosen(value);
    }
  };
  loosen([keys.answers, things.answers]);
  await expectEverything(east, keys);
  await expectCollections(home, things);
  const again = await call(east, "PUT", pathOf("things", "gone"), { value: 1 });
  expect([again.version > deleted.version, again.seq > deleted.seq]).toEqual([true, true]);
});

expect.extend({
  toBeNoEarlierThan: (actual, least) => ({ pass: actual >= least, message: () => `${actual} < ${least}` }),
});
const notBefore = (least) => expect.toBeNoEarlierThan(least);

test("a write that is repeated after a move changes nothing, and gets the first answer", async () => {
  const increment = (node) =>
    node.request("POST", "/increment", { namespace: "tenant:twice/a", key: "k" }, { "idempotency-key": "once" });
  await shards.move("twice", "east");
  const first = await increment(east);
  await shards.move("twice", "west");
  for (const node of shards.nodes) expect((await increment(node)).text).toBe(first.text);
  expect(await call(home, "GET", pathOf("twice", "k"))).toMatchObject({ value: 1, version: 1 });
});

test("a long poll and a receipt carry on across a move, and a Redis WATCH and a watcher that is behind are told", async () => {
  await shards.move("open", "east");
  const { seq: old } = await put(east, "open");
  const { seq } = await put(east, "open");
  await call(east, "POST", `${pathOf("open", "q", "queues")}/send`, { messages: [{ value: 1 }] });
  const { messages } = await call(east, "POST", `${pathOf("open", "q", "queues")}/receive`, {});
  const polls = shards.nodes.map((node) => node.request("GET", `/changes?tenant=open&after=${seq}&wait=30s`));
  const login = ["tenant:open/a", API_KEY];
  using changed = await RespConnection.open(east, login);
  using unchanged = await RespConnection.open(home, login);
  await Promise.all([changed.call("WATCH", "k"), unchanged.call("WATCH", "other")]);
  await shards.move("open", "west");
  const next = await put(home, "open", 2);
  for (const { body } of await Promise.all(polls)) expect(body.changes).toMatchObject([{ seq: next.seq, value: 2 }]);
  const receipts = [messages[0].receipt];
  expect(await call(east, "POST", `${pathOf("open", "q", "queues")}/ack`, { receipts })).toEqual({
    done: 1,
    stale: [],
  });
  const transact = async (redis) => (await redis.pipeline([["MULTI"], ["SET", "mine", "1"], ["EXEC"]]))[2];
  expect(await transact(changed)).toBeNull();
  // The new shard has no history to vouch for a missing key with, so that transaction must be tried again.
  expect([await transact(unchanged), await unchanged.call("GET", "mine")]).toEqual([null, null]);
  await unchanged.call("WATCH", "other");
  expect(await transact(unchanged)).toEqual(["OK"]);
  using socket = await RpcSocket.open(east.url);
  const { error } = await socket.request("watch/subscribe", { namespace: "tenant:open/a", after: old });
  expect(error.data.code).toBe("history_gone");
});

test("a tenant's first writes on several shards at once have one placement, and all apply", async () => {
  const tenants = Array.from({ length: 12 }, (_, at) => `new${at}`);
  const increment = (node, tenant) => call(node, "POST", "/increment", { namespace: `tenant:${tenant}/a`, key: "k" });
  const placed = new Set();
  await Promise.all(
    tenants.map(async (tenant) => {
      const answers = await Promise.all(shards.nodes.map((node) => increment(node, tenant)));
      expect(answers.map(({ value }) => value).sort()).toEqual([1, 2, 3]);
      placed.add((await call(west, "GET", `/tenants/${tenant}`)).shard);
    }),
  );
  expect(placed.size).toBeGreaterThan(1);
});

test("a call that spans shards names them, and lists merge all shards page by page", async () => {
  const places = { "list-a": "west", "list-b": "home", "list-c": "east", "list-d": "west" };
  for (const [tenant, shard] of Object.entries(places)) await shards.move(tenant, shard).then(() => put(home, tenant));
  const keys = ["list-a", "list-c"].map((tenant) => ({ namespace: `tenant:${tenant}/a`, key: "k" }));
  const operations = keys.map((key) => ({ op: "delete", ...key }));
  for (const reply of [await ask(home, "POST", "/mget", { keys }), await ask(east, "POST", "/batch", { operations })])
    expect([reply.status, reply.body.error]).toMatchObject([409, { code: "conflict", shards: "east,west" }]);
  const found = [];
  for (let start = "list-"; start?.startsWith("list-"); ) {
    const { items, nextKey } = await call(east, "GET", `/tenants?limit=1&start=${start}`);
    found.push(...items.map(({ id, shard }) => [id, shard]));
    start = nextKey;
  }
  expect(found).toEqual(Object.entries(places));
});

test("the client goes straight to a tenant's shard, and follows it when it moves", async () => {
  const asked = [];
  const noting = (url, init) => {
    if (url.includes("/kv/")) asked.push(new URL(url).origin);
    else expect(init.headers).toBeUndefined();
    return fetch(url, init);
  };
  using client = new ConcordanceClient({ urls: home.url, token: API_KEY, fetch: noting });
  using relaying = new ConcordanceClient({ urls: home.url, token: API_KEY, fetch: noting, direct: false });
  for (const [shard, node] of Object.entries({ east, west })) {
    await shards.move("near", shard);
    await eventually(`calls to go to ${shard}`, () =>
      client.set("tenant:near/a", "k", 1).then(() => asked.at(-1) === node.url),
    );
  }
  asked.length = 0;
  for (let count = 0; count < 20; count++) await relaying.get("tenant:near/a", "k");
  expect([...new Set(asked)]).toEqual([home.url]);
});

test("when one shard stops, only its own tenants notice, and what needs all shards names it", async () => {
  const places = { "up-home": "home", "up-east": "east", "up-west": "west" };
  for (const [tenant, shard] of Object.entries(places)) await shards.move(tenant, shard).then(() => put(home, tenant));
  const { token } = await call(home, "POST", "/tokens", { tenant: "up-west", access: "write" });
  await eventually("east to know the token", () =>
    call(east, "GET", "/whoami", undefined, { authorization: `Bearer ${token}` }),
  );
  const refusal = async (...request) => (await west.request(...request)).body.error;

  await east.kill();
  for (const tenant of ["up-home", "up-west", "up-fresh"]) for (const node of [home, west]) await put(node, tenant, 2);
  expect(await refusal("GET", pathOf("up-east", "k"))).toMatchObject({ code: "unavailable", shard: "east" });
  for (const list of ["/namespaces", "/tenants", "/tokens"])
    expect(await refusal("GET", list)).toMatchObject({ code: "unavailable", shard: "east" });
  const kind = { namespace: "tenant:*/typed", schema: { type: "string" } };
  expect(await refusal("PUT", "/kinds/typed", kind)).toMatchObject({ code: "outcome_unknown", shards: "east" });
  expect((await call(west, "GET", "/shards")).items.map(({ state }) => state)).toEqual([
    "active",
    "unreachable",
    "active",
  ]);
  await east.start();
  await east.ready();
  await call(west, "PUT", "/kinds/typed", kind);

  await home.kill();
  await east.kill();
  await east.start();
  await east.ready();
  for (const tenant of ["up-east", "up-west"]) for (const node of [east, west]) await put(node, tenant, 3);
  await call(east, "PUT", pathOf("up-west", "k"), { value: 4 }, { authorization: `Bearer ${token}` });
  const typed = `/kv/${encodeURIComponent("tenant:up-east/typed")}/k`;
  expect((await ask(west, "PUT", typed, { value: 1 })).body.error.code).toBe("schema_violation");
  for (const request of [
    ["GET", pathOf("up-home", "k")],
    ["POST", "/timestamps", {}],
    ["PUT", pathOf("unplaced", "k"), { value: 1 }],
  ])
    expect(await refusal(...request)).toMatchObject({ code: "unavailable", shard: "home" });
});
