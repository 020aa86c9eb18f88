/** What Redis clients write are ordinary keys, and the other way round. */
import { expect } from "bun:test";
import { API_KEY, MAIN, until } from "../../support/local-cluster.ts";
import { respPortOf } from "../../support/resp.ts";
import { brief, mset, names, redisSuite } from "./fixture.ts";

const test = redisSuite();
const utf8 = (text) => Buffer.from(text).toString("latin1");

test("REST reads, and a watcher sees, what was written over RESP", async ({ redis, get, socket, namespace }) => {
  const watcher = await socket();
  await watcher.request("watch/subscribe", { namespace });
  await redis.pipeline([
    ["SET", utf8("thème"), utf8("dark 😀")],
    ["SET", "binary", "\xff\x00"],
    ["INCRBY", "count", 7],
    ["INCRBYFLOAT", "ratio", "0.5"],
    ["HSET", "hash", "2", "two", "1", "\xff"],
    ["HSET", "odd", "$bytes", "QUJD"],
  ]);
  const wanted = {
    ...{ thème: "dark 😀", binary: { $bytes: "/wA=" }, count: 7, ratio: 0.5 },
    ...{ hash: { 2: "two", 1: { $bytes: "/w==" } }, odd: { $bytes: { $bytes: "UVVKRA==" } } },
  };
  for (const [key, value] of Object.entries(wanted))
    expect(await get(key)).toMatchObject({ value, updatedBy: "redis" });
  await redis.call("DEL", "count");
  const changes = () => watcher.frames.filter(({ params }) => params?.op).map(({ params }) => params);
  await until("the watcher to see all of it", () => changes().length === 7);
  expect(changes().map(({ op, key, value }) => [op, key, value])).toEqual([
    ...Object.entries(wanted).map((pair) => ["set", ...pair]),
    ["delete", "count", null],
  ]);
});

test("RESP reads any JSON that REST wrote", async ({ redis, set, get, api, namespace }) => {
  const values = { text: "é", bytes: { $bytes: "/w==" }, number: 41, list: [1, null], none: null, empty: {} };
  for (const [key, value] of Object.entries(values)) await set(key, value);
  expect(await redis.call("MGET", ...Object.keys(values))).toEqual([utf8("é"), "\xff", "41", "[1,null]", "null", "{}"]);
  await set("hash", { a: "b" });
  await set("config", { port: 5432, tls: { on: true } });
  const ask = (key) =>
    redis.pipeline([
      ["TYPE", key],
      ["GET", key],
      ["MGET", key],
      ["HGETALL", key],
    ]);
  const text = '{"port":5432,"tls":{"on":true}}';
  expect(await ask("hash")).toEqual(["hash", '{"a":"b"}', [null], ["a", "b"]]);
  expect(await ask("config")).toEqual(["string", text, [text], ["port", "5432", "tls", '{"on":true}']]);
  await redis.pipeline([
    ["HINCRBY", "config", "port", 1],
    ["HSET", "config", "host", "db"],
    ["INCR", "number"],
  ]);
  expect((await get("config")).value).toEqual({ port: 5433, tls: { on: true }, host: "db" });
  expect((await api.call("kv/increment", { namespace, key: "number" })).value).toBe(43);
  expect(await redis.refusal("HGET", "list", "0")).toStartWith("WRONGTYPE");
});

test("INCR is exact over 64 bits, and leaves a JSON number", async ({ redis, node, namespace }) => {
  await redis.call("SET", "n", 2n ** 63n - 2n);
  expect(await redis.call("INCR", "n")).toBe(2n ** 63n - 1n);
  expect((await node.request("GET", `/kv/${encodeURIComponent(namespace)}/n`)).text).toContain(
    `"value":${2n ** 63n - 1n},`,
  );
});

test("a key outside the grammar is refused with the reason, and none of its command applies", async ({ redis }) => {
  const reasons = {
    "": "is empty",
    "a\nb": "control character",
    "a/../b": '".."',
    "\xff": "UTF-8",
    ["k".repeat(1025)]: "1024 bytes",
  };
  for (const [key, reason] of Object.entries(reasons)) {
    for (const argv of [
      ["GET", key],
      ["MSET", "good", "v", key, "v"],
      ["WATCH", key],
    ])
      expect(await redis.refusal(...argv)).toContain(reason);
  }
  expect(await redis.refusal("HSET", "h", "f", "v", "\xff", "v")).toContain("UTF-8");
  expect(await redis.call("DBSIZE")).toBe(0);
});

test("an expiry is the same one over both protocols, and no read sees a key past it", async ({ redis, set, get }) => {
  await set("rest", 1, { ttlMs: 500_000 });
  expect(await redis.call("PEXPIRETIME", "rest")).toBe((await get("rest")).expiresAt);
  await redis.call("PEXPIREAT", "rest", 2n ** 63n - 1n);
  expect((await get("rest")).expiresAt).toBe(8.64e15);
  for (let round = 0; round < 5; round++) {
    const [, end] = await redis.pipeline([
      ["SET", "brief", "v", "PX", 30],
      ["PEXPIRETIME", "brief"],
    ]);
    for (let value = "v"; value !== null; ) {
      const [seconds, micros] = await redis.call("TIME");
      value = await redis.call("GET", "brief");
      if (seconds * 1000 + micros / 1000 >= end) expect(value).toBeNull();
    }
  }
});

