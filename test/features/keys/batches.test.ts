/** Batches, and writes that are sent more than once. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();

both("each operation sees those before it, and answers as it would alone", async ({ api, namespace }) => {
  const steps = [
    { op: "check", cas: 0 },
    { op: "set", value: { a: 1 }, cas: 0 },
    { op: "patch", value: { b: 2 }, cas: 1, actor: "own" },
    { op: "delete", cas: 2 },
    { op: "delete" },
    { op: "increment", by: 5 },
    { op: "assert", value: 5, source: "s" },
    { op: "retract", source: "s" },
  ];
  const operations = steps.map((step) => ({ namespace, key: "k", ...step }));
  const { results, seq } = await api.call("kv/batch", { operations, actor: "shared" });
  expect(results).toMatchObject([
    { ok: true },
    { namespace, key: "k", value: { a: 1 }, version: 1, seq: seq - 4, updatedBy: "shared" },
    { value: { a: 1, b: 2 }, version: 2, seq: seq - 3, updatedBy: "own" },
    { deleted: true, seq: seq - 2 },
    { deleted: false, seq: seq - 2 },
    { value: 5, version: 4, seq: seq - 1 },
    { value: 5, version: 4, sources: ["s"] },
    { deleted: true, seq },
  ]);
});

both("a batch that fails changes nothing, and names the operation", async ({ api, tenant, namespace, set }) => {
  const before = await set("kept", "text");
  const good = [
    { op: "set", namespace, key: "new", value: 1 },
    { op: "set", namespace, key: "kept", value: "other" },
  ];
  const failures = [
    ["cas_conflict", { op: "check", cas: 1 }],
    ["conflict", { op: "increment" }],
    ["not_found", { op: "set", value: 1, lease: "gone" }],
    ["invalid_request", { op: "set", value: 1, expiresAt: 5 }],
    ["invalid_request", { op: "set", value: 1, ttl: 5 }],
    ["invalid_request", { op: "set" }],
    ["invalid_request", { op: "check" }],
    ["invalid_request", { op: "upsert" }],
    ["invalid_request", { op: "delete", key: ".." }],
  ];
  for (const [code, step] of failures) {
    const operations = [...good, { namespace, key: "kept", ...step }];
    expect((await api.refused(code, "kv/batch", { operations })).index).toBe(2);
  }
  expect(await api.call("kv/list", { namespace })).toMatchObject({ items: [before], seq: before.seq });
  expect((await api.call("tenant/get", { id: tenant })).usage.keys).toBe(1);
  expect(await set("new", 1)).toMatchObject({ version: 1, seq: before.seq + 1 });
});

both("every kind of write applies once, and a repeat gets the first answer", async ({ api, tenant, namespace }) => {
  const key = "k";
  const twice = async (method, params, requestId = `${tenant} ${method}`) => {
    const first = await api.call(method, { ...params, requestId });
    await api.call("kv/increment", { namespace: `${namespace}/between`, key });
    const { seq } = await api.call("cluster/status");
    expect(await api.call(method, { ...params, requestId })).toEqual(first);
    expect((await api.call("cluster/status")).seq).toBe(seq);
    return first;
  };
  await twice("kv/set", { namespace, key, value: 1, cas: 0, ttlMs: 60_000 });
  await twice("kv/increment", { namespace, key });
  await twice("kv/patch", { namespace, key, value: { a: 1 } });
  await twice("kv/assert", { namespace, key, value: 1, source: "s" });
  await twice("kv/retract", { namespace, key, source: "s" });
  await twice("kv/batch", { operations: ["a", "b"].map((key) => ({ op: "increment", namespace, key })) });
  await twice("kv/delete", { namespace, key: "a" });
  await twice("kv/delete", { namespace, prefix: "" }, `${tenant} prefix`);
  await twice("config/set", { scope: "tenant", tenantId: tenant, key, value: 1 });
  await twice("timestamp/next", {});
  await twice("kind/put", { name: tenant, namespace });
  await twice("kind/delete", { name: tenant });
  const lease = await twice("lease/grant", { tenant, ttlMs: 60_000 });
  await twice("lease/renew", { id: lease.id });
  await twice("lease/revoke", { id: lease.id });
  const token = await twice("token/create", { tenant, access: "read" });
  await twice("token/revoke", { id: token.id });
});

both("a repeat of a write that failed fails alike", async ({ api, tenant, namespace, set }) => {
  const params = { namespace, key: "k", value: 2, cas: 1, requestId: tenant };
  const first = await api.refused("cas_conflict", "kv/set", params);
  await set("k", 1);
  expect(await api.refused("cas_conflict", "kv/set", params)).toEqual(first);
});

both("a repeat gets the first answer even while the tenant is over its rate", async ({ api, tenant, namespace }) => {
  await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 1 });
  const operations = Array(100).fill({ op: "increment", namespace, key: "k" });
  const first = await api.call("kv/batch", { operations, requestId: tenant });
  await api.refused("overloaded", "kv/batch", { operations, requestId: `${tenant} again` });
  expect(await api.call("kv/batch", { operations, requestId: tenant })).toEqual(first);
});

both("an id is for one write of one credential", async ({ api, tenant, namespace, token, connect }) => {
  const params = { namespace, key: "k", requestId: tenant };
  const answers = await Promise.all([1, 2, 3].map(() => api.call("kv/increment", params)));
  expect(answers.map((entry) => entry.value)).toEqual([1, 1, 1]);
  await api.refused("conflict", "kv/increment", { ...params, by: 2 });
  await api.refused("conflict", "kv/delete", params);
  for (const value of [2, 3]) {
    const other = await connect((await token()).token);
    expect(await other.call("kv/increment", params)).toMatchObject({ value });
  }
});

once("an id is remembered across transports and a restart", async ({ api, node, tenant, namespace, socket }) => {
  const params = { namespace, key: "k", requestId: tenant };
  const first = await api.call("kv/increment", params);
  await node.kill();
  await node.start();
  await node.ready();
  expect(await (await socket()).call("kv/increment", params)).toEqual(first);
});
