/** Patches, counters, leases, timestamps, sources and kinds. */
import { expect } from "bun:test";
import { suite } from "../support/suite.ts";

const { both, bothAtOnce } = suite();
const key = "k";
const PORT = { type: "object", properties: { port: { type: "integer", maximum: 9 } }, required: ["port"] };

both("a patch merges objects, removes what is null and replaces the rest", async ({ api, namespace, set }) => {
  const cases = [
    [
      { a: { b: 1, c: 2 }, d: [1, 2] },
      { a: { b: null, e: 3 }, d: [null] },
      { a: { c: 2, e: 3 }, d: [null] },
    ],
    [{ kept: null }, { fresh: { gone: null } }, { kept: null, fresh: {} }],
    [[1], { a: 1 }, { a: 1 }],
    [{ a: 1 }, "text", "text"],
    [{ a: 1 }, null, null],
  ];
  for (const [stored, value, merged] of cases) {
    const { expiresAt, version } = await set(key, stored, { ttlMs: 60_000 });
    const entry = await api.call("kv/patch", { namespace, key, value });
    expect([entry.value, entry.expiresAt, entry.version]).toEqual([merged, expiresAt, version + 1]);
  }
  const patch = (value) => api.send("kv/patch", { namespace, key: "new", value });
  await patch({ big: JSON.rawJSON("12345678901234567890"), gone: null });
  expect((await patch({ ["__proto__"]: { a: 1 } })).text).toContain('{"big":12345678901234567890,"__proto__":{"a":1}}');
});

both("increments start from 0, keep the expiry and are never lost", async ({ api, namespace, set }) => {
  const entries = await Promise.all(Array.from({ length: 20 }, () => api.call("kv/increment", { namespace, key })));
  expect(new Set(entries.map(({ value }) => value))).toEqual(new Set(entries.map((_, at) => at + 1)));
  const { expiresAt } = await set(key, 5, { ttlMs: 60_000 });
  expect(await api.call("kv/increment", { namespace, key, by: -7 })).toMatchObject({ value: -2, expiresAt });
});

both("an increment of a non-integer or past the safe range changes nothing", async ({ api, namespace, set }) => {
  for (const value of ["1", 1.5, null, [], Number.MAX_SAFE_INTEGER, JSON.rawJSON("-9007199254740992")]) {
    const stored = await set(key, value);
    await api.refused("conflict", "kv/increment", { namespace, key });
    expect(await api.call("kv/get", { namespace, key })).toEqual(stored);
  }
  for (const by of [0.5, "1", 2 ** 53]) await api.refused("invalid_request", "kv/increment", { namespace, key, by });
});

both("a lease is renewed without a change, and revoked with its keys", async ({ api, tenant, namespace, set }) => {
  const { id, expiresAt } = await api.call("lease/grant", { tenant, ttlMs: 60_000 });
  const held = await set("a", 1, { lease: id });
  expect(held).toMatchObject({ lease: id, expiresAt: null });
  await set("b", 1, { lease: id });
  expect((await api.call("kv/increment", { namespace, key: "b" })).lease).toBe(id);
  await set("freed", 1, { lease: id });
  const freed = await set("freed", 2);
  expect(freed).not.toHaveProperty("lease");
  const renewed = await api.call("lease/renew", { id });
  expect(renewed.expiresAt).toBeGreaterThanOrEqual(freed.updatedAt + 60_000);
  expect(renewed.expiresAt).toBeGreaterThan(expiresAt);
  expect(await api.call("kv/get", { namespace, key: "a" })).toEqual(held);
  const keys = ["a", "b"].map((key) => ({ namespace, key }));
  expect(await api.call("lease/get", { id })).toEqual({ ...renewed, keys });
  await api.refused("not_found", "kv/set", { namespace: `tenant:${tenant}2/a`, key, value: 1, lease: id });
  expect(await api.call("lease/revoke", { id })).toEqual({ revoked: true, seq: freed.seq + 2 });
  expect((await api.call("kv/list", { namespace })).items).toEqual([freed]);
  for (const method of ["lease/get", "lease/renew", "lease/revoke"]) await api.refused("not_found", method, { id });
  await api.refused("invalid_request", "lease/grant", { ttlMs: 1000 });
});