test("a key stays on its lease wherever Redis would keep an expiry", async ({ redis, api, set, get, tenant }) => {
  const { id: lease } = await api.call("lease/grant", { tenant, ttlMs: 500_000 });
  for (const key of ["counted", "moved", "replaced", "expiring"]) await set(key, 1, { lease });
  await redis.pipeline([
    ["INCR", "counted"],
    ["RENAME", "moved", "there"],
    ["SET", "replaced", 2],
    ["EXPIRE", "expiring", 900],
  ]);
  expect(await redis.call("TTL", "there")).toBeWithin(400, 501);
  expect((await get("there")).lease).toBe(lease);
  await api.call("lease/revoke", { id: lease });
  expect(await redis.call("KEYS", "*")).toEqual(["expiring", "replaced"]);
});

test("a kind refuses one command, and leaves its neighbours applied", async ({
  redis,
  api,
  namespace,
  tenant,
  get,
}) => {
  await api.call("kind/put", {
    name: tenant,
    namespace,
    keyPrefix: "n/",
    schema: { type: "integer", maximum: 2 },
    skipUnchanged: true,
  });
  const commands = [
    ["INCR", "n/a"],
    ["MSET", "free", "v", "n/a", "text"],
    ["INCR", "n/a"],
    ["INCR", "n/a"],
  ];
  const wanted = [1, "ERR schema_violation", 2, "ERR schema_violation"];
  expect(brief(await redis.pipeline(commands))).toEqual(wanted);
  await redis.call("DEL", "n/a");
  expect(brief(await redis.pipeline([["MULTI"], ...commands, ["EXEC"]])).at(-1)).toEqual(wanted);
  const { seq } = await get("n/a");
  expect(
    await redis.pipeline([
      ["INCRBY", "n/a", 0],
      ["EXISTS", "free"],
    ]),
  ).toEqual([2, 0]);
  expect((await get("n/a")).seq).toBe(seq);
});

test("a capture has a record for each change that applied, and for no other", async ({ redis, api, namespace }) => {
  const stream = { namespace, name: "changes" };
  await api.call("stream/put", { ...stream, capture: { namespace } });
  await redis.pipeline([
    ["SET", "a", 1],
    ["MSET", "b", 1, "c", "x".repeat(2 ** 20)],
    ["MULTI"],
    ["INCR", "a"],
    ["HSET", "a", "f", "v"],
    ["DEL", "a"],
    ["EXEC"],
  ]);
  const { records } = await api.call("stream/read", stream);
  expect(records.map(({ value }) => [value.op, value.key, value.value])).toEqual([
    ["set", "a", "1"],
    ["set", "a", 2],
    ["delete", "a", null],
  ]);
});

test("EXEC is one log entry, and pipelined writes share entries, even with reads between", async (fixture) => {
  const { redis, socket, tenant } = fixture;
  const watcher = await socket();
  await watcher.request("watch/subscribe", { namespace: `tenant:${tenant}` });
  const changes = () => watcher.frames.filter(({ params }) => params?.op).map(({ params }) => params);
  const entriesOf = async (count) => {
    await until("the changes", () => changes().length === count);
    return changes().filter(({ more }) => !more).length;
  };
  await redis.pipeline([
    ["MULTI"],
    ["SET", "a", 1],
    ["SELECT", 1],
    ["SET", "b", 1],
    ["SELECT", 0],
    ["SET", "c", 1],
    ["EXEC"],
  ]);
  expect([await entriesOf(3), await redis.call("KEYS", "*")]).toEqual([1, ["a", "c"]]);
  const replies = await redis.pipeline(
    names(200).flatMap(() => [
      ["INCR", "n"],
      ["GET", "n"],
    ]),
  );
  expect(replies).toEqual(names(200).flatMap((_, at) => [at + 1, `${at + 1}`]));
  expect(await entriesOf(203)).toBeWithin(2, 12);
});

test("FLUSHDB empties a large namespace and no other, before the next command", async ({ redis, set, get, tenant }) => {
  await set("kept", 1, { namespace: `tenant:${tenant}/settings/more` });
  const replies = await redis.pipeline([mset(names(1700)), ["FLUSHDB"], ["SET", "zebra", 1], ["KEYS", "*"]]);
  expect(replies).toEqual(["OK", "OK", "OK", ["zebra"]]);
  expect((await get("kept", `tenant:${tenant}/settings/more`)).value).toBe(1);
});

test("import copies from a node's own Redis port", async ({ redis, open, node, namespace, tenant }) => {
  await redis.pipeline([mset(names(30)), ["SET", "b", "\xff", "EX", 900], ["HSET", "h", "f", "\xfe"]]);
  const source = `redis://${encodeURIComponent(namespace)}:${API_KEY}@127.0.0.1:${await respPortOf(node)}`;
  await Bun.$`${process.execPath} ${MAIN} import tenant:${tenant}/copy ${source} --url ${node.url} --api-key ${API_KEY}`.quiet();
  const copy = await open([`tenant:${tenant}/copy`, API_KEY]);
  expect(await copy.pipeline([["DBSIZE"], ["GET", "b"], ["HGETALL", "h"]])).toEqual([32, "\xff", ["f", "\xfe"]]);
  expect(await copy.call("TTL", "b")).toBeWithin(800, 903);
});
