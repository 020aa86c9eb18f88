/** `work`, on a real cluster whose leader is killed in the last test. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { z } from "zod";
import {
  ConcordanceClient,
  DeadMessageError,
  DeliveryLostError,
  RawJson,
  UnattemptedError,
} from "../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../support/local-cluster.ts";
import { failure, take } from "./scripted-node.ts";

let cluster: LocalCluster;
let client: ConcordanceClient;
const connect = (options = {}) => new ConcordanceClient({ urls: cluster.urls, token: API_KEY, ...options });
beforeAll(async () => {
  cluster = await LocalCluster.start(3);
  client = connect({ timeoutMs: 60_000 });
});
afterAll(async () => {
  await client?.close();
  await cluster?.stop();
});

const NS = "tenant:acme/work";
const send = (name, values) =>
  client.queues.send(
    NS,
    name,
    values.map((value) => ({ value })),
  );
const counts = (name) => client.queues.get(NS, name);
const peek = async (name, state) => (await client.queues.peek(NS, name, { state })).items;
const emptied = (name) =>
  until(`${name} to be emptied`, async () => {
    const { ready, delayed, inFlight } = await counts(name);
    return ready + delayed + inFlight === 0;
  });

/** A client that notes the calls that were answered, and lets `after` lose an answer by throwing. */
function spied(after = (_call) => {}) {
  const calls = [];
  const own = connect({
    fetch: async (url, init) => {
      const response = await fetch(url, init);
      const call = { route: new URL(url).pathname.split("/").at(-1), ...JSON.parse(init.body ?? "{}") };
      calls.push(call);
      await after(call);
      init.signal.throwIfAborted();
      return response;
    },
  });
  return {
    own,
    receiptsOf: (route) => calls.filter((call) => call.route === route).map(({ receipts }) => receipts.length),
  };
}

test.concurrent("it takes only what it has slots for, extends and acknowledges in groups, and drains when its client closes", async () => {
  await client.queues.put(NS, "slots", { visibilityMs: 2100 });
  await send("slots", [1, 2, 3, 4, 5]);
  const { own, receiptsOf } = spied();
  const [gate, started] = [Promise.withResolvers(), []];
  const handler = async ({ value }, signal) => {
    started.push(signal);
    await gate.promise;
    return value;
  };
  own.work(NS, "slots", handler, { concurrency: 3 });
  await until("more than one delivery's time to pass", () => receiptsOf("extend").length >= 4);
  expect(await counts("slots")).toMatchObject({ inFlight: 3, ready: 2 });
  const closing = own.close();
  expect((await own.whoami()).type).toBe("admin");
  gate.resolve();
  await closing;
  expect(started.map(({ aborted }) => aborted)).toEqual([false, false, false]);
  expect([Math.max(...receiptsOf("extend")), receiptsOf("ack")]).toEqual([3, [3]]);
  expect(await peek("slots", "ready")).toMatchObject([4, 5].map((value) => ({ value, attempts: 0 })));
  expect((await failure(own.whoami())).name).toBe("AbortError");
});

test.concurrent("what a handler throws decides whether its message is retried, dead or given back", async () => {
  await client.queues.put(NS, "throws", { maxAttempts: 2, backoffMs: 0 });
  await send("throws", ["fails", "hopeless", "later", 4]);
  const [seen, reported] = [{ fails: [], hopeless: [], later: [] }, []];
  const handler = ({ value, attempts }) => {
    seen[value].push(attempts);
    if (value === "fails") throw new Error(`\ud800${"é".repeat(5000)}`);
    if (value === "hopeless") throw new DeadMessageError("no such order");
    if (seen.later.length < 4) throw new UnattemptedError();
  };
  const onError = (_, message) => reported.push(message.id);
  await using _worker = client.queues.work(NS, "throws", handler, { concurrency: 4, schema: z.string(), onError });
  await emptied("throws");
  expect(seen).toEqual({ fails: [1, 2], hopeless: [1], later: [1, 1, 1, 1] });
  expect(reported.sort()).toEqual([1, 1, 2, 4, 4]);
  expect((await peek("throws", "dead")).map(({ error }) => error)).toEqual([
    `\ufffd${"é".repeat(2046)}`,
    "no such order",
    expect.stringContaining("string"),
  ]);
});

