/** Patches, counters and sources. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both } = suite();
const key = "k";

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
