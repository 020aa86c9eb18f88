/** What streams, queues and series have in common: names, lists, quotas, batches, and their tenant's deletion. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";
import { queueOf } from "../queues/queue.ts";

const { both, once } = suite();
const name = "n";

const KINDS = [
  ["stream", "append", { records: [{ value: "x".repeat(100) }] }],
  ["queue", "send", { messages: [{ value: "x".repeat(100) }] }],
  ["series", "record", { points: [{ value: 1, tags: { a: "x".repeat(100) } }] }],
];

const usageOf = async (api, id) => (await api.call("tenant/get", { id })).usage;

for (const [noun, op, fields] of KINDS) {
  const write = `${noun}/${op}`;

  both(`a list shows each ${noun} that its caller may read, and no other`, async ({ api, tenant, token, connect }) => {
    const own = ["projects/p", "user:u/a"].flatMap((path) =>
      ["a", "a b", "é"].map((name) => ({ namespace: `tenant:${tenant}/${path}`, name })),
    );
    const hidden = [`${tenant}/a`, `${tenant}/secret`, `${tenant}/z`, `${tenant}2/projects/p`];
    for (const named of [...own, ...hidden.map((path) => ({ namespace: `tenant:${path}`, name }))])
      await api.call(`${noun}/put`, named);
    const user = await connect((await token({ user: "u" })).token);
    for (const [filter, expected] of [
      [{}, own],
      [{ namespace: own[0].namespace }, own.slice(0, 3)],
    ]) {
      const items = [];
      for (let page = { hasMore: true }; page.hasMore; items.push(...page.items))
        page = await user.call(`${noun}/list`, { ...filter, limit: 2, start: page.nextKey });
      expect(items).toMatchObject(expected);
    }
    expect((await user.call(`${noun}/list`, { start: `tenant:${tenant}2/projects/p/a` })).items).toEqual([]);
    expect((await api.call(`${noun}/list`, { tenant })).items).toHaveLength(9);
  });

  both(`a ${noun} counts as a key and by its bytes, until it is deleted`, async ({ api, tenant, namespace }) => {
    const { seq } = await api.call("kv/seq");
    await api.call(write, { namespace, name, ...fields });
    const usage = await usageOf(api, tenant);
    expect(usage).toEqual({ keys: 1, bytes: (await api.call(`${noun}/get`, { namespace, name })).bytes + name.length });
    expect(usage.bytes).toBeGreaterThan(100);
    await api.call("tenant/put", { id: tenant, maxKeys: 1, maxBytes: usage.bytes });
    expect((await api.refused("quota_exceeded", `${noun}/put`, { namespace, name: "b" })).quota).toBe("maxKeys");
    expect((await api.refused("quota_exceeded", write, { namespace, name, ...fields })).quota).toBe("maxBytes");
    for (const deleted of [true, false])
      expect(await api.call(`${noun}/delete`, { namespace, name })).toEqual({ deleted });
    await api.refused("not_found", `${noun}/get`, { namespace, name });
    expect(await usageOf(api, tenant)).toEqual({ keys: 0, bytes: 0 });
    expect(await api.call("kv/seq")).toEqual({ seq });
  });

  once(
    `a write to a ${noun} counts towards the rate, but its deletion does not`,
    async ({ api, tenant, namespace }) => {
      await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 1 });
      const answers = await Promise.all([1, 2, 3, 4].map(() => api.send(write, { namespace, name, ...fields })));
      expect(answers.map(({ error }) => error?.quota)).toContain("maxWritesPerSecond");
      expect(await api.call(`${noun}/delete`, { namespace, name })).toEqual({ deleted: true });
    },
  );
}

both("a batch changes keys, appends, sends, acknowledges and records, all or nothing", async (fixture) => {
  const { api, tenant, namespace } = fixture;
  const orders = queueOf(api, namespace, "orders");
  await orders.send({ value: 1 });
  const [{ receipt }] = await orders.receive();
  const operations = [
    { op: "increment", namespace, key: name },
    ...KINDS.map(([, op, fields]) => ({ op, namespace, name, ...fields })),
    { op: "append", namespace, name, ifLast: 1, records: [{ value: 2, headers: { value: "v" } }] },
    { op: "ack", ...orders.named, receipts: [receipt] },
  ];
  const usage = await usageOf(api, tenant);
  const failing = [...operations, { op: "check", namespace, key: name, cas: 9 }];
  expect((await api.refused("cas_conflict", "kv/batch", { operations: failing })).index).toBe(6);
  expect(await usageOf(api, tenant)).toEqual(usage);
  expect((await api.call("kv/batch", { operations })).results).toMatchObject([
    ...[{ value: 1 }, { first: 1, last: 1 }, { ids: [1] }, { count: 1 }, { first: 2, last: 2 }],
    { done: 1, stale: [] },
  ]);
  const again = operations.filter(({ ifLast }) => !ifLast);
  expect(await api.refused("conflict", "kv/batch", { operations: again })).toMatchObject({ index: 4, receipt });
  expect((await api.call("kv/get", { namespace, key: name })).value).toBe(1);
  expect((await api.call("stream/get", { namespace, name })).records).toBe(2);
  expect((await api.call("queue/get", { namespace, name })).ready).toBe(1);
  expect((await api.call("series/get", { namespace, name })).points).toBe(1);
});

both("a batch reaches no further than its token", async ({ tenant, namespace, token, connect }) => {
  const user = await connect((await token({ user: "u" })).token);
  for (const [, op, fields] of [...KINDS, ["queue", "ack", { receipts: [] }]]) {
    const operations = [`tenant:${tenant}/user:u/a`, namespace].map((namespace) => ({
      op,
      namespace,
      name,
      ...fields,
    }));
    expect((await user.refused("forbidden", "kv/batch", { operations })).index).toBe(1);
  }
});

once("a deleted tenant leaves nothing to the next with its id", async ({ api, tenant, namespace, set }) => {
  await api.call("stream/put", { namespace, name, capture: { namespace } });
  await api.call("queue/put", { namespace, name, source: { stream: name } });
  await set("key", 1);
  const other = { namespace: `tenant:${tenant}2/settings`, name };
  for (const [noun, op, fields] of KINDS)
    for (const named of [{ namespace, name }, other]) await api.call(`${noun}/${op}`, { ...named, ...fields });
  while ((await api.call("tenant/delete", { id: tenant })).hasMore);
  expect(await usageOf(api, tenant)).toEqual({ keys: 0, bytes: 0 });
  for (const [noun] of KINDS) {
    expect((await api.call(`${noun}/list`, { tenant })).items).toEqual([]);
    await api.call(`${noun}/get`, other);
  }
  await set("key", 2);
  expect(await api.call("stream/append", { namespace, name, ...KINDS[0][2] })).toEqual({ first: 1, last: 1 });
});

both("the most records or points of one write may have all their fields", async ({ api, namespace }) => {
  const most = (item) => Array.from({ length: 5000 }, (_, at) => item(at));
  const records = most((value) => ({ value, key: "k", headers: { a: "b" } }));
  const points = most((value) => ({ value, timestamp: Date.now() - 60_000 - 1000 * value, tags: { a: "b" } }));
  expect(await api.call("stream/append", { namespace, name, records })).toMatchObject({ last: 5000 });
  expect(await api.call("series/record", { namespace, name, points })).toEqual({ count: 5000 });
});
