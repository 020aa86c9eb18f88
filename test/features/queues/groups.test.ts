/** Queues that get the records of a stream. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";
import { queueOf } from "./queue.ts";

const { both, once } = suite();
const name = "events";
const source = { stream: name };

const numbers = (count, from = 1) => Array.from({ length: count }, (_, at) => from + at);
const append = (api, namespace, values, key) =>
  api.call("stream/append", { namespace, name, records: values.map((value) => ({ value, key })) });

async function drain(queue) {
  const values = [];
  for (let got = await queue.receive({ count: 700 }); got.length > 0; got = await queue.receive({ count: 700 })) {
    values.push(...got.map(({ value }) => value));
    await queue.settle("ack", got);
  }
  return values;
}

both("each group gets each record once, in order, from where it was told", async ({ api, namespace }) => {
  await append(api, namespace, numbers(1500));
  const [all, late] = [queueOf(api, namespace, "all"), queueOf(api, namespace, "late")];
  expect(await all.call("put", { source })).toMatchObject({ source, ready: 1500 });
  await late.call("put", { source: { ...source, after: 1400 } });
  await append(api, namespace, numbers(500, 1501));
  expect((await all.peek("ready")).map(({ id, value }) => [id, value])).toEqual(numbers(2000).map((n) => [n, n]));
  expect(await drain(all)).toEqual(numbers(2000));
  expect(await drain(late)).toEqual(numbers(600, 1401));
  await late.call("put", { source: { ...source, after: 1400 }, maxAttempts: 9 });
  const waiting = late.receive({ wait: "20s" });
  await api.call("stream/append", { namespace, name, records: [{ value: "new", key: "k", headers: { a: "b" } }] });
  expect(await waiting).toMatchObject([{ value: "new", key: "k", headers: { a: "b" } }]);
  await api.refused("history_gone", "queue/put", { ...late.named, source: { ...source, after: 2002 } });
});

both("retention and trimming wait for what a group has yet to finish", async ({ api, namespace }) => {
  const stream = { namespace, name };
  const queue = queueOf(api, namespace);
  const floorIs = (firstOffset) =>
    until(`offset ${firstOffset}`, async () => (await api.call("stream/get", stream)).firstOffset === firstOffset);
  await queue.call("put", { source });
  await api.call("stream/put", { ...stream, maxRecords: 1, maxAgeMs: 1 });
  await append(api, namespace, numbers(1000));
  expect(await api.call("stream/trim", { ...stream, through: 1000 })).toMatchObject({ records: 1000 });
  expect(await api.refused("conflict", "stream/delete", stream)).toMatchObject({ queue: "jobs" });
  const [one, two, three] = await queue.receive({ count: 3 });
  await queue.settle("ack", [one, three]);
  await floorIs(2);
  await queue.settle("nack", [two], { dead: true });
  await floorIs(4);
  await queue.call("redrive");
  expect(await drain(queue)).toEqual([2, ...numbers(997, 4)]);
  await floorIs(1001);
  for (const [at, leave] of [
    () => queue.call("purge"),
    () => queue.call("put", { source: { ...source, after: 3000 } }).then(() => queue.call("put")),
    () => queue.call("delete"),
  ].entries()) {
    await queue.call("put", { source });
    await append(api, namespace, numbers(1000));
    await leave();
    await floorIs(2001 + 1000 * at);
  }
});

both("a group goes on with a stream that was deleted and made again", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await queue.call("put", { source });
  for (const value of [1, 2]) {
    await append(api, namespace, [value]);
    expect(await drain(queue)).toEqual([value]);
    await api.call("stream/delete", { namespace, name });
  }
});

once("a record far behind a held key is received without waiting", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await append(api, namespace, numbers(5000), "held");
  await append(api, namespace, ["other"], "other");
  await queue.call("put", { source });
  expect(await queue.receive({ count: 1 })).toMatchObject([{ value: 1 }]);
  expect(await queue.receive({ count: 1 })).toMatchObject([{ value: "other" }]);
});

once("a tenant at its quota still works through a group", async ({ api, tenant, namespace }) => {
  const queue = queueOf(api, namespace);
  await append(api, namespace, numbers(1500));
  await queue.call("put", { source });
  await api.call("tenant/put", { id: tenant, maxBytes: 10 });
  expect(await drain(queue)).toEqual(numbers(1500));
});

once("a group says so when dead messages leave it no room, and then goes on", async ({ api, tenant, namespace }) => {
  const queue = queueOf(api, namespace);
  for (const at of numbers(7)) await append(api, namespace, [String(at).repeat(900_000)]);
  await queue.call("put", { source: { ...source, after: 7 } });
  await api.call("tenant/put", { id: tenant, maxBytes: 10 });
  await queue.call("put", { source: { ...source, after: 0 } });
  for (const _ of numbers(5)) await queue.settle("nack", await queue.receive({ count: 1 }), { dead: true });
  const error = await api.refused("quota_exceeded", "queue/receive", { ...queue.named, wait: "30s" });
  expect(error).toMatchObject({ quota: "maxBytes", message: expect.stringContaining("dead messages") });
  for (let slice = { hasMore: true }; slice.hasMore; ) slice = await queue.call("purge", { state: "dead" });
  expect((await drain(queue)).map((value) => value[0])).toEqual(["6", "7"]);
});

once("many groups pass their tenant's quota by no more than one does", async ({ api, tenant, namespace }) => {
  const queues = numbers(12).map((at) => queueOf(api, namespace, `group-${at}`));
  const usage = async () => (await api.call("tenant/get", { id: tenant })).usage.bytes;
  for (const queue of queues) await queue.call("put", { source });
  await api.call("tenant/put", { id: tenant, maxBytes: 1_100_000 });
  await append(api, namespace, ["x".repeat(1_000_000)]);
  const held = [];
  for (const queue of queues.slice(0, 6)) held.push(await queue.receive());
  for (const { named } of queues.slice(6)) await api.refused("quota_exceeded", "queue/receive", named);
  // Leaving its stream does not give a queue's share back, but deleting it does.
  await queues[0].call("put");
  await api.refused("quota_exceeded", "queue/receive", queues[6].named);
  expect(await usage()).toBeLessThan(1_100_000 + 4 * 2 ** 20 + 2_000_000);
  for (const [at, queue] of queues.slice(0, 6).entries())
    await (at % 2 === 0 ? queue.call("delete") : queue.settle("ack", held[at]));
  for (const queue of queues.slice(6)) expect(await drain(queue)).toHaveLength(1);
  expect(await usage()).toBeLessThan(1_001_000);
});

once("records that a group has yet to take are neither dropped nor overtaken", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await append(api, namespace, numbers(999));
  await append(api, namespace, [1000], "k");
  await queue.call("put", { source });
  for (const settings of [{ maxAttempts: 9 }, { source: { stream: "other" } }])
    expect(await api.refused("conflict", "queue/put", { ...queue.named, ...settings })).toMatchObject({ stream: name });
  await api.refused("conflict", "queue/send", { ...queue.named, messages: [{ value: 0 }, { value: 0, key: "k" }] });
  expect(await drain(queue)).toEqual(numbers(1000));
  await queue.send({ value: 0, key: "k" });
  expect(await queue.call("put")).toMatchObject({ source: null, ready: 1 });
});

once("an id that a peek has shown never goes to another message", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await append(api, namespace, numbers(900));
  for (const step of [
    () => {},
    () => queue.call("purge"),
    () => queue.call("delete"),
    () => queue.call("put", { source: { ...source, after: 900 } }),
  ]) {
    await queue.call("delete");
    await queue.call("put", { source });
    const highest = (await queue.peek("ready")).at(-1).id;
    await step();
    expect(await queue.send({ value: "direct" })).toEqual([highest + 1]);
  }
});
