/** Reading changes: filters, cursors, long polls and bounded history. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const KEPT = 50;
const { both } = suite({ flags: ["--history-size", String(KEPT)] });

/** Makes more changes than are kept, and gives the oldest seq that is left once the rest have gone. */
async function overflow(api) {
  const operations = Array(KEPT + 10).fill({ op: "increment", namespace: "tenant:busy/counters", key: "k" });
  const oldest = (await api.call("kv/batch", { operations })).seq - KEPT + 1;
  await until("the trim", async () => (await api.send("kv/changes", { after: oldest - 2 })).error);
  return oldest;
}

/** The node answers a later read only after it has taken up the poll. */
async function startPoll(api, params) {
  const answer = api.call("kv/changes", { wait: "60s", ...params });
  await api.call("kv/changes", params);
  await api.call("kv/changes", params);
  return { answer };
}

both("a change says what happened, to which version and by whom", async ({ api, namespace, set }) => {
  const { seq, updatedAt, expiresAt } = await set("k", { a: 1 }, { actor: "ops", ttlMs: 60_000 });
  await api.call("kv/delete", { namespace, key: "k" });
  const [address, timestamp] = [{ namespace, key: "k" }, expect.any(Number)];
  expect(await api.call("kv/changes", { after: seq - 1 })).toEqual({
    changes: [
      { seq, op: "set", ...address, value: { a: 1 }, version: 1, actor: "ops", timestamp: updatedAt, expiresAt },
      { seq: seq + 1, op: "delete", ...address, value: null, version: 2, actor: "api", timestamp, expiresAt: null },
    ],
    lastSeq: seq + 1,
    hasMore: false,
  });
});

both(
  "changes are filtered by tenant, namespace and key, and paged by lastSeq",
  async ({ api, tenant, namespace, set }) => {
    const after = (await set("a", 1)).seq - 1;
    await set("a", 2, { namespace: `tenant:${tenant}2/settings` });
    await set("a", 3, { namespace: `${namespace}/inner` });
    await set("ab", 4);
    const values = async (filter) =>
      (await api.call("kv/changes", { after, ...filter })).changes.map(({ value }) => value);
    expect(await values({})).toEqual([1, 2, 3, 4]);
    expect(await values({ tenant })).toEqual([1, 3, 4]);
    expect(await values({ namespace: `tenant:${tenant}` })).toEqual([1, 3, 4]);
    expect(await values({ namespace })).toEqual([1, 4]);
    expect(await values({ namespace, key: "a" })).toEqual([1]);
    const first = await api.call("kv/changes", { after, tenant, limit: 2 });
    expect(first).toMatchObject({ changes: [{ value: 1 }, { value: 3 }], hasMore: true });
    const second = await api.call("kv/changes", { after: first.lastSeq, tenant, limit: 1 });
    expect(second).toMatchObject({ changes: [{ value: 4 }], hasMore: false, lastSeq: after + 4 });
    expect(await api.call("kv/changes", { after, key: "none" })).toEqual({
      changes: [],
      lastSeq: after + 4,
      hasMore: false,
    });
    await api.refused("invalid_request", "kv/changes", { tenant: "other", namespace });
  },
);

both("a long poll ends at the first change that matches, or when its time is up", async ({ api, namespace, set }) => {
  const { seq: after } = await set("k", 0);
  const startedAt = performance.now();
  expect(await api.call("kv/changes", { after, wait: 50 })).toEqual({ changes: [], lastSeq: after, hasMore: false });
  expect(performance.now() - startedAt).toBeGreaterThan(45);
  const { answer } = await startPoll(api, { after, namespace, key: "k" });
  await set("other", 1);
  const { seq } = await set("k", 2);
  expect(await answer).toMatchObject({ changes: [{ seq, value: 2 }], lastSeq: seq });
  for (const wait of [60_001, "61s", "soon", -1]) await api.refused("invalid_request", "kv/changes", { wait });
});

both("a cursor is good from just before the oldest change kept to the latest", async ({ api }) => {
  const oldest = await overflow(api);
  const latest = oldest + KEPT - 1;
  const seqs = async (after) => (await api.call("kv/changes", { after })).changes.map(({ seq }) => seq);
  const kept = Array.from({ length: KEPT }, (_, at) => oldest + at);
  expect(await seqs(undefined)).toEqual(kept);
  expect(await seqs(oldest - 1)).toEqual(kept);
  expect(await seqs(oldest)).toEqual(kept.slice(1));
  expect(await seqs(latest)).toEqual([]);
  for (const params of [
    { after: 0 },
    { after: oldest - 2 },
    { after: latest + 1, consistency: "local", wait: "60s" },
  ]) {
    expect((await api.refused("history_gone", "kv/changes", params)).oldestSeq).toBe(oldest);
  }
});

both("a long poll on a quiet tenant outlasts the history of a busy one", async ({ api, tenant, set }) => {
  const { answer } = await startPoll(api, { after: (await set("k", 0)).seq, tenant });
  await overflow(api);
  const { seq } = await set("k", 1);
  expect(await answer).toMatchObject({ changes: [{ seq }], lastSeq: seq });
});
