/** Eventual namespaces in a cluster that is whole: what each call takes, gives and refuses. */
import { expect } from "bun:test";
import { Shell } from "../../cli/shell.ts";
import { API_KEY, until } from "../../support/local-cluster.ts";
import { RESP_FLAGS, RespConnection } from "../../support/resp.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite({ size: 3, flags: RESP_FLAGS });
const forward = true;
const loosen = ({ api, namespace }, more = {}) =>
  api.call("mode/put", { namespace, mode: "eventual", forward, ...more });
const ordered = ({ api, namespace }, key, stamp) =>
  until("the fold", async () => {
    const entry = await api.call("kv/get", { namespace, key, consistency: "linearizable" });
    return entry.stamp === stamp && entry;
  });

both("a mode is set, shown and listed, and is strong unless set", async (fixture) => {
  const { api, namespace, tenant, set, token, connect } = fixture;
  const strong = { namespace, mode: "strong", acks: "quorum", trustTokensMs: 3000 };
  expect(await api.call("mode/get", { namespace })).toEqual(strong);
  await set("old", 1);
  const mode = { namespace, mode: "eventual", acks: "all", trustTokensMs: 9000 };
  expect(await loosen(fixture, mode)).toEqual(mode);
  const own = await connect((await token()).token);
  expect(await own.call("mode/list")).toEqual({ items: [mode], hasMore: false, nextKey: null });
  expect((await api.call("kv/namespaces", { tenant })).items).toEqual([{ namespace, keys: 1, mode: "eventual" }]);
  const old = await api.call("kv/get", { namespace, key: "old" });
  expect(old.stamp < (await set("old", 2)).stamp).toBe(true);
  await api.refused("invalid_request", "mode/put", { namespace, mode: "eventual", force: true });
  await api.refused("invalid_request", "mode/put", { namespace, mode: "draining" });
  expect(await api.call("mode/put", { namespace, mode: "strong", forward })).toEqual(strong);
  expect(await api.call("kv/get", { namespace, key: "old" })).not.toHaveProperty("stamp");
  expect(await set("old", 3, { cas: 2, acks: "one" })).toMatchObject({ version: 3 });
});

both("a namespace with a key on a lease or with sources stays strong", async ({ api, namespace, tenant, set }) => {
  const refusal = () => api.refused("conflict", "mode/put", { namespace, mode: "eventual", forward });
  const { id: lease } = await api.call("lease/grant", { tenant, ttlMs: 60_000, forward });
  await set("k", 1, { lease });
  expect((await refusal()).message).toContain("on a lease");
  await set("k", 1);
  await api.call("kv/assert", { namespace, key: "k", value: 1, source: "s", forward });
  expect((await refusal()).message).toContain("has sources");
});

both("any node takes a write, which is pending until the log orders it, and is then watched", async (fixture) => {
  const { api, namespace, cluster, connect, socket } = fixture;
  await loosen(fixture);
  const watcher = await socket();
  await watcher.call("watch/subscribe", { namespace });
  let last = "";
  for (const [value, node] of cluster.nodes.entries()) {
    const here = await connect(API_KEY, node);
    const entry = await here.call("kv/set", { namespace, key: "k", value, acks: "all", forward: false });
    expect(entry).toMatchObject({ value, pending: true, version: null, seq: null });
    expect(entry.stamp > last).toBe(true);
    expect(await api.call("kv/get", { namespace, key: "k" })).toMatchObject({ value, stamp: entry.stamp });
    expect(await ordered(fixture, "k", entry.stamp)).toMatchObject({ version: value + 1 });
    last = entry.stamp;
  }
  expect(await api.call("kv/delete", { namespace, key: "k" })).toMatchObject({
    deleted: true,
    seq: null,
    pending: true,
  });
  await api.refused("not_found", "kv/get", { namespace, key: "k", consistency: "quorum" });
  const changes = () =>
    watcher.frames.filter(({ method }) => method === "watch/change").map(({ params }) => params.value);
  await until("four changes", () => changes().length === 4);
  expect(changes()).toEqual([0, 1, 2, null]);
});

