/** Time series through the API. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";
import { many } from "./machine.ts";

const { both, once } = suite();
const HOUR = 3_600_000;
/** On the hour, a day ago. */
const T = Math.floor(Date.now() / HOUR) * HOUR - 24 * HOUR;

function seriesOf({ api, namespace }, name = "cpu") {
  const named = { namespace, name };
  return {
    named,
    put: (settings) => api.call("series/put", { ...named, ...settings }),
    get: () => api.call("series/get", named),
    record: (points, more) => api.call("series/record", { ...named, points, ...more }),
    query: async (question) => (await api.call("series/query", { ...named, ...question })).series,
    refused: (code, method, params) => api.refused(code, `series/${method}`, { ...named, ...params }),
  };
}

const at = (ms, value, tags) => ({ timestamp: T + ms, value, tags });
const valuesOf = ({ points }) => points.map(([, value]) => value);

both("a series is made by put or by its first points, and is shown, listed and deleted", async (fixture) => {
  const { api, namespace } = fixture;
  const [cpu, disk] = [seriesOf(fixture), seriesOf(fixture, "disk")];
  await cpu.refused("not_found", "get");
  await cpu.refused("not_found", "query");
  expect(await disk.put({ maxAgeMs: HOUR, maxTagSets: 5, actor: "ada" })).toEqual({
    ...{ ...disk.named, updatedBy: "ada", updatedAt: expect.any(Number), maxAgeMs: HOUR, maxTagSets: 5 },
    ...{ points: 0, tagSets: 0, bytes: 0, from: null, to: null },
  });
  expect(await disk.query()).toEqual([]);
  expect(await disk.put({})).toMatchObject({ maxAgeMs: null, maxTagSets: 10_000, updatedBy: "api" });
  const { seq } = await api.call("kv/seq");
  expect(await cpu.record([at(5, 1), at(9, 2, { a: "b" })])).toEqual({ count: 2 });
  expect(await api.call("kv/seq")).toEqual({ seq });
  expect(await cpu.get()).toMatchObject({ maxAgeMs: null, points: 2, tagSets: 2, from: T + 5, to: T + 9 });
  expect((await api.call("series/list", { namespace })).items).toEqual([await cpu.get(), await disk.get()]);
  expect(await api.call("series/delete", cpu.named)).toEqual({ deleted: true });
  await cpu.refused("not_found", "query");
});

both("points come in any order, and one with the same tags and time replaces the other", async (fixture) => {
  const cpu = seriesOf(fixture);
  await cpu.record([
    at(3, 3, { a: "1", b: "2" }),
    at(1, 0, { b: "2", a: "1" }),
    at(1, 1, { a: "1", b: "2" }),
    at(1, 7),
  ]);
  const timestamp = new Date(T + 3).toISOString();
  await cpu.record([at(2, 2, { b: "2", a: "1" }), { timestamp, value: 4, tags: { b: "2", a: "1" } }, at(1, 8, {})]);
  expect(await cpu.query()).toEqual([
    { tags: { a: "1", b: "2" }, points: many(3, (ms) => [T + ms + 1, 2 ** ms]) },
    { tags: {}, points: [[T + 1, 8]] },
  ]);
  expect((await cpu.query({ from: T + 2, to: timestamp })).map(valuesOf)).toEqual([[2]]);
  expect(await cpu.query({ from: T + 2, to: T + 2 })).toEqual([]);
  expect(await cpu.get()).toMatchObject({ points: 4, tagSets: 2 });
});

both("points without a time take the cluster's, and are all kept, but only once when retried", async (fixture) => {
  const cpu = seriesOf(fixture);
  for (let sent = 0; sent < 2; sent++)
    await cpu.record([{ value: 1 }, { value: 2 }, { value: 3 }], { requestId: fixture.tenant });
  const operations = [4, 5].map((value) => ({ op: "record", ...cpu.named, points: [{ value }] }));
  await fixture.api.call("kv/batch", { operations });
  const [line] = await cpu.query({ consistency: "local" });
  expect(valuesOf(line)).toEqual([1, 2, 3, 4, 5]);
  expect(line.points[0][0]).toBe((await cpu.get()).updatedAt);
});

