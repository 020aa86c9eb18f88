/** What a node that is cut off serves and refuses, over every protocol. */
import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { join } from "node:path";
import { ConcordanceClient } from "../../../src/client/index.ts";
import { LIMITS } from "../../../src/limits.ts";
import { Shell } from "../../cli/shell.ts";
import { API_KEY } from "../../support/local-cluster.ts";
import { RespConnection } from "../../support/resp.ts";
import { RpcSocket } from "../../support/rpc-socket.ts";
import { mset, names } from "../redis/fixture.ts";
import { KV, Loose, MODE, NAMESPACE } from "./fixture.ts";

test("tokens are served for as long as their namespace trusts them, also across a restart", async () => {
  await using bed = await Loose.start({ acks: "one", trustTokensMs: 3_600_000 });
  const { a, c } = bed;
  await bed.ok(a, "PUT", "/modes/tenant:acme%2Fwary", { mode: "eventual", acks: "one" });
  const { id, token } = await bed.ok(c, "POST", "/tokens", { tenant: "acme", access: "write" });
  const headers = { authorization: `Bearer ${token}` };
  await bed.ok(c, "PUT", `${KV}/k`, { value: 0 }, headers);
  bed.isolate(c);
  await bed.answer(a, "DELETE", `/tokens/${id}`);
  const wary = () => c.request("PUT", "/kv/tenant:acme%2Fwary/k", { value: 1 }, headers);
  await bed.until("the usual distrust", async () => (await wary()).body.error?.message.includes("trustTokensMs"));
  await bed.kill([c]);
  await bed.start([c]);
  await bed.ok(c, "PUT", `${KV}/k`, { value: 1 }, headers);
  using socket = await RpcSocket.open(c.url, token);
  expect((await socket.call("kv/get", { namespace: NAMESPACE, key: "k" })).value).toBe(1);
  const others = [
    "/kv/tenant:acme%2Fwary/k",
    "/kv/tenant:acme%2Fsettings?consistency=local",
    "/whoami",
    `${KV}/k?at=0`,
  ];
  const refused = await Promise.all([wary(), ...others.map((path) => c.request("GET", path, undefined, headers))]);
  expect(refused.map(({ status }) => status)).toEqual([503, 503, 503, 503, 503]);
  expect((await c.request("GET", "/kv/tenant:other%2Fpresence", undefined, headers)).status).toBe(403);
  expect(await bed.agreed()).toEqual({ k: 1 });
  expect((await c.request("GET", `${KV}/k`, undefined, headers)).status).toBe(401);
});

test("the client, the command line and Redis clients write and list with no leader", async () => {
  await using bed = await Loose.start({ acks: "one" });
  const { a, b, c } = bed;
  for (const key of ["a", "dir/gone", "z"]) await bed.set(a, key, 0);
  await bed.agreed();
  await bed.ok(a, "PUT", "/modes/tenant:other%2Fmany", { mode: "eventual", acks: "one" });
  await bed.ok(a, "PUT", "/tenants/acme", { maxKeys: 12 });
  await bed.agreed();
  await bed.kill([a, b]);

  using client = new ConcordanceClient({ urls: [a.url, b.url, c.url], token: API_KEY });
  expect(await client.set(NAMESPACE, "b", 1)).toMatchObject({ pending: true });
  await client.batch(
    ["\u{ffff}", "\u{10000}", "sub/1"].map((key) => ({ op: "set", namespace: NAMESPACE, key, value: 1 })),
  );
  expect((await client.deletePrefix(NAMESPACE, "dir/")).deleted).toBe(1);
  const keys = await Array.fromAsync(client.keys(NAMESPACE, { limit: 2 }), ({ key }) => key);
  expect(keys).toEqual(["a", "b", "sub/1", "z", "\u{ffff}", "\u{10000}"]);
  expect(await Array.fromAsync(client.folders(NAMESPACE))).toEqual(["sub/"]);
  expect(await client.modes.get(NAMESPACE)).toMatchObject({ mode: "eventual", acks: "one" });
  await expect(client.update(NAMESPACE, "b", () => 2)).rejects.toMatchObject({ code: "conflict" });

  const shell = new Shell(() => `${a.url},${c.url}`);
  expect(await shell.out(`set ${NAMESPACE} c 1 --acks one`)).toContain("c has the stamp");
  expect(await shell.out(`ls ${NAMESPACE} --prefix c`)).toMatch(/c\s+pending\s+1/);
  expect((await shell.run("status")).out).toMatch(/PENDING[\s\S]*4, for \d+ s/);

  using redis = await RespConnection.open(bed.redisPort(c), [NAMESPACE, API_KEY]);
  const commands = [
    ["SET", "r", "1", "EX", 1000],
    ["MSET", "s", "2", "t", "3"],
    ["DEL", "a", "none"],
    ["MGET", "r", "a", "z"],
  ];
  expect(await redis.pipeline(commands)).toEqual(["OK", "OK", 1, ["1", null, "0"]]);
  expect(await redis.pipeline([["KEYS", "[a-t]"], ["SCAN", 0, "MATCH", "s*"], ["DBSIZE"]])).toEqual([
    ["b", "c", "r", "s", "t"],
    ["0", ["s", "sub/1"]],
    9,
  ]);
  // Pending writes count towards the quota.
  expect(await redis.refusal("MSET", ...["u", "v", "w", "x"].flatMap((key) => [key, "1"]))).toContain(
    "quota of 12 keys",
  );
  expect(await redis.call("INFO", "keyspace")).toContain("keys=9");
  using many = await RespConnection.open(bed.redisPort(c), ["tenant:other/many", API_KEY]);
  for (const prefix of ["a", "b", "c"]) await many.call(...mset(names(1001, prefix)));
  expect(await many.call("DBSIZE")).toBe(3003);
  await bed.start([a, b]);
  expect(Object.keys(await bed.agreed())).toHaveLength(9);
});