both("what needs one order is refused, naming the mode", async (fixture) => {
  const { api, namespace, tenant } = fixture;
  await loosen(fixture);
  const { id: lease } = await api.call("lease/grant", { tenant, ttlMs: 60_000, forward });
  const at = { namespace, key: "k" };
  const set = { op: "set", ...at, value: 1 };
  for (const [method, params] of [
    ["kv/set", { ...at, value: 1, cas: 0 }],
    ["kv/set", { ...at, value: 1, ifSeq: 0 }],
    ["kv/set", { ...at, value: 1, lease }],
    ["kv/delete", { ...at, cas: 1 }],
    ["kv/patch", { ...at, value: {} }],
    ["kv/increment", at],
    ["kv/assert", { ...at, value: 1, source: "s" }],
    ["kv/retract", { ...at, source: "s" }],
    ["lock/acquire", { ...at, lease }],
    ["kv/batch", { operations: [set, { op: "check", ...at, cas: 0 }] }],
    ["kv/batch", { operations: [{ ...set, namespace: `${namespace}/strong` }, set] }],
    ["kv/batch", { operations: [set, { op: "append", namespace, name: "s", records: [{ value: 1 }] }] }],
  ]) {
    const error = await api.refused("conflict", method, params);
    expect([error.mode, error.message]).toEqual(["eventual", expect.stringContaining("eventual")]);
  }
  expect((await api.call("kv/list", { namespace })).items).toEqual([]);
});

both("a batch is one write, and lists and mgets take the newest of a majority", async (fixture) => {
  const { api, namespace, cluster, connect } = fixture;
  const strong = { namespace: `${namespace}/strong`, key: "k" };
  await api.call("kv/set", { ...strong, value: "strong", forward });
  await loosen(fixture);
  const keys = ["a", ...Array.from({ length: 600 }, (_, at) => `dir/${at}`), "y/1", "z"];
  const sets = keys.map((key) => ({ op: "set", namespace, key, value: key }));
  const operations = [...sets, { op: "delete", namespace, key: "a" }, { op: "get", namespace, key: "z" }];
  const { results, seq } = await api.call("kv/batch", { operations });
  expect([seq, new Set(results.map(({ stamp }) => stamp)).size, results.at(-1).value]).toEqual([null, 1, "z"]);
  const other = await connect(API_KEY, cluster.nodes[2]);
  const consistency = "quorum";
  expect((await other.call("kv/list", { namespace, consistency })).items).toHaveLength(602);
  const page = await other.call("kv/list", { namespace, consistency, delimiter: "/", limit: 2 });
  expect(page).toMatchObject({ items: [], folders: ["dir/", "y/"], hasMore: true, nextKey: "z" });
  const { items } = await other.call("kv/mget", {
    keys: [strong, ...keys.map((key) => ({ namespace, key }))],
    consistency,
  });
  expect(items.map((item) => item?.value)).toEqual(["strong", undefined, ...keys.slice(1)]);
});

both("a retry gets the first answer on any node and under either mode, and applies once", async (fixture) => {
  const { api, namespace, cluster, connect, set } = fixture;
  await loosen(fixture);
  const write = { namespace, key: "k", value: 1, requestId: `${namespace} once`, acks: "all", forward };
  const first = await api.call("kv/set", write);
  await set("k", 2, { acks: "all" });
  for (const node of cluster.nodes) expect(await (await connect(API_KEY, node)).call("kv/set", write)).toEqual(first);
  await api.refused("conflict", "kv/set", { ...write, value: 3 });
  await api.call("mode/put", { namespace, mode: "strong", forward });
  expect(await api.call("kv/set", write)).toEqual(first);
  expect(await api.call("kv/get", { namespace, key: "k" })).toMatchObject({ value: 2, version: 2 });
});