bothAtOnce("a lease's keys expire at one moment", async ({ api, tenant, namespace }) => {
  // On a busy machine a short lease can end before its keys are attached.
  for (let ttlMs = 150; ; ttlMs *= 2) {
    const { id, expiresAt } = await api.call("lease/grant", { tenant, ttlMs });
    const operations = ["a", "b"].map((key) => ({ op: "set", namespace, key, value: 1, lease: id }));
    const { result, error } = await api.send("kv/batch", { operations });
    if (error?.code === "not_found") continue;
    const { changes } = await api.call("kv/changes", { namespace, after: result.seq, wait: "30s" });
    const { timestamp } = changes[0];
    expect(changes).toMatchObject(["a", "b"].map((key) => ({ op: "expire", key, timestamp })));
    expect(timestamp).toBeGreaterThanOrEqual(expiresAt);
    await api.refused("not_found", "lease/renew", { id });
    return;
  }
});

both("a lease holds at most 1,000 keys", async ({ api, tenant, namespace }) => {
  const { id: lease } = await api.call("lease/grant", { tenant, ttlMs: 60_000 });
  const operations = Array.from({ length: 1000 }, (_, at) => ({ op: "set", namespace, key: `${at}`, value: 1, lease }));
  await api.call("kv/batch", { operations });
  expect((await api.refused("too_large", "kv/set", { namespace, key, value: 1, lease })).limit).toBe(1000);
});

both("timestamps hold the time above 16 bits of counter, and runs never overlap", async ({ api }) => {
  const before = Date.now();
  const runs = await Promise.all([undefined, 65_536, 3, 65_536].map((count) => api.call("timestamp/next", { count })));
  expect(runs.map(({ count }) => count)).toEqual([1, 65_536, 3, 65_536]);
  runs.sort((left, right) => Number(BigInt(left.first) - BigInt(right.first)));
  let unused = BigInt(before - 1000) << 16n;
  for (const { first, count } of runs) {
    expect(first).toMatch(/^\d+$/);
    expect(BigInt(first)).toBeGreaterThanOrEqual(unused);
    unused = BigInt(first) + BigInt(count);
  }
  expect(Number(unused >> 16n)).toBeLessThan(Date.now() + 1000);
  for (const count of [0, 65_537]) await api.refused("invalid_request", "timestamp/next", { count });
});

both("an asserted key lives until its last source retracts it", async ({ api, namespace }) => {
  const assert = (source, value) => api.call("kv/assert", { namespace, key, source, value });
  const retract = (source) => api.call("kv/retract", { namespace, key, source });
  const first = await assert("a", { x: 1, y: 2 });
  expect(first).toMatchObject({ version: 1, sources: ["a"] });
  expect(await assert("b", { y: 2, x: 1 })).toEqual({ ...first, sources: ["a", "b"] });
  const { seq, version, sources } = await assert("a", "new");
  expect([seq, version, sources]).toEqual([first.seq + 1, 2, ["a", "b"]]);
  for (const source of ["a", "a", "stranger"]) expect(await retract(source)).toEqual({ deleted: false, seq });
  expect(await api.call("kv/get", { namespace, key })).toMatchObject({ value: "new", seq, sources: ["b"] });
  expect(await retract("b")).toEqual({ deleted: true, seq: seq + 1 });
  expect((await api.call("kv/changes", { namespace })).changes.map(({ op }) => op)).toEqual(["set", "set", "delete"]);
});

both("a key has at most 64 sources", async ({ api, namespace }) => {
  const params = (source) => ({ namespace, key, value: 1, source: `s${source}` });
  await api.call("kv/batch", { operations: Array.from({ length: 64 }, (_, at) => ({ op: "assert", ...params(at) })) });
  expect((await api.call("kv/assert", params(0))).sources).toHaveLength(64);
  expect((await api.refused("too_large", "kv/assert", params(64))).limit).toBe(64);
});