test("at its bound a node refuses a tenant's writes, takes another's, and restarts with all of them", async () => {
  await using bed = await Loose.start({ acks: "one" });
  const { a, c } = bed;
  await bed.ok(a, "PUT", "/modes/tenant:other%2Fpresence", { mode: "eventual", acks: "one" });
  bed.isolate(c);
  const value = "v".repeat(LIMITS.valueBytes - 100);
  let taken = 0;
  for (; ; taken++) {
    const { body } = await c.request("PUT", `${KV}/k${taken % 3}`, { value: `${taken} ${value}` });
    if (!body.error) continue;
    expect(body.error).toMatchObject({ code: "overloaded", pendingWrites: taken, limit: LIMITS.outboxBytes });
    break;
  }
  expect(taken).toBeWithin(140, 150);
  await bed.ok(c, "PUT", "/kv/tenant:other%2Fpresence/k", { value: 1 });
  await bed.kill([c]);
  await bed.start([c]);
  expect(await bed.pendingOn(c)).toBe(taken + 1);
  expect(await bed.value(c, `k${(taken - 1) % 3}`)).toStartWith(`${taken - 1} `);
  expect((await c.request("PUT", `${KV}/more`, { value })).status).toBe(429);
});

test("damage to a row of the outbox loses only that row, and a node with nothing eventual keeps none", async () => {
  await using bed = await Loose.start({ acks: "one" });
  const { a, c } = bed;
  const rowsOf = (node, sql = "SELECT id FROM outbox") => {
    using db = new Database(join(node.dataDir, "raft.db"));
    return db.query(sql).all();
  };
  bed.isolate(c);
  for (const key of ["first", "hurt", "last"]) await bed.set(c, key, 1);
  await bed.kill([c]);
  rowsOf(c, `UPDATE outbox SET text = replace(text, 'hurt', 'evil')`);
  await bed.start([c]);
  expect(c.output).toContain("a row of its outbox");
  expect(await bed.agreed()).toEqual({ first: 1, last: 1 });
  await bed.answer(a, "PUT", `/modes/${encodeURIComponent(NAMESPACE)}`, { mode: "strong" });
  await bed.until("an empty outbox", () => rowsOf(c).length === 0);
});

test("a node that reaches only a follower gets what was ordered while it was away, and all that follows", async () => {
  await using bed = await Loose.start({ acks: "one" });
  const { a, b, c } = bed;
  await bed.set(a, "gone", 0, { acks: "all" });
  bed.isolate(c);
  await bed.set(c, "own", 1);
  await bed.set(a, "a", 1);
  await bed.set(b, "b", 1);
  await bed.delete(b, "gone");
  await bed.until("the folds", async () => (await bed.pendingOn(a)) + (await bed.pendingOn(b)) === 0);
  // The outboxes keep a folded write for as long as a peer that lacks it may be in reach.
  await bed.sleep(LIMITS.reachMs + 500);
  const { term } = await a.status();
  bed.shape(c, b, { cut: false });
  const values = async () => (await bed.ok(c, "GET", KV)).items.map(({ key, value }) => `${key}=${value}`).join();
  await bed.until("the missed writes", async () => (await values()) === "a=1,b=1,own=1");
  await bed.set(a, "a", 3);
  await bed.until("a later write", async () => (await bed.value(c, "a")) === 3);
  await bed.set(b, "b", 2, { acks: "all" });
  expect(await bed.value(c, "b")).toBe(2);
  await bed.until("its own write to be ordered", async () => (await bed.pendingOn(c)) === 0);
  expect((await c.request("GET", "/kv/tenant:acme%2Fstrong/k")).status).toBe(503);
  expect(await bed.agreed()).toEqual({ a: 3, b: 2, own: 1 });
  expect((await c.status()).term).toBe(term);
});

test("a node that was down when the first eventual namespace was made serves it through a follower", async () => {
  await using bed = await Loose.start({ mode: "strong" });
  const { a, b, c } = bed;
  await bed.kill([c]);
  bed.cut(c, a);
  await bed.ok(a, "PUT", MODE, { mode: "eventual" });
  await bed.set(a, "k", 1);
  await bed.start([c]);
  await bed.until("the write", async () => (await c.request("GET", `${KV}/k`)).body.value === 1);
  await bed.set(c, "own", 1);
  await bed.until("a write from there", async () => (await bed.value(b, "own")) === 1);
  expect(await bed.agreed()).toEqual({ k: 1, own: 1 });
});
