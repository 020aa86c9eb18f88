/** One key: reading and writing it, conditions, tombstones, expiry and exact values. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, bothAtOnce } = suite();
const key = "theme";

both("a set answers with the entry that a get then reads", async ({ api, namespace, set }) => {
  const before = Date.now();
  const entry = await set(key, "dark");
  const { seq, updatedAt } = entry;
  expect(entry).toEqual({
    namespace,
    key,
    value: "dark",
    version: 1,
    seq,
    updatedBy: "api",
    updatedAt,
    expiresAt: null,
  });
  expect(updatedAt).toBeWithin(before - 1000, Date.now() + 1000);
  expect(await api.call("kv/get", { namespace, key })).toEqual(entry);
  expect(await api.call("kv/get", { namespace, key, consistency: "local", minSeq: seq })).toEqual(entry);
  expect(await api.call("kv/get", { namespace, key, raw: true })).toBe("dark");
  expect(await set(key, "light", { actor: "ops" })).toMatchObject({ version: 2, seq: seq + 1, updatedBy: "ops" });
  expect(await set("other", 1)).toMatchObject({ version: 1, seq: seq + 2 });
});

both("a delete says whether there was a key, and only then makes a change", async ({ api, namespace, set }) => {
  const { seq } = await set(key, 1);
  expect(await api.call("kv/delete", { namespace, key })).toEqual({ deleted: true, seq: seq + 1 });
  expect(await api.call("kv/delete", { namespace, key })).toEqual({ deleted: false, seq: seq + 1 });
  expect((await api.refused("not_found", "kv/get", { namespace, key })).message).toContain(key);
});

both("any JSON is a value, and comes back exactly", async ({ api, namespace, set }) => {
  const texts = ["null", "false", "0", '""', "[]", "{}", "12345678901234567890", "0.1000000000000000000001", "1e400"];
  for (const text of [...texts, '"\\ud800\\u0000"', '"é😀\u2028"']) {
    const value = /^[[{]/.test(text) ? JSON.parse(text) : JSON.rawJSON(text);
    expect((await api.send("kv/set", { namespace, key, value })).text).toContain(`"value":${text},`);
    expect((await api.send("kv/get", { namespace, key })).text).toContain(`"value":${text},`);
  }
  const members = '{"__proto__":{"admin":true},"constructor":1,"value":{"id":12345678901234567890}}';
  const { seq } = await set(
    key,
    JSON.parse(members, (_name, value, { source }) => (source ? JSON.rawJSON(source) : value)),
  );
  expect((await api.send("kv/list", { namespace })).text).toContain(members);
  expect((await api.send("kv/mget", { keys: [{ namespace, key }] })).text).toContain(members);
  expect((await api.send("kv/changes", { after: seq - 1 })).text).toContain(members);
});

both("cas is the version that the key must have, and 0 means absent", async ({ api, namespace, set }) => {
  const conflict = (method, more) => api.refused("cas_conflict", method, { namespace, key, ...more });
  expect(await conflict("kv/set", { value: 1, cas: 1 })).toMatchObject({ currentVersion: 0 });
  await set(key, 1, { cas: 0 });
  expect(await conflict("kv/set", { value: 2, cas: 0 })).toMatchObject({ currentVersion: 1 });
  await set(key, 2, { cas: 1 });
  expect(await conflict("kv/delete", { cas: 1 })).toMatchObject({ currentVersion: 2 });
  expect(await api.call("kv/delete", { namespace, key, cas: 2 })).toMatchObject({ deleted: true });
});

both("of many writers with the same cas, one wins", async ({ api, namespace }) => {
  const attempts = Array.from({ length: 20 }, (_, value) => api.send("kv/set", { namespace, key, value, cas: 0 }));
  const answers = await Promise.all(attempts);
  expect(answers.filter(({ error }) => error?.code === "cas_conflict")).toHaveLength(19);
  expect(await api.call("kv/get", { namespace, key })).toEqual(answers.find(({ result }) => result).result);
});

both("ifSeq is allowed wherever cas is", async ({ api, namespace, set }) => {
  const steps = { set: { value: 1 }, patch: { value: 2 }, delete: {}, increment: {}, retract: { source: "a" } };
  for (const [op, more] of Object.entries({ ...steps, assert: { value: 3, source: "a" } })) {
    const { seq, version } = await set(key, 0);
    const params = { namespace, key, ...more };
    const current = { currentVersion: version, currentSeq: seq };
    expect(await api.refused("cas_conflict", `kv/${op}`, { ...params, ifSeq: seq + 1 })).toMatchObject(current);
    await api.refused("cas_conflict", `kv/${op}`, { ...params, cas: version + 1 });
    await api.refused("cas_conflict", "kv/batch", { operations: [{ op, ...params, ifSeq: seq + 1 }] });
    await api.call(`kv/${op}`, { ...params, ifSeq: seq, cas: version });
  }
});

both("a key made again goes on counting, so a stale cas cannot match it", async ({ api, namespace, set }) => {
  await set(key, "first");
  await api.call("kv/delete", { namespace, key });
  const stale = await api.refused("cas_conflict", "kv/set", { namespace, key, value: 1, cas: 2 });
  expect(stale.currentVersion).toBe(0);
  expect(await set(key, "second", { cas: 0 })).toMatchObject({ version: 3 });
  await api.refused("cas_conflict", "kv/set", { namespace, key, value: 1, cas: 1 });
});

both("a deadline is given as ttlMs, epoch milliseconds or ISO 8601, and a set clears it", async ({ set }) => {
  const timed = await set(key, 1, { ttlMs: 60_000 });
  expect(timed.expiresAt).toBe(timed.updatedAt + 60_000);
  const deadline = Date.UTC(2100, 0, 1);
  for (const expiresAt of [deadline, "2100-01-01T00:00:00Z", "2100-01-01T05:30:00.000+05:30", "2100-01-01T00:00Z"]) {
    expect((await set(key, 1, { expiresAt })).expiresAt).toBe(deadline);
  }
  expect((await set(key, 1)).expiresAt).toBeNull();
});

both("a deadline that is past, has no zone or is given twice is refused", async ({ api, namespace }) => {
  const refusal = async (more) =>
    (await api.refused("invalid_request", "kv/set", { namespace, key, value: 1, ...more })).message;
  expect(await refusal({ expiresAt: Math.floor(Date.now() / 1000) + 60 })).toContain("seconds");
  expect(await refusal({ expiresAt: Date.now() - 60_000 })).toMatch(/in the past(?!.*seconds)/);
  expect(await refusal({ expiresAt: "1960-01-01T00:00:00Z" })).toMatch(/in the past(?!.*seconds)/);
  for (const expiresAt of ["2100-01-01T00:00:00", "2100-01-01", "2100-02-30T00:00:00Z", "tomorrow", 1e18]) {
    expect(await refusal({ expiresAt })).toContain("expiresAt");
  }
  for (const ttlMs of [0, -1, 1.5, "5s", 1e18]) expect(await refusal({ ttlMs })).toContain("ttlMs");
  expect(await refusal({ ttlMs: 1000, expiresAt: "2100-01-01T00:00:00Z" })).toContain("only one");
  await api.refused("not_found", "kv/get", { namespace, key });
});

bothAtOnce("a key expires no earlier than its deadline, and leaves a tombstone", async ({ api, namespace, set }) => {
  const kept = [
    { op: "set", namespace, key: "kept", value: 1, ttlMs: 1 },
    { op: "set", namespace, key: "kept", value: 2 },
  ];
  await api.call("kv/batch", { operations: kept });
  const { seq, expiresAt } = await set(key, 1, { ttlMs: 150 });
  const { changes } = await api.call("kv/changes", { namespace, after: seq, wait: "30s" });
  expect(changes).toMatchObject([{ op: "expire", key, value: null, version: 2, expiresAt: null }]);
  expect(changes[0].timestamp).toBeGreaterThanOrEqual(expiresAt);
  await api.refused("not_found", "kv/get", { namespace, key });
  expect((await api.call("kv/list", { namespace })).items).toMatchObject([{ key: "kept" }]);
  expect(await set(key, 2, { cas: 0 })).toMatchObject({ version: 3 });
});

bothAtOnce("minSeq makes a local read wait for that change", async ({ api, namespace, set }) => {
  const { seq } = await set(key, 0);
  let read: { seq: number };
  const reading = api.call("kv/list", { namespace, consistency: "local", minSeq: seq + 5 }).then((page) => {
    read = page;
  });
  await until("the read", async () => (await set(key, 1)) && read);
  await reading;
  expect(read.seq).toBeGreaterThanOrEqual(seq + 5);
});