both("a kind holds for the result of every way of writing", async ({ api, tenant, namespace, set }) => {
  await api.call("kind/put", { name: tenant, namespace, schema: PORT });
  const stored = await set(key, { port: 1 });
  const address = { namespace, key };
  const writes = [
    ["kv/set", { ...address, value: { port: 10 } }, "/port"],
    ["kv/patch", { ...address, value: { port: "1" } }, "/port"],
    ["kv/assert", { ...address, value: { port: 10 }, source: "s" }, "/port"],
    ["kv/increment", { namespace, key: "counter" }, ""],
    ["kv/batch", { operations: [{ op: "patch", ...address, value: { port: 10 } }] }, "/port"],
    ["config/set", { scope: "tenant", tenantId: tenant, key, value: { port: 10 } }, "/port"],
  ];
  for (const [method, params, path] of writes) {
    const error = await api.refused("schema_violation", method, params);
    expect(error).toMatchObject({ kind: tenant, path, message: expect.stringMatching(`${tenant}.*${path}`) });
  }
  await api.refused("schema_violation", "kv/patch", { ...address, value: { port: null } });
  expect((await api.call("kv/list", { namespace })).items).toEqual([stored]);
  expect((await api.call("kv/patch", { ...address, value: { host: "h" } })).value).toEqual({ port: 1, host: "h" });
});

both("a star in a kind stands for one id or segment", async ({ api, tenant }) => {
  await api.call("kind/put", {
    name: tenant,
    namespace: `tenant:*/user:*/*/${tenant}`,
    keyPrefix: "a_",
    schema: false,
  });
  const covers = async (path, key) =>
    (await api.send("kv/set", { namespace: `tenant:${path}`, key, value: 1 })).error?.code === "schema_violation";
  expect(await covers(`x/user:u/s/${tenant}`, "a_1")).toBe(true);
  expect(await covers(`x/user:u/s/${tenant}`, "ab1")).toBe(false);
  for (const path of [`x/team:u/s/${tenant}`, `x/user:u/s/s/${tenant}`, `x/user:u/s/${tenant}/s`]) {
    expect(await covers(path, "a_1")).toBe(false);
  }
});

both(
  "a changed kind gets a new version, and reports the keys that do not fit",
  async ({ api, tenant, namespace, set }) => {
    const name = tenant;
    const misfit = await set("bad", { port: 10 });
    await set("good", { port: 1 });
    const put = (schema) => api.call("kind/put", { name, namespace, schema });
    expect(await put({ type: "object" })).toMatchObject({ version: 1, changed: true, violationCount: 0 });
    expect(await put({ type: "object" })).toMatchObject({ version: 1, changed: false });
    const violations = [{ namespace, key: "bad", path: "/port" }];
    expect(await put(PORT)).toMatchObject({ version: 2, changed: true, violations, violationCount: 1 });
    expect(await api.call("kv/get", { namespace, key: "bad" })).toEqual(misfit);
    for (const schema of [{ type: "whole" }, { $ref: "http://127.0.0.1:1/schema" }, 5]) {
      await api.refused("invalid_request", "kind/put", { name, namespace, schema });
    }
    const kind = { name, namespace, keyPrefix: "", schema: PORT, skipUnchanged: false, version: 2 };
    expect(await api.call("kind/get", { name })).toEqual(kind);
    expect((await api.call("kind/list")).items).toContainEqual(kind);
    expect(await api.call("kind/delete", { name })).toEqual({ deleted: true });
    await api.refused("not_found", "kind/get", { name });
    expect((await set("bad", "anything")).version).toBe(2);
  },
);

both(
  "with skipUnchanged, writing what is there makes no version and no change",
  async ({ api, tenant, namespace, set }) => {
    await api.call("kind/put", { name: tenant, namespace, skipUnchanged: true });
    const first = await set(key, { a: 1, b: 2 });
    expect(await set(key, { b: 2, a: 1 })).toEqual(first);
    expect(await api.call("kv/patch", { namespace, key, value: { a: 1 } })).toEqual(first);
    await api.refused("cas_conflict", "kv/set", { namespace, key, value: first.value, cas: 0 });
    expect(await set(key, first.value, { ttlMs: 60_000 })).toMatchObject({ version: 2, seq: first.seq + 1 });
  },
);
