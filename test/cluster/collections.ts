/** As `everything.ts`, for the streams, queues and series that release 1.0.0 lacks. */
import { expect } from "bun:test";
import { call, eventually } from "./operator.ts";

const FIFTY_YEARS_MS = 50 * 365 * 24 * 3_600_000;

function placesOf(tenant) {
  const namespace = `tenant:${tenant}/things`;
  const pathOf = (kind, name) => `/${kind}/${encodeURIComponent(namespace)}/${name}`;
  const [stream, queue, series] = ["streams", "queues", "series"].map((kind) => pathOf(kind, "kept"));
  return { namespace, stream, queue, series, pathOf };
}

/** Uses every command that a client can send. Returns what `expectCollections` needs, as JSON. */
export async function storeCollections(node, tenant) {
  const { namespace, stream, queue, series, pathOf } = placesOf(tenant);
  const post = (route, body = {}) => call(node, "POST", route, body);
  const receive = async () => ({ receipts: [(await post(`${queue}/receive`)).messages[0].receipt] });
  const [named, items] = [{ namespace, name: "kept" }, [{ value: "Grüße 🌍", key: "k", headers: { a: "b" } }]];
  await call(node, "PUT", stream, { capture: { namespace, snapshot: true }, maxAgeMs: FIFTY_YEARS_MS });
  await post(`${stream}/append`, { records: [{ value: "trimmed" }, ...items] });
  await post(`${stream}/trim`, { through: 1 });
  await call(node, "PUT", queue, { source: { stream: "kept" }, visibilityMs: FIFTY_YEARS_MS });
  const messages = ["purged", "dead", "acked", "held"].map((value, at) => ({ value, priority: 9 - at }));
  await post(`${queue}/send`, { messages: [...messages, { value: "x".repeat(2000), delayMs: FIFTY_YEARS_MS }] });
  await post(`${queue}/nack`, { ...(await receive()), dead: true });
  await post(`${queue}/purge`, { state: "dead" });
  await post(`${queue}/nack`, { ...(await receive()), dead: true });
  await post(`${queue}/redrive`);
  await post(`${queue}/nack`, { ...(await receive()), dead: true, error: "why" });
  await post(`${queue}/ack`, await receive());
  const held = await receive();
  await post(`${queue}/extend`, { ...held, visibilityMs: FIFTY_YEARS_MS });
  await call(node, "PUT", series, { maxTagSets: 5 });
  await post(`${series}/record`, { points: [{ value: 0.1, timestamp: 1_700_000_000_000, tags: { a: "b" } }] });
  const operations = [
    { op: "set", namespace, key: "captured", value: 1 },
    { op: "record", ...named, points: [{ value: -1e300 }] },
    { op: "append", namespace, name: "gone", records: items },
    { op: "send", namespace, name: "gone", messages: items },
    { op: "record", namespace, name: "gone", points: [{ value: 1 }] },
  ];
  await post("/batch", { operations });
  for (const kind of ["streams", "queues", "series"]) await call(node, "DELETE", pathOf(kind, "gone"));
  await eventually("the queue to have the change", async () => (await call(node, "GET", queue)).ready === 2);

  const answers = {};
  const peeks = ["ready", "dead"].map((state) => `${queue}/messages?state=${state}`);
  for (const route of [stream, `${stream}/records`, queue, ...peeks, series, `/tenants/${tenant}`]) {
    const { oldestAgeMs: _, ...answer } = await call(node, "GET", route);
    answers[route] = answer;
  }
  expect(answers[queue]).toMatchObject({ ready: 2, delayed: 1, inFlight: 1, dead: 1 });
  return { tenant, answers, held, points: await post(`${series}/query`) };
}

/** It changes a key and the collections, so call it once. */
export async function expectCollections(node, { tenant, answers, held, points }) {
  const { namespace, stream, queue, series, pathOf } = placesOf(tenant);
  const post = (route, body = {}) => call(node, "POST", route, body);
  for (const [route, answer] of Object.entries(answers)) expect(await call(node, "GET", route)).toMatchObject(answer);
  expect(await post(`${series}/query`)).toEqual(points);
  expect((await call(node, "GET", `${queue}/messages?state=delayed`)).items[0].value).toHaveLength(2000);
  expect(await post(`${queue}/ack`, held)).toEqual({ done: 1, stale: [] });
  await post("/increment", { namespace, key: "captured" });
  expect((await call(node, "GET", stream)).lastOffset).toBe(answers[stream].lastOffset + 1);
  expect((await call(node, "GET", queue)).ready).toBe(3);
  expect((await post(`${pathOf("streams", "gone")}/append`, { records: [{ value: 1 }] })).first).toBe(2);
  expect((await post(`${pathOf("queues", "gone")}/send`, { messages: [{ value: 1 }] })).ids).toEqual([2]);
}
