/** Streams that capture the changes of keys. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();
const name = "changes";

async function readAll(api, namespace) {
  const records = [];
  for (let page = { hasMore: true }; page.hasMore; records.push(...page.records))
    page = await api.call("stream/read", { namespace, name, after: page.lastOffset, limit: 10_000 });
  return records;
}

const fill = (api, namespace, from, count, value = 0) =>
  api.call("kv/batch", {
    operations: Array.from({ length: count }, (_, at) => ({ op: "set", namespace, key: `k${from + at}`, value })),
  });

both("every change of a tenant is a record, and no other's", async ({ api, tenant, namespace, set }) => {
  await api.call("stream/put", { namespace, name, capture: { namespace: `tenant:${tenant}` } });
  const lease = (await api.call("lease/grant", { tenant, ttlMs: 60_000 })).id;
  await set("a", { b: 1 });
  await set("a", 1, { namespace: `tenant:${tenant}2/settings` });
  await set("leased", 1, { namespace: `tenant:${tenant}/other`, lease });
  await api.refused("cas_conflict", "kv/batch", {
    operations: [1, 2].map((value) => ({ op: "set", namespace, key: "refused", value, cas: 0 })),
  });
  await api.call("kv/delete", { namespace, key: "a" });
  await api.call("lease/revoke", { id: lease });
  await set("brief", 1, { ttlMs: 20 });
  await until("the expiry", async () => (await readAll(api, namespace)).length === 6);
  const { changes } = await api.call("kv/changes", { tenant });
  expect(changes.map(({ op }) => op)).toEqual(["set", "set", "delete", "expire", "set", "expire"]);
  expect(await readAll(api, namespace)).toMatchObject(changes.map((value) => ({ value, key: value.key })));
});

both("a snapshot comes first, once, and only of what matches", async ({ api, namespace, set }) => {
  for (const key of ["a", "b/1", "b/2", "c"]) await set(key, key);
  await set("b/3", 0, { namespace: `${namespace}/inner` });
  const capture = { namespace, prefix: "b/", snapshot: true };
  for (const maxRecords of [10, 20])
    expect(await api.call("stream/put", { namespace, name, capture, maxRecords })).toMatchObject({
      capture,
      records: 2,
    });
  for (const key of ["c", "b/0"]) await set(key, key);
  await api.call("stream/put", { namespace, name });
  await set("b/4", 0);
  const values = (await readAll(api, namespace)).map(({ value }) => [value.op, value.key, value.value, value.version]);
  expect(values).toEqual(["b/1", "b/2", "b/0"].map((key) => ["set", key, key, 1]));
});

once("a large snapshot under writes replays to the keys as they are", async ({ api, tenant, namespace, set }) => {
  for (let from = 0; from < 6000; from += 1000) await fill(api, namespace, from, 1000);
  let isDone = false;
  const capture = { namespace: `tenant:${tenant}`, snapshot: true };
  const put = api.call("stream/put", { namespace, name, capture }).finally(() => (isDone = true));
  for (let at = 0; !isDone; at++) {
    await set(`k${(at * 997) % 6000}`, at);
    await api.call("kv/delete", { namespace, key: `k${(at * 1009) % 6000}` });
  }
  await put;
  await until("the snapshot", async () => !(await api.call("stream/get", { namespace, name })).snapshotting);
  const replayed = new Map();
  for (const { value: change } of await readAll(api, namespace)) {
    expect(change.seq).toBeGreaterThan(replayed.get(change.key)?.seq ?? 0);
    replayed.set(change.key, change);
  }
  const stateOf = (items) => Object.fromEntries(items.map(({ key, value, seq }) => [key, [value, seq]]));
  const { items } = await api.call("kv/list", { namespace, limit: 10_000 });
  expect(stateOf([...replayed.values()].filter(({ op }) => op === "set"))).toEqual(stateOf(items));
});

both("a capture reaches no further than whoever sets it", async ({ api, tenant, token, connect }) => {
  const user = await connect((await token({ user: "u" })).token);
  const stream = { namespace: `tenant:${tenant}/user:u/feeds`, name };
  for (const namespace of [`tenant:${tenant}`, `tenant:${tenant}/user:v/feeds`, `tenant:${tenant}2/settings`])
    await user.refused("forbidden", "stream/put", { ...stream, capture: { namespace } });
  await api.refused("invalid_request", "stream/put", { ...stream, capture: { namespace: `tenant:${tenant}2` } });
  await user.call("stream/put", { ...stream, capture: { namespace: `tenant:${tenant}/settings` } });
});

both("at its quota a write is refused whole, and a removal is still captured", async (fixture) => {
  const { api, tenant, namespace, set } = fixture;
  await api.call("stream/put", { namespace, name, capture: { namespace } });
  await set("a", 1);
  await api.call("tenant/put", {
    id: tenant,
    maxBytes: (await api.call("tenant/get", { id: tenant })).usage.bytes + 9,
  });
  await api.refused("quota_exceeded", "kv/set", { namespace, key: "a", value: 2 });
  expect((await api.call("kv/get", { namespace, key: "a" })).value).toBe(1);
  await api.call("kv/delete", { namespace, key: "a" });
  expect((await readAll(api, namespace)).map(({ value }) => value.op)).toEqual(["set", "delete"]);
});

once("the captures of a tenant, and what they make of one write, are bounded", async ({ api, namespace }) => {
  const put = (at) => ["stream/put", { namespace, name: `s${at}`, capture: { namespace } }];
  for (let at = 0; at < 64; at++) await api.call(...put(at));
  await api.refused("too_large", ...put(64));
  await api.refused("too_large", "kv/set", { namespace, key: "a", value: "x".repeat(500_000) });
  await api.call("stream/delete", { namespace, name: "s0" });
  await api.call(...put(64));
});
