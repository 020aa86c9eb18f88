/** Queues through the API alone. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";
import { queueOf } from "./queue.ts";

const { both, once } = suite();

const valuesOf = (messages) => messages.map(({ value }) => value);

both("a message is given out, hidden, and gone once it is acknowledged", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  expect(await queue.receive()).toEqual([]);
  const sent = { value: { id: 7 }, key: "k", headers: { trace: "t" } };
  expect(await queue.send(sent, { value: 2 })).toEqual([1, 2]);
  const [message] = await queue.receive({ count: undefined });
  expect(message).toEqual({ ...sent, id: 1, attempts: 1, sentAt: expect.any(Number), receipt: expect.any(String) });
  expect(await queue.call("get")).toMatchObject({
    ...{ visibilityMs: 30_000, maxAttempts: 5, backoffMs: 1000, maxMessages: null, source: null },
    ...{ ready: 1, delayed: 0, inFlight: 1, dead: 0 },
  });
  await until("its age to show", async () => (await queue.call("get")).oldestAgeMs > 20);
  const { receipt } = message;
  expect(await queue.call("ack", { receipts: [receipt, receipt, "junk"] })).toEqual({
    done: 1,
    stale: [receipt, "junk"],
  });
  await queue.settle("ack", await queue.receive());
  expect(await queue.call("get")).toMatchObject({ ready: 0, inFlight: 0, oldestAgeMs: 0, bytes: 0 });
});

both("higher priority goes first, but not ahead of its own key", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await queue.send(
    ...[
      { value: "low", priority: -1 },
      { value: "a1", key: "a" },
      { value: "a2", key: "a", priority: 9 },
    ],
    ...[{ value: "plain" }, { value: "high", priority: 5 }, { value: "later", priority: 9, delayMs: 600_000 }],
  );
  expect(valuesOf(await queue.peek("ready", 2))).toEqual(["a2", "high", "a1", "plain", "low"]);
  expect(await queue.peek("delayed")).toMatchObject([{ value: "later", until: expect.any(Number) }]);
  expect(valuesOf(await queue.receive())).toEqual(["high", "a1", "plain", "low"]);
  expect((await queue.peek("inFlight")).map((message) => "receipt" in message)).toEqual([false, false, false, false]);
});

both("no later message of a key overtakes one that is held, extended, nacked or lapsed", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  const next = (more) => queue.receive({ wait: "20s", ...more });
  await queue.send({ value: 1, key: "k", delayMs: 30 }, { value: 2, key: "k" });
  const first = await next();
  await queue.send({ value: 3, key: "k", priority: 1 });
  await queue.settle("extend", first, { visibilityMs: 60_000 });
  expect(await queue.receive()).toEqual([]);
  await queue.settle("nack", first, { delayMs: 30 });
  const second = await next({ visibilityMs: 30 });
  const third = await next();
  expect([first, second, third]).toMatchObject([1, 2, 3].map((attempts) => [{ value: 1, attempts }]));
  for (const how of ["ack", "nack"]) expect((await queue.settle(how, second)).done).toBe(0);
  expect((await queue.settle("extend", first, { visibilityMs: 0 })).done).toBe(0);
  await queue.settle("ack", third);
  expect(valuesOf(await queue.receive())).toEqual([2]);
});

both("a receipt that has timed out is good until its message is given out again", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await queue.send({ value: 1 }, { value: 2 });
  const [one, two] = await queue.receive({ visibilityMs: 1 });
  await queue.reaches({ ready: 2 });
  expect((await queue.settle("ack", [one])).done).toBe(1);
  expect((await queue.settle("extend", [two], { visibilityMs: 60_000 })).done).toBe(1);
  expect(await queue.call("get")).toMatchObject({ ready: 0, inFlight: 1 });
});

both("a last attempt that fails leaves it dead, until it is redriven or purged", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await queue.call("put", { maxAttempts: 2, backoffMs: 0 });
  await queue.send({ value: "nacked", key: "k" }, { value: "x".repeat(5000) }, { value: "next", key: "k" });
  await queue.settle("nack", await queue.receive(), { unattempted: true });
  await queue.settle("nack", await queue.receive(), { error: "first" });
  const [nacked, lapsing] = await queue.receive();
  await queue.settle("nack", [nacked], { error: "last\n\0" });
  await queue.settle("extend", [lapsing], { visibilityMs: 0 });
  await queue.reaches({ dead: 2, ready: 1 });
  expect((await queue.settle("ack", [lapsing])).done).toBe(0);
  expect(await queue.peek("dead", 1)).toMatchObject([
    { id: 1, attempts: 2, error: "last\n\0" },
    { id: 2, value: lapsing.value, error: expect.stringContaining("timed out") },
  ]);
  expect(await queue.call("redrive", { ids: [1, 1, 3, 99] })).toEqual({ count: 1, hasMore: false });
  const again = await queue.receive();
  expect(again).toMatchObject([{ id: 1, attempts: 1, redrives: 1, sentAt: nacked.sentAt }]);
  await queue.settle("nack", again, { dead: true });
  expect(await queue.call("purge", { state: "dead" })).toEqual({ count: 2, hasMore: false });
  expect(await queue.call("get")).toMatchObject({ ready: 1, dead: 0 });
});

both("past maxMessages a send is refused whole", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  await queue.call("put", { maxMessages: 2 });
  await queue.send({ value: 1 });
  const messages = [{ value: 2 }, { value: 3 }];
  const error = await api.refused("quota_exceeded", "queue/send", { ...queue.named, messages });
  expect(error).toMatchObject({ quota: "maxMessages", limit: 2 });
  expect(await queue.send({ value: 2 })).toEqual([2]);
});

once("purging and redriving go a slice at a time", async ({ api, namespace }) => {
  const queue = queueOf(api, namespace);
  for (const _ of [1, 2]) {
    await queue.send(...Array.from({ length: 600 }, (_, value) => ({ value })));
    await queue.settle("nack", await queue.receive({ count: 1000 }), { dead: true });
  }
  for (const method of ["redrive", "purge"]) {
    expect(await queue.call(method)).toEqual({ count: 1000, hasMore: true });
    expect(await queue.call(method)).toEqual({ count: 200, hasMore: false });
  }
});

both("a repeated receive gets the same deliveries, and they are not stored again", async (fixture) => {
  const { api, tenant, namespace } = fixture;
  const queue = queueOf(api, namespace);
  // Remembering the values would soon use up what this allows for answers.
  await api.call("tenant/put", { id: tenant, maxBytes: 1_500_000 });
  await queue.call("put", { maxAttempts: 100 });
  const early = queue.receive({ requestId: `${tenant}-0`, wait: "20s" });
  await queue.send({ value: "x".repeat(1_000_000) });
  for (let round = 0; round < 10; round++) {
    const options = { requestId: `${tenant}-${round}` };
    const first = await (round === 0 ? early : queue.receive(options));
    expect(first).toHaveLength(1);
    expect(await queue.receive(options)).toEqual(first);
    await queue.settle("nack", first, { delayMs: 0 });
  }
  await api.refused("conflict", "queue/receive", { ...queue.named, count: 3, requestId: `${tenant}-1` });
});

both("bad input is refused by name", async ({ api, namespace }) => {
  const named = { namespace, name: "jobs" };
  for (const [code, method, params, words] of [
    ["invalid_request", "send", { messages: [] }, "must not be empty"],
    ["invalid_request", "send", { messages: [{ value: 1, delayMs: -1 }] }, "messages[0].delayMs"],
    ["invalid_request", "send", { messages: [{ value: 1, priority: 2 ** 31 }] }, "priority must be at most"],
    ["too_large", "send", { messages: Array(1001).fill({ value: 1 }) }, "1000 messages"],
    ["invalid_request", "receive", { count: 0 }, "count must be at least 1"],
    ["invalid_request", "receive", { wait: "2m" }, "up to 60s"],
    ["invalid_request", "ack", { receipts: [1] }, "receipts[0] must be text"],
    ["invalid_request", "nack", { receipts: [], error: "x".repeat(5000) }, "4096 bytes"],
    ["invalid_request", "extend", { receipts: [] }, "visibilityMs is required"],
    ["invalid_request", "peek", { state: "lost" }, "ready, delayed, inFlight, dead"],
    ["invalid_request", "peek", { start: "x" }, "nextKey"],
    ["invalid_request", "put", { maxAttempts: 0 }, "maxAttempts"],
    ["not_found", "purge", {}, 'no queue "jobs"'],
  ])
    expect((await api.refused(code, `queue/${method}`, { ...named, ...params })).message).toContain(words);
});

once("a nack's error is cut where the quota has no room for it", async ({ api, tenant, namespace }) => {
  const queue = queueOf(api, namespace);
  const error = "é\n".repeat(1000);
  await queue.send({ value: 1 }, { value: 2 }, { value: 3 });
  await api.call("tenant/put", { id: tenant, maxBytes: 5000 });
  const [first, ...rest] = await queue.receive();
  await queue.settle("nack", [first], { error, dead: true });
  expect((await queue.settle("nack", rest, { error, dead: true })).done).toBe(2);
  const cut = `${"é\n".repeat(30)}é…`;
  expect((await queue.peek("dead")).map((message) => message.error)).toEqual([error, cut, cut]);
});