both("aggregates merge tag sets by groupBy, in buckets from the epoch, and leave empty ones out", async (fixture) => {
  const cpu = seriesOf(fixture);
  const [a, b, c] = [{ zone: "eu", host: "a" }, { zone: "eu", host: "b" }, { host: "c" }];
  await cpu.record([at(30, 9, a), at(10, 2, b), at(20, 1, a), at(40, 4, b), at(2 * HOUR + 1, 6, b), at(HOUR, 5, c)]);
  for (const [aggregate, value] of Object.entries({ avg: 4, min: 1, max: 9, sum: 16, count: 4, first: 2, last: 4 })) {
    const alone = (only) => (aggregate === "count" ? 1 : only);
    const points = [[T, value]].concat([[T + 2 * HOUR, alone(6)]]);
    expect(await cpu.query({ aggregate, stepMs: HOUR, groupBy: ["zone"], from: T + 5 })).toEqual([
      { tags: { zone: "eu" }, points },
      { tags: {}, points: [[T + HOUR, alone(5)]] },
    ]);
  }
  expect(await cpu.query({ aggregate: "sum" })).toEqual([{ tags: {}, points: [[T + 10, 27]] }]);
  expect(await cpu.query({ aggregate: "sum", from: T, tags: b })).toEqual([{ tags: {}, points: [[T, 12]] }]);
  expect((await cpu.query({ tags: { zone: "eu" } })).map(({ tags }) => tags)).toEqual([a, b]);
  expect(await cpu.query({ tags: { zone: "e" } })).toEqual([]);
});

both("any text is an ordinary tag", async (fixture) => {
  const cpu = seriesOf(fixture);
  const names = ["__proto__", "constructor", "value", "id", "tags", "", "10", "9", "\ufeff温度😀", 'a"\n\0', "\ud800"];
  const tagsOf = (name) => Object.fromEntries([[name, name]]);
  await cpu.record(names.map((name, value) => at(0, value, tagsOf(name))));
  for (const [value, name] of names.entries()) {
    const lines = await cpu.query({ tags: tagsOf(name), groupBy: [name], aggregate: "sum" });
    expect(JSON.stringify(lines)).toBe(JSON.stringify([{ tags: tagsOf(name), points: [[T, value]] }]));
  }
  expect(await cpu.query({ groupBy: ["toString"], aggregate: "count" })).toEqual([{ tags: {}, points: [[T, 11]] }]);
});

both("values come back exactly, and a sum too large for a number is an error", async (fixture) => {
  const cpu = seriesOf(fixture);
  const most = Number.MAX_VALUE;
  const values = [most, most, -most, 0.1 + 0.2, 5e-324, 2 ** 53 + 2, -(2 ** 31) - 1, 1e21, 2 ** 63, 0];
  await cpu.record(values.map((value, ms) => at(ms, value)));
  expect((await cpu.query()).map(valuesOf)).toEqual([values]);
  expect((await cpu.query({ aggregate: "avg", to: T + 2 })).map(valuesOf)).toEqual([[most]]);
  expect((await cpu.query({ aggregate: "sum", to: T + 3 })).map(valuesOf)).toEqual([[most]]);
  expect((await cpu.refused("invalid_request", "query", { aggregate: "sum", to: T + 2 })).message).toMatch(/too large/);
});

both("a bad point is named with its fault, and nothing of its call is kept", async (fixture) => {
  const cpu = seriesOf(fixture);
  await cpu.put({ maxAgeMs: 48 * HOUR });
  for (const [bad, fault, code = "invalid_request"] of [
    ...["5", null, true, [], {}].map((value) => [{ value }, "value must be a finite number"]),
    [{ value: undefined }, "value is required"],
    [{ timestamp: T / 1000 }, "looks like seconds"],
    [{ timestamp: T - 48 * HOUR }, "beyond the retention"],
    [{ timestamp: "2100-01-01T00:00:00Z" }, "24 hours ahead"],
    [{ timestamp: "2030-01-01T00:00:00" }, "with a zone"],
    [{ timestamp: T + 0.5 }, "timestamp must be"],
    [{ tags: { port: 80 } }, "must hold only text"],
    [{ tags: ["a"] }, "must be an object"],
    [{ tags: { a: "x".repeat(1024) } }, "1024 bytes", "too_large"],
    [{ tags: Object.fromEntries(many(33, (name) => [name, ""])) }, "32 members", "too_large"],
    [{ time: T }, 'Unknown field "time"'],
  ]) {
    const { message } = await cpu.refused(code, "record", { points: [at(0, 1), { value: 1, ...bad }] });
    expect(message).toContain("points[1]");
    expect(message).toContain(fault);
  }
  await cpu.refused("invalid_request", "record", { points: [] });
  await cpu.refused("too_large", "record", { points: many(5001, () => ({ value: 1 })) });
  expect(await cpu.get()).toMatchObject({ points: 0, tagSets: 0, bytes: 0 });
});

