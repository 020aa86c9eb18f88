/** Reading and deleting many keys: lists, mget, prefixes and namespaces. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both } = suite();

const fill = (api, namespace, keys) =>
  api.call("kv/batch", { operations: keys.map((key) => ({ op: "set", namespace, key, value: key })) });
const keysOf = async (api, params) => (await api.call("kv/list", params)).items.map((item) => item.key);

both("a list is in the order of UTF-8 bytes, and names are never normalised", async ({ api, namespace }) => {
  const keys = ["A", "Z", "a", "a/b", "e\u0301", "\u00e9", "\ufeffa", "\uffff", "😀", "\u{10ffff}"];
  const { seq, results } = await fill(api, namespace, keys.toReversed());
  const items = results.toReversed();
  expect(await api.call("kv/list", { namespace })).toEqual({ items, hasMore: false, nextKey: null, seq });
  expect(await keysOf(api, { namespace: namespace.replace("settings", "Settings") })).toEqual([]);
  expect(await keysOf(api, { namespace, prefix: "\u{10ffff}" })).toEqual(["\u{10ffff}"]);
});

both("prefix, start and end narrow a list, and end is left out", async ({ api, namespace }) => {
  await fill(api, namespace, ["a", "b/1", "b/2", "b/3", "b0", "c"]);
  await fill(api, `${namespace}/inner`, ["b/9"]);
  expect(await keysOf(api, { namespace, prefix: "b/" })).toEqual(["b/1", "b/2", "b/3"]);
  expect(await keysOf(api, { namespace, start: "b/2", end: "c" })).toEqual(["b/2", "b/3", "b0"]);
  expect(await keysOf(api, { namespace, prefix: "b/", start: "a", end: "b/3" })).toEqual(["b/1", "b/2"]);
  expect(await keysOf(api, { namespace, start: "c", end: "a" })).toEqual([]);
  expect(await keysOf(api, { namespace, prefix: "", start: "", end: "" })).toHaveLength(6);
  const [item] = (await api.call("kv/list", { namespace, keysOnly: true })).items;
  expect(item).toMatchObject({ key: "a", version: 1 });
  expect(item).not.toHaveProperty("value");
});

both("nextKey leads through every page", async ({ api, namespace }) => {
  await fill(api, namespace, ["1", "2 +", "3&=", "4%", "5#", "6?"]);
  const pages = [];
  for (let page = { hasMore: true, nextKey: undefined }; page.hasMore; ) {
    page = await api.call("kv/list", { namespace, limit: 2, start: page.nextKey });
    pages.push(page.items.map((item) => item.key).join());
  }
  expect(pages).toEqual(["1,2 +", "3&=,4%", "5#,6?"]);
});

both("a page and a delete by prefix take 1,000 keys at a time", async ({ api, namespace, set }) => {
  const { seq } = await set("z", 1);
  await fill(api, namespace, [...Array(1000).keys()].map(String));
  const page = await api.call("kv/list", { namespace });
  expect([page.items.length, page.hasMore, page.nextKey]).toEqual([1000, true, "z"]);
  expect(await keysOf(api, { namespace, limit: 10_000 })).toHaveLength(1001);
  const changes = await api.call("kv/changes", { after: seq - 1 });
  expect([changes.changes.length, changes.hasMore, changes.lastSeq]).toEqual([1000, true, seq + 999]);
  for (const limit of [0, 10_001]) await api.refused("invalid_request", "kv/list", { namespace, limit });
  const remove = () => api.call("kv/delete", { namespace, prefix: "" });
  expect(await remove()).toEqual({ deleted: 1000, hasMore: true, seq: seq + 2000 });
  expect(await remove()).toEqual({ deleted: 1, hasMore: false, seq: seq + 2001 });
});

both("a prefix is literal, in a list and in a delete", async ({ api, namespace }) => {
  const prefixes = ["a%", "a_", "a*", "a?", "a[", "a\\", "a'"];
  await fill(api, namespace, ["ab", "A%1", ...prefixes.map((prefix) => `${prefix}1`)]);
  for (const prefix of prefixes) {
    expect(await keysOf(api, { namespace, prefix })).toEqual([`${prefix}1`]);
    const { deleted, seq } = await api.call("kv/delete", { namespace, prefix, actor: "sweeper" });
    expect(deleted).toBe(1);
    const { changes } = await api.call("kv/changes", { after: seq - 1 });
    expect(changes).toMatchObject([{ op: "delete", key: `${prefix}1`, actor: "sweeper" }]);
  }
  expect(await keysOf(api, { namespace })).toEqual(["A%1", "ab"]);
});

both("a delete needs either a key or a prefix", async ({ api, namespace, set }) => {
  await set("a", 1);
  for (const more of [{}, { key: "a", prefix: "" }, { prefix: "", cas: 1 }, { key: "" }]) {
    await api.refused("invalid_request", "kv/delete", { namespace, ...more });
  }
  expect(await keysOf(api, { namespace })).toEqual(["a"]);
});

both("an mget answers in the order asked, with null for a missing key", async ({ api, namespace, set }) => {
  const a = await set("a", null);
  const b = await set("b", 2, { namespace: `${namespace}/other` });
  const keys = [b, { namespace, key: "b" }, a, a].map(({ namespace, key }) => ({ namespace, key }));
  expect(await api.call("kv/mget", { keys })).toEqual({ items: [b, null, a, a], seq: b.seq });
  expect(await api.call("kv/mget", { keys: [], consistency: "local" })).toEqual({ items: [], seq: b.seq });
});

both("an mget never sees half of a batch", async ({ api, namespace }) => {
  const keys = ["a", "b"].map((key) => ({ namespace, key }));
  const write = () => api.call("kv/batch", { operations: keys.map((address) => ({ op: "increment", ...address })) });
  await write();
  for (let round = 0; round < 20; round++) {
    const [, { items, seq }] = await Promise.all([write(), api.call("kv/mget", { keys })]);
    expect([items[0].value, items[1].seq]).toEqual([items[1].value, seq]);
  }
});

both("namespaces are listed with their counts, one tenant apart from the next", async ({ api, tenant }) => {
  const [a, b, emptied] = ["a", "a/b", "c"].map((segment) => `tenant:${tenant}/${segment}`);
  await fill(api, a, ["1", "2"]);
  for (const namespace of [b, emptied, `tenant:${tenant}2/a`, `tenant:${tenant}-/a`]) await fill(api, namespace, ["1"]);
  await api.call("kv/delete", { namespace: emptied, key: "1" });
  const items = [
    { namespace: a, keys: 2 },
    { namespace: b, keys: 1 },
  ];
  const list = (more) => api.call("kv/namespaces", { tenant, ...more });
  expect(await list()).toEqual({ items, hasMore: false, nextKey: null });
  expect(await list({ limit: 1 })).toEqual({ items: [items[0]], hasMore: true, nextKey: b });
  expect((await list({ start: b })).items).toEqual([items[1]]);
  expect((await list({ tenant: undefined, start: a })).items).toHaveLength(3);
  for (const wildcard of ["t%", "t___", "*"]) expect((await list({ tenant: wildcard })).items).toEqual([]);
});
