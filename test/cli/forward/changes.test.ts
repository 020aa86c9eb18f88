import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { forwarding } from "./fixture.ts";

const scenario = forwarding();
const changesAt = (hook) =>
  hook.bodies.map((body) => JSON.parse(body)).map(({ op, key, value }) => `${op} ${key} ${value ?? "-"}`);
const started = ({ printed }) => until("it to start", () => printed.err.includes("Delivering"));

scenario("restarts and a second forwarder lose and repeat no change", async ({ queue, endpoint, client }) => {
  const hook = endpoint();
  const set = (value) => client.call("kv/set", { namespace: queue.namespace, key: "a", value });
  const start = () => queue.forward(hook.url, ["--changes", "--snapshot"]);
  await set(0);
  const both = [start(), start()];
  await Promise.all(both.map(started));
  await set(1);
  await queue.settled();
  expect(await Promise.all(both.map(({ stop }) => stop()))).toEqual([0, 0]);

  await queue.put({ maxAttempts: 77, source: { stream: "out" } });
  const { capture } = await queue.call("stream/get");
  await queue.call("stream/put", { capture, maxRecords: 99 });
  await set(2);
  await client.call("kv/delete", { namespace: queue.namespace, key: "a" });
  start();
  await queue.settled();
  expect(changesAt(hook)).toEqual(["set a 0", "set a 1", "set a 2", "delete a -"]);
  expect(await queue.call("queue/get")).toMatchObject({ maxAttempts: 77 });
  expect(await queue.call("stream/get")).toMatchObject({ maxRecords: 99, maxAgeMs: null });
});

scenario("a tenant's changes under a prefix are kept until they are delivered", async ({ queue, endpoint, client }) => {
  const hook = endpoint(() => 503);
  const set = (key) => client.call("kv/set", { namespace: `tenant:${queue.tenant}/other`, key, value: 1 });
  await set("flags/earlier");
  const flags = ["--changes", "--capture", `tenant:${queue.tenant}`, "--prefix", "flags/", "--keep", "100ms"];
  await started(queue.forward(hook.url, flags));
  await set("limits/a");
  await set("flags/a");
  await until("retries", () => hook.requests.length >= 3);
  expect(await queue.call("stream/get")).toMatchObject({ records: 1 });
  hook.answer = () => 204;
  await until("the stream to let go", async () => (await queue.call("stream/get")).records === 0);
  expect(new Set(changesAt(hook))).toEqual(new Set(["set flags/a 1"]));
});

scenario("a stream or queue that is something else is left alone", async ({ otherQueue, endpoint }) => {
  const { url } = endpoint();
  for (const [made, missing, settings, cause] of [
    ["queue", "stream", () => ({}), "without the stream out as its source"],
    ["stream", "queue", () => ({}), "captures no keys"],
    ["stream", "queue", (namespace) => ({ capture: { namespace, prefix: "x" } }), 'start with "x"'],
  ]) {
    const queue = otherQueue();
    const before = await queue.call(`${made}/put`, settings(queue.namespace));
    const { exited, printed } = queue.forward(url, ["--changes"]);
    expect([await exited, printed.err]).toEqual([4, expect.stringContaining(cause)]);
    expect(await queue.call(`${made}/get`)).toEqual(before);
    expect(await queue.call(`${missing}/get`).catch(({ code }) => code)).toBe("not_found");
  }
});

scenario("a snapshot is delivered whole, however short --keep is, after a start that failed", async (context) => {
  const { queue, endpoint, client } = context;
  const hook = endpoint();
  const operations = Array.from({ length: 600 }, (_, at) => ({ op: "set", key: `k${at}`, value: at }));
  await client.call("kv/batch", { operations: operations.map((each) => ({ ...each, namespace: queue.namespace })) });
  const start = () => queue.forward(hook.url, ["--changes", "--snapshot", "--keep", "1ms"]);
  const { usage } = await client.call("tenant/get", { id: queue.tenant });
  for (const quota of [{ maxKeys: 601 }, { maxBytes: usage.bytes + 100 }]) {
    await client.call("tenant/put", { id: queue.tenant, ...quota });
    expect(await start().exited).toBe(1);
  }
  await client.call("tenant/put", { id: queue.tenant });
  await started(start());
  await queue.settled();
  expect(changesAt(hook).sort()).toEqual(operations.map(({ key, value }) => `set ${key} ${value}`).sort());
});