once("a number beyond a double is refused, and a refused first write makes no series", async (fixture) => {
  const cpu = seriesOf(fixture);
  const path = `/series/${encodeURIComponent(fixture.namespace)}/cpu/record`;
  const { body } = await fixture.rest.request("POST", path, '{"points": [{"value": 1e999}]}');
  expect(body.error.message).toBe("points[0].value must be a finite number.");
  await cpu.refused("invalid_request", "record", { points: [{ value: 1, timestamp: 5 }] });
  await cpu.refused("not_found", "get");
});

both("a query or a setting that makes no sense says why", async (fixture) => {
  const cpu = seriesOf(fixture);
  await cpu.put({});
  for (const [method, params, fault] of [
    ["query", { stepMs: 1000 }, "stepMs needs an aggregate"],
    ["query", { groupBy: ["host"] }, "groupBy needs an aggregate"],
    ["query", { aggregate: "mean" }, "must be one of avg"],
    ["query", { aggregate: "avg", stepMs: 0 }, "at least 1"],
    ["query", { from: T, to: T - 1 }, "must not be after"],
    ["query", { to: T / 1000 }, "looks like seconds"],
    ["put", { maxAgeMs: 0 }, "at least 1"],
    ["put", { maxTagSets: 1_000_001 }, "at most"],
  ])
    expect((await cpu.refused("invalid_request", method, params)).message).toContain(fault);
});

both("a series counts as a key, its points and tag sets as bytes, and maxTagSets holds", async (fixture) => {
  const { api, tenant: id } = fixture;
  const cpu = seriesOf(fixture);
  await cpu.put({ maxTagSets: 2 });
  await cpu.record([at(0, 1, { a: "é" })]);
  const before = await cpu.get();
  expect(before.bytes).toBe(20 + 64 + 10);
  const third = { points: [at(1, 1, { a: "é" }), at(0, 1, { a: "2" }), at(0, 1, { a: "3" })] };
  expect(await cpu.refused("quota_exceeded", "record", third)).toMatchObject({ quota: "maxTagSets", limit: 2 });
  const { usage } = await api.call("tenant/put", { id, maxKeys: 1, maxBytes: before.bytes + 3 });
  expect(usage).toEqual({ keys: 1, bytes: before.bytes + 3 });
  expect((await cpu.refused("quota_exceeded", "record", { points: [at(1, 1, { a: "é" })] })).quota).toBe("maxBytes");
  expect((await seriesOf(fixture, "other").refused("quota_exceeded", "put")).quota).toBe("maxKeys");
  await cpu.record([at(0, 2, { a: "é" })]);
  expect([await cpu.get(), (await cpu.query()).map(valuesOf)]).toEqual([before, [[2]]]);
});

both("a batch records with its other operations, or not at all", async (fixture) => {
  const { api, namespace } = fixture;
  const cpu = seriesOf(fixture);
  const record = (...points) => ({ op: "record", ...cpu.named, points });
  const set = (key, cas) => ({ op: "set", namespace, key, value: 1, cas });
  const { results } = await api.call("kv/batch", { operations: [record(at(0, 1)), set("a")] });
  expect(results).toMatchObject([{ count: 1 }, { key: "a" }]);
  await api.refused("cas_conflict", "kv/batch", { operations: [record(at(1, 2)), record(at(0, 3)), set("a", 9)] });
  const late = { operations: [set("b"), record({ value: 1, timestamp: 5 })] };
  expect(await api.refused("invalid_request", "kv/batch", late)).toMatchObject({ index: 1, point: 0 });
  await api.refused("not_found", "kv/get", { namespace, key: "b" });
  expect(await cpu.query()).toEqual([{ tags: {}, points: [[T, 1]] }]);
});

both("a token reaches series as it reaches keys", async (fixture) => {
  const cpu = seriesOf(fixture);
  await cpu.record([at(0, 1)]);
  const as = async (terms) => seriesOf({ ...fixture, api: await fixture.connect((await fixture.token(terms)).token) });
  const [reader, stranger] = [await as({ access: "read" }), await as({ tenant: "stranger" })];
  expect(await reader.query()).toHaveLength(1);
  await reader.refused("read_only", "record", { points: [at(0, 2)] });
  await stranger.refused("forbidden", "query");
  await stranger.refused("forbidden", "record", { points: [at(0, 2)] });
});

once("the leader removes expired points unasked, and the metrics count what is stored", async (fixture) => {
  const cpu = seriesOf(fixture);
  const stored = async () =>
    Number((await fixture.rest.request("GET", "/metrics")).text.match(/^\w*series_points (\d+)/m)[1]);
  const before = await stored();
  await cpu.record(many(300, (ms) => at(ms, 1)));
  expect(await stored()).toBe(before + 300);
  await cpu.put({ maxAgeMs: HOUR });
  while ((await cpu.get()).points > 0) await Bun.sleep(10);
  expect(await stored()).toBe(before);
});