both("kinds, quotas and rates are checked as a write is taken", async (fixture) => {
  const { api, namespace, tenant, set } = fixture;
  await api.call("kind/put", { name: tenant, namespace, schema: { type: "integer" }, forward });
  await api.call("tenant/put", { id: tenant, maxKeys: 2, forward });
  await loosen(fixture, { acks: "one" });
  await api.refused("schema_violation", "kv/set", { namespace, key: "k", value: "text" });
  const sent = await Promise.all(["a", "b", "c"].map((key) => api.send("kv/set", { namespace, key, value: 1 })));
  expect(sent.map(({ error }) => error?.code).sort()).toEqual(["quota_exceeded", undefined, undefined]);
  await api.call("kv/delete", { namespace, prefix: "" });
  await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 1, forward });
  const burst = await Promise.all([1, 2, 3, 4].map((value) => api.send("kv/set", { namespace, key: "k", value })));
  expect(burst.map(({ error }) => error?.quota)).toContain("maxWritesPerSecond");
  await api.call("tenant/delete", { id: tenant, forward });
  expect(await set("k", 1)).not.toHaveProperty("pending");
});

once("an ETag tells pending writes apart, and a conditional write is refused", async (fixture) => {
  const { rest, namespace, set } = fixture;
  await loosen(fixture, { acks: "one" });
  const path = `/kv/${encodeURIComponent(namespace)}/k`;
  const etag = (await rest.request("PUT", path, { value: 1 })).headers.get("etag");
  await set("k", 2);
  for (const query of ["", "?raw=true"])
    expect((await rest.request("GET", path + query, undefined, { "if-none-match": etag })).status).toBe(200);
  expect((await rest.request("PUT", path, { value: 3 }, { "if-none-match": "*" })).body.error.mode).toBe("eventual");
});

once("Redis's blind writes are taken, and the others refused", async (fixture) => {
  const { namespace, node, api } = fixture;
  await loosen(fixture);
  using redis = await RespConnection.open(node, [namespace, API_KEY]);
  const transaction = [["MULTI"], ["SET", "a", "1"], ["SETEX", "b", 100, "2"], ["DEL", "a"], ["KEYS", "*"], ["EXEC"]];
  expect((await redis.pipeline(transaction)).at(-1)).toEqual(["OK", "OK", 1, ["b"]]);
  expect(await redis.call("TTL", "b")).toBeWithin(90, 101);
  expect(await api.call("kv/get", { namespace, key: "b" })).toMatchObject({ value: "2", stamp: expect.any(String) });
  for (const command of [
    "INCR b",
    "SET b 1 NX",
    "SET b 1 GET",
    "SET b 1 KEEPTTL",
    "HSET h f v",
    "EXPIRE b 5",
    "GETDEL b",
    "RENAME b c",
  ])
    expect(await redis.refusal(...command.split(" ")), command).toContain("is eventual");
  const watched = await redis.pipeline([["WATCH", "b"], ["MULTI"], ["SET", "b", "3"], ["EXEC"]]);
  expect(watched.at(-1).message).toContain("WATCH needs one order");
  expect(await redis.pipeline([["GET", "b"], ["FLUSHDB"], ["EXISTS", "b"]])).toEqual(["2", "OK", 0]);
});

once(
  "the command line sets and shows modes, and imports into an eventual namespace",
  async ({ cluster, namespace, tenant }) => {
    const shell = new Shell(() => cluster.urls.join());
    expect(await shell.out(`mode set ${namespace} eventual --acks all --trust-tokens 1m`)).toContain("acks=all");
    expect(await shell.out(`mode ls tenant:${tenant}`)).toMatch(/eventual\s+all\s+60s/);
    await shell.out(`import ${namespace} - --format json`, { input: '{"a": 1}' });
    expect(await shell.out(`get ${namespace} a --consistency quorum -l`)).toContain("Stamp");
    expect((await shell.run(`mode set ${namespace} strong --force`)).code).not.toBe(0);
    expect(await shell.json(`mode set ${namespace} strong`)).toMatchObject({ mode: "strong" });
    expect(await shell.out(`mode get ${namespace}`)).toContain("is strong");
  },
);
