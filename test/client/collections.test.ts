/** The client's methods for streams, queues and series, on one real node. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { z } from "zod";
import { ConcordanceClient, HistoryGoneError, RawJson } from "../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../support/local-cluster.ts";
import { answer, failure, hang, refuse, ScriptedNode, take } from "./scripted-node.ts";

let cluster: LocalCluster;
let client: ConcordanceClient;
const connect = (options = {}) => new ConcordanceClient({ urls: cluster.urls, token: API_KEY, ...options });
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
  client = connect();
});
afterAll(async () => {
  client?.close();
  await cluster?.stop();
});

const NS = "tenant:acme/c";
const values = (count) => Array.from({ length: count }, (_, value) => ({ value }));
const pluck = async (items, field) => (await Array.fromAsync(items)).map((item) => item[field]);

test.each(["streams", "queues", "series"])("%s are put, listed in pages and deleted", async (kind) => {
  const [methods, ns, names] = [client[kind], `tenant:${kind}/a`, ["50% é?#", "b", "c"]];
  for (const name of names) await methods.put(ns, name, { actor: "me" });
  expect(await methods.get(ns, names[0])).toMatchObject({ name: names[0], updatedBy: "me" });
  expect(await pluck(methods.list(ns, { limit: 2 }), "name")).toEqual(names);
  expect(await pluck(methods.list(undefined, { tenant: kind, limit: 1 }), "name")).toEqual(names);
  expect(await methods.delete(ns, "b")).toEqual({ deleted: true });
  expect(await methods.get(ns, "b")).toBeNull();
});

test("values stay exact, a schema checks them both ways, and a header named value stays text", async () => {
  const items = [{ value: new RawJson("1.20"), headers: { value: "x" } }, { value: 2n ** 64n }];
  await client.streams.append(NS, "exact", items);
  await client.queues.send(NS, "exact", items);
  const raw = [{ value: { text: "1.20" }, headers: { value: "x" } }, { value: { text: "18446744073709551616" } }];
  expect((await client.streams.read(NS, "exact", { schema: RawJson })).records).toMatchObject(raw);
  expect((await client.queues.peek(NS, "exact", { schema: RawJson })).items).toMatchObject(raw);
  expect(await pluck((await client.queues.receive(NS, "exact", { count: 2 })).messages, "value")).toEqual([
    1.2,
    2n ** 64n,
  ]);
  const schema = z.string();
  expect(await failure(client.streams.read(NS, "exact", { schema }))).toBeInstanceOf(z.ZodError);
  expect(await failure(client.queues.send(NS, "exact", values(1), { schema }))).toBeInstanceOf(z.ZodError);
  await client.series.record(NS, "exact", [{ value: 1e20, timestamp: 1.7e12, tags: { a: "b" } }]);
  expect(await client.series.query(NS, "exact")).toEqual({ series: [{ tags: { a: "b" }, points: [[1.7e12, 1e20]] }] });
});

test("records, messages, redrive and purge go through every page and slice", async () => {
  await client.streams.append(NS, "long", values(5));
  expect(await pluck(client.streams.records(NS, "long", { since: 0, limit: 2 }), "offset")).toEqual([1, 2, 3, 4, 5]);
  const kill = async () => {
    for (let round = 0; round < 2; round++) {
      const { messages } = await client.queues.receive(NS, "long", { count: 600 });
      await client.queues.nack(NS, "long", await pluck(messages, "receipt"), { dead: true });
    }
  };
  for (let round = 0; round < 2; round++) await client.queues.send(NS, "long", values(600));
  await kill();
  const ids = await pluck(client.queues.messages(NS, "long", { state: "dead" }), "id");
  expect(await client.queues.redrive(NS, "long", { ids: [] })).toEqual({ count: 0 });
  expect(await client.queues.redrive(NS, "long", { ids })).toEqual({ count: 1200 });
  await kill();
  expect(await client.queues.redrive(NS, "long")).toEqual({ count: 1200 });
  expect(await client.queues.purge(NS, "long")).toEqual({ count: 1200 });
});

test("a batch appends, sends, acknowledges and records, and a stale receipt fails it", async () => {
  const place = { namespace: NS, name: "batch" };
  await client.queues.send(NS, "batch", values(1));
  const [{ receipt }] = (await client.queues.receive(NS, "batch")).messages;
  expect(await client.queues.extend(NS, "batch", [receipt], { visibilityMs: 60_000 })).toEqual({ done: 1, stale: [] });
  const run = () =>
    client.batch([
      { op: "append", ...place, records: values(2) },
      { op: "send", ...place, messages: values(1) },
      { op: "record", ...place, points: values(3) },
      { op: "ack", ...place, receipts: [receipt] },
    ]);
  expect((await run()).results).toEqual([{ first: 1, last: 2 }, { ids: [2] }, { count: 3 }, { done: 1, stale: [] }]);
  expect(await failure(run())).toMatchObject({ code: "conflict", details: { receipt } });
  expect(await client.queues.ack(NS, "batch", [receipt])).toEqual({ done: 0, stale: [receipt] });
});

test("a follower waits for its stream, reads no further than it is asked, and is told of a trim or a deletion", async () => {
  let connected = false;
  const slow = client.streams.follow(NS, "tail", { limit: 2, onConnection: (is) => (connected = is) });
  const first = take({ [Symbol.asyncIterator]: () => ({ next: () => slow.next() }) }, 2);
  await until("the follower to start", () => connected);
  await client.streams.append(NS, "tail", values(6));
  expect(await pluck(await first, "offset")).toEqual([1, 2]);
  await client.streams.trim(NS, "tail", { through: 4 });
  const gone = await failure(slow.next());
  expect([gone instanceof HistoryGoneError, gone.oldestOffset]).toEqual([true, 5]);

  const current = client.streams.follow(NS, "tail", { after: 5 });
  expect((await current.next()).value.offset).toBe(6);
  await client.streams.delete(NS, "tail");
  expect((await failure(current.next())).code).toBe("not_found");
});

test.each([undefined, 1e12])("a follower from %p is told of records dropped as its stream began", async (since) => {
  const name = `short-${since}`;
  let isPlaced = false;
  using watched = connect({
    fetch: (url, init) => {
      isPlaced ||= String(url).includes("after=");
      return fetch(url, init);
    },
  });
  const first = failure(watched.streams.follow(NS, name, { since }).next());
  await until("the follower to know its place", () => isPlaced);
  await client.streams.put(NS, name, { maxRecords: 2 });
  await client.streams.append(NS, name, values(5));
  expect(await first).toMatchObject({ code: "history_gone", oldestOffset: 4 });
});

test("a follower from a time that lies ahead passes over the records before it", async () => {
  const since = Date.now() + 300;
  const first = client.streams.follow(NS, "ahead", { since: new Date(since).toISOString() }).next();
  await until("a record", async () => {
    await client.streams.append(NS, "ahead", values(1));
    return Bun.peek.status(first) !== "pending";
  });
  expect((await first).value).toEqual((await client.streams.read(NS, "ahead", { since })).records[0]);
});

test("a value that does not fit the schema takes no other with it", async () => {
  const [items, schema] = [["a", 1, "b"].map((value) => ({ value })), z.string()];
  await client.queues.put(NS, "mixed", { maxAttempts: 1 });
  await client.queues.send(NS, "mixed", items);
  expect(await failure(client.queues.receive(NS, "mixed", { count: 3, schema }))).toBeInstanceOf(z.ZodError);
  expect(await pluck((await client.queues.receive(NS, "mixed", { count: 3, schema })).messages, "value")).toEqual([
    "a",
    "b",
  ]);
  const dead = [{ value: 1, error: expect.stringContaining("expected string") }];
  expect((await client.queues.peek(NS, "mixed", { state: "dead" })).items).toMatchObject(dead);

  await client.streams.append(NS, "mixed", items);
  for (const how of ["records", "follow"]) {
    const records = client.streams[how](NS, "mixed", { schema });
    expect((await records.next()).value.value).toBe("a");
    expect(await failure(records.next())).toBeInstanceOf(z.ZodError);
  }
});

test("a receive that succeeds just as its client is closed gives its messages back unattempted", async () => {
  let closing: unknown;
  const racing = connect({
    fetch: async (url, init) => {
      const response = await fetch(url, init);
      closing ??= racing.close();
      init.signal.throwIfAborted();
      return response;
    },
  });
  await client.queues.send(NS, "closing", values(2));
  expect((await failure(racing.queues.receive(NS, "closing", { count: 2, wait: 5000 }))).name).toBe("AbortError");
  await closing;
  expect(await pluck(client.queues.messages(NS, "closing"), "attempts")).toEqual([0, 0]);
});

test("a follower ends with its signal's reason, or quietly with its client", async () => {
  const [own, stop] = [connect(), new AbortController()];
  const aborted = failure(own.streams.follow(NS, "none", { signal: stop.signal }).next());
  const closed = own.streams.follow(NS, "none").next();
  stop.abort("enough");
  expect(await aborted).toBe("enough");
  own.close();
  expect((await closed).done).toBe(true);
});

test("more waiting receives than the runtime has connections hold up no other call, and all get their message", async () => {
  let [started, waiting, most] = [0, 0, 0];
  using crowded = connect({
    fetch: async (url, init) => {
      const waits = JSON.parse(init.body ?? "{}").wait > 1;
      started++;
      waiting += Number(waits);
      most = Math.max(most, waiting);
      return await fetch(url, init).finally(() => (waiting -= Number(waits)));
    },
  });
  const receives = Array.from({ length: 270 }, () => crowded.queues.receive(NS, "crowded", { wait: "50s" }));
  await until("all to be sent", () => started >= 270);
  await crowded.queues.send(NS, "crowded", values(270));
  expect(new Set((await Promise.all(receives)).map(({ messages }) => messages[0].id)).size).toBe(270);
  expect(most).toBeLessThan(256);
});

test("a receive that is cancelled just as it succeeds gives its messages back unattempted", async () => {
  const stop = new AbortController();
  using racing = connect({
    fetch: async (url, init) => {
      const response = await fetch(url, init);
      stop.abort("too late");
      init.signal.throwIfAborted();
      return response;
    },
  });
  await client.queues.send(NS, "race", values(2));
  expect(await failure(racing.queues.receive(NS, "race", { count: 2, wait: 5000, signal: stop.signal }))).toBe(
    "too late",
  );
  expect(await pluck(client.queues.messages(NS, "race"), "attempts")).toEqual([0, 0]);
});

test("a receive is retried under its request id with what is left of its wait, and a query is retried as a read", async () => {
  const late = () => Bun.sleep(20).then(refuse(503, "outcome_unknown"));
  using node = new ScriptedNode(late, answer({ messages: [] }), hang, answer({ series: [] }));
  using scripted = connect({ urls: node.url });
  await scripted.queues.receive(NS, "q", { wait: "30s" });
  await scripted.series.query(NS, "s", { attemptTimeoutMs: 200 });
  const [first, second, , query] = node.requests;
  expect([second.id, second.url.search]).toEqual([first.id, "?forward=true"]);
  expect(JSON.parse(second.body).wait).toBeWithin(1, 29_990);
  expect([query.id, query.url.search]).toEqual([null, ""]);
});

test("a stale receipt or a wrong ifLast settles an attempt whose outcome was unknown", async () => {
  for (const details of [{ receipt: "1.a" }, { lastOffset: 3 }]) {
    using node = new ScriptedNode(refuse(503, "outcome_unknown"), refuse(409, "conflict", details));
    using scripted = connect({ urls: node.url });
    expect((await failure(scripted.batch([]))).code).toBe("conflict");
  }
});