test.concurrent("a handler's signal fires when its message is taken away, or cannot be extended in time", async () => {
  let isCut = false;
  const { own } = spied(({ route }) => (isCut && route === "extend" ? Promise.reject(new Error("cut")) : undefined));
  const [reasons, errors] = [[], []];
  const handler = async ({ value }, signal) => {
    const lost = new Promise((resolve) => signal.addEventListener("abort", resolve));
    if (value.text === "1.0") await client.queues.purge(NS, "lost");
    else isCut = true;
    await lost;
    reasons.push(signal.reason);
  };
  own.work(NS, "lost", handler, { visibilityMs: 2100, schema: RawJson, onError: (error) => errors.push(error.code) });
  for (const text of ["1.0", "2.0"]) {
    await send("lost", [new RawJson(text)]);
    await until("the signal", () => reasons.length === Number(text));
  }
  await own.close();
  expect(reasons[0]).toBeInstanceOf(DeliveryLostError);
  expect(reasons.map(({ message }) => message)).toEqual([
    expect.stringContaining("settled"),
    expect.stringContaining("in time"),
  ]);
  expect(errors).toContain("outcome_unknown");
  expect(await counts("lost")).toMatchObject({ ready: 0, inFlight: 0 });
});

test.concurrent("a receive whose answer is lost costs no attempt, whether the worker goes on or closes just then", async () => {
  for (const closes of [false, true]) {
    const [name, stop, attempts] = [`race-${closes}`, new AbortController(), []];
    let receives = 0;
    const { own } = spied(({ route }) => {
      if (route !== "receive" || ++receives > 1) return;
      if (closes) stop.abort();
      else throw new Error("lost");
    });
    await send(name, [1]);
    const worker = own.work(NS, name, (message) => attempts.push(message.attempts), { signal: stop.signal });
    await (closes ? worker.closed : emptied(name));
    await own.close();
    expect(attempts).toEqual(closes ? [] : [1]);
    expect(await peek(name, "ready")).toMatchObject(closes ? [{ attempts: 0 }] : []);
  }
});

test.concurrent("a revoked token stops the worker with that error, and bad options are refused at once", async () => {
  const { id, token } = await client.tokens.create({ tenant: "acme", access: "write" });
  using own = connect({ token });
  const errors = [];
  await send("revoked", [1]);
  const worker = own.work(NS, "revoked", () => client.tokens.revoke(id), { onError: ({ code }) => errors.push(code) });
  expect((await failure(worker.closed)).code).toBe("unauthorized");
  expect(errors).toEqual(["unauthorized"]);
  for (const options of [{ concurrency: 0 }, { visibilityMs: 30 }, { concurency: 2 }])
    expect(() => client.work(NS, "revoked", () => {}, options)).toThrow(Object.keys(options)[0]);
});

test("through the leader's death, each order is booked once and a follower sees each event once and in order", async () => {
  const leader = await cluster.leader();
  const orders = Array.from({ length: 60 }, (_, order) => order);
  await client.queues.put(NS, "orders", { visibilityMs: 2000, maxAttempts: 100, backoffMs: 0 });
  await send("orders", orders);
  await using own = connect({ urls: [leader.url, ...cluster.urls] });
  const followed = take(own.streams.follow(NS, "events"), orders.length);
  let killed = false;
  const book = async ({ value, receipt }) => {
    const booking = own.batch([
      { op: "increment", namespace: NS, key: "booked" },
      { op: "append", namespace: NS, name: "events", records: [{ value }] },
      { op: "ack", namespace: NS, name: "orders", receipts: [receipt] },
    ]);
    const kills = value === 20 && !killed;
    killed ||= kills;
    await Promise.all([booking, kills && leader.kill()]);
  };
  own.work(NS, "orders", book, { concurrency: 6, onError: () => {} });
  const events = await followed;
  await emptied("orders");
  expect(killed).toBe(true);
  expect(events.map(({ offset }) => offset - 1)).toEqual(orders);
  expect(events.map(({ value }) => value).sort((a, b) => a - b)).toEqual(orders);
  expect((await client.get(NS, "booked")).value).toBe(orders.length);
});
