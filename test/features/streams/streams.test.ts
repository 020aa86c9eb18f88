/** Streams through the API alone. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite({ size: 3, flags: ["--follower-writes", "forward"] });
const name = "events";

const numbers = (count, from = 1) => Array.from({ length: count }, (_, at) => from + at);
const append = (api, namespace, values, more) =>
  api.call("stream/append", { namespace, name, records: values.map((value) => ({ value })), ...more });
const offsetsOf = ({ records }) => records.map(({ offset }) => offset);
const sent = (socket) => socket.received("stream/records").flatMap(({ records }) => records);

both("records come back in order, in pages, with what they carry", async ({ api, namespace }) => {
  const stream = { namespace, name };
  const headers = { value: "v", id: "7", "ünï\ncode": "\t" };
  const records = [{ value: { a: 1 }, key: 'k"1', headers }, { value: null }, { value: "a\tb\n", key: null }];
  expect(await api.call("stream/append", { ...stream, records, actor: "ann" })).toEqual({ first: 1, last: 3 });
  const timestamp = expect.any(Number);
  expect(await api.call("stream/read", stream)).toEqual({
    records: records.map((record, at) => ({ offset: at + 1, key: null, headers: {}, timestamp, ...record })),
    lastOffset: 3,
    hasMore: false,
  });
  await append(api, namespace, numbers(997, 4));
  const pages = [await api.call("stream/read", { ...stream, after: 3, limit: 300 })];
  while (pages.at(-1).hasMore)
    pages.push(await api.call("stream/read", { ...stream, after: pages.at(-1).lastOffset, limit: 300 }));
  expect(pages.flatMap(offsetsOf)).toEqual(numbers(997, 4));
  expect(pages.flatMap((page) => page.records.map(({ value }) => value))).toEqual(numbers(997, 4));
  expect(await api.call("stream/get", stream)).toMatchObject({
    ...{ maxAgeMs: null, maxRecords: null, maxBytes: null, capture: null, updatedBy: "ann" },
    ...{ firstOffset: 1, lastOffset: 1000, records: 1000 },
  });
});

once("a value keeps its digits, and a page its limit in bytes", async ({ api, namespace, socket }) => {
  const ws = await socket();
  const params = `{"namespace":"${namespace}","name":"${name}","records":[{"value": [1.10, 12345678901234567890],"headers":{"__proto__":"x"}}]}`;
  await ws.exchange(`{"jsonrpc":"2.0","id":1,"method":"stream/append","params":${params}}`);
  const { text } = await api.send("stream/read", { namespace, name });
  expect(text).toContain('"value":[1.10,12345678901234567890],"key":null,"headers":{"__proto__":"x"}');
  for (let count = 0; count < 5; count++) await append(api, namespace, ["x".repeat(1_000_000)]);
  expect(await api.call("stream/read", { namespace, name })).toMatchObject({ lastOffset: 5, hasMore: true });
});

both("ifLast admits one of two writers, and a retry appends once", async ({ api, namespace }) => {
  const refused = (ifLast) =>
    api.refused("conflict", "stream/append", { namespace, name, records: [{ value: 0 }], ifLast });
  expect(await refused(1)).toMatchObject({ lastOffset: 0 });
  await api.refused("not_found", "stream/get", { namespace, name });
  for (const _ of [1, 2])
    expect(await append(api, namespace, [1, 2], { ifLast: 0, requestId: namespace })).toEqual({ first: 1, last: 2 });
  expect(await refused(0)).toMatchObject({ lastOffset: 2 });
  await api.call("stream/trim", { namespace, name, through: 2 });
  expect(await refused(0)).toMatchObject({ lastOffset: 2 });
  await api.call("stream/delete", { namespace, name });
  expect(await append(api, namespace, [3], { ifLast: 0 })).toEqual({ first: 3, last: 3 });
});

both("a reader that has been trimmed past is told", async ({ api, namespace }) => {
  const stream = { namespace, name };
  await append(api, namespace, numbers(9));
  const counts = { firstOffset: 5, lastOffset: 9, records: 5, bytes: 5 };
  for (const through of [4, 2]) expect(await api.call("stream/trim", { ...stream, through })).toMatchObject(counts);
  for (const after of [0, 3, 10])
    expect(await api.refused("history_gone", "stream/read", { ...stream, after })).toMatchObject({ oldestOffset: 5 });
  for (const after of [4, undefined])
    expect(offsetsOf(await api.call("stream/read", { ...stream, after }))).toEqual(numbers(5, 5));
  expect(await api.call("stream/trim", { ...stream, through: 99 })).toMatchObject({ lastOffset: 9, records: 0 });
  expect(await append(api, namespace, [1])).toEqual({ first: 10, last: 10 });
});

both("each setting bounds what is kept", async ({ api, namespace }) => {
  const stream = { namespace, name };
  await append(api, namespace, numbers(900, 100));
  expect(await api.call("stream/put", { ...stream, maxRecords: 500 })).toMatchObject({ firstOffset: 401 });
  await append(api, namespace, [100]);
  expect(await api.call("stream/get", stream)).toMatchObject({ firstOffset: 402, records: 500 });
  expect(await api.call("stream/put", { ...stream, maxBytes: 31 })).toMatchObject({ maxRecords: null, bytes: 30 });
  await append(api, namespace, ["x".repeat(50)]);
  expect(await api.call("stream/get", stream)).toMatchObject({ records: 1, lastOffset: 902 });
  await api.call("stream/put", { ...stream, maxAgeMs: 100 });
  await append(api, namespace, [1]);
  await until("the records to age", async () => (await api.call("stream/get", stream)).records === 0);
});

both("since begins at the first record of that time", async ({ api, namespace }) => {
  await append(api, namespace, numbers(600));
  const read = (since) => api.call("stream/read", { namespace, name, since, limit: 1 });
  const [{ timestamp }] = (await read(0)).records;
  expect(await read(timestamp + 1)).toEqual({ records: [], lastOffset: 600, hasMore: false });
  await until(
    "a later record",
    async () => (await append(api, namespace, [0])) && (await read(timestamp + 1)).records[0],
  );
  expect((await read(timestamp + 1)).records[0].offset).toBeGreaterThan(600);
  expect(offsetsOf(await read(new Date(timestamp).toISOString()))).toEqual([1]);
});

both("a long poll on any node ends with the next record", async ({ api, namespace, cluster, connect }) => {
  await api.refused("not_found", "stream/read", { namespace, name });
  const readers = await Promise.all(cluster.nodes.map((node) => connect(undefined, node)));
  const polls = readers.map((reader) => reader.call("stream/read", { namespace, name, after: 0, wait: "30s" }));
  expect(await api.call("stream/read", { namespace, name, wait: 30 })).toMatchObject({ records: [], lastOffset: 0 });
  await append(api, namespace, [1]);
  for (const poll of polls) expect(offsetsOf(await poll)).toEqual([1]);
});

once("a subscriber gets each record once, or a reset", async ({ api, namespace, cluster, socket }) => {
  const stream = { namespace, name };
  await append(api, namespace, numbers(700));
  const [resuming, fresh, leaving] = await Promise.all(cluster.nodes.map((node) => socket(undefined, node)));
  const topic = `stream:${namespace}/${name}`;
  expect(await resuming.call("stream/subscribe", { ...stream, after: 10 })).toEqual({ topic, offset: 10 });
  expect(await fresh.call("stream/subscribe", { ...stream, topic: "own" })).toEqual({ topic: "own", offset: 700 });
  await leaving.call("stream/subscribe", stream);
  await leaving.call("stream/unsubscribe", stream);
  await Promise.all(numbers(50).map((value) => append(api, namespace, [value])));
  await until("all records", () => sent(resuming).length >= 740 && sent(fresh).length >= 50);
  expect(offsetsOf({ records: sent(resuming) })).toEqual(numbers(740, 11));
  expect(offsetsOf({ records: sent(fresh) })).toEqual(numbers(50, 701));
  await api.call("stream/put", { ...stream, maxRecords: 1 });
  await append(api, namespace, [1, 2]);
  expect(await resuming.receive(1, "watch/reset")).toMatchObject([{ topic, oldestOffset: 752 }]);
  expect((await fresh.request("stream/subscribe", { ...stream, after: 750 })).error.data.code).toBe("history_gone");
  await resuming.call("stream/subscribe", stream);
  await api.call("stream/delete", stream);
  expect((await resuming.receive(2, "watch/reset"))[1].reason).toContain("deleted");
  await leaving.call("kv/seq");
  expect(sent(leaving)).toEqual([]);
});

once("a subscription counts towards its tenant's quota", async ({ api, tenant, namespace, token, socket }) => {
  await api.call("tenant/put", { id: tenant, maxSubscriptions: 1 });
  const own = await socket((await token()).token);
  await own.call("stream/subscribe", { namespace, name });
  expect((await own.request("watch/subscribe", { namespace })).error.data.quota).toBe("maxSubscriptions");
  expect((await own.request("stream/subscribe", { namespace, name: "b" })).error.data.quota).toBe("maxSubscriptions");
});

both("bad input is refused by name, and creates nothing", async ({ api, namespace }) => {
  const record = (fields) => ({ records: [{ value: 1 }, { value: 1, ...fields }] });
  const many = (count) => Object.fromEntries(numbers(count).map((at) => [`h${at}`, ""]));
  for (const [code, params, words] of [
    ["invalid_request", { records: [] }, "records must not be empty"],
    ["invalid_request", record({ value: undefined }), "records[1].value is required"],
    ["invalid_request", record({ key: "" }), "records[1].key is empty"],
    ["invalid_request", record({ headers: { a: 1 } }), '"a" is something else'],
    ["invalid_request", record({ headers: ["a"] }), "headers must be an object"],
    ["invalid_request", record({ offset: 1 }), 'Unknown field "offset"'],
    ["invalid_request", { ...record(), name: "a/b" }, 'name holds a "/"'],
    ["invalid_request", { ...record(), name: "é".repeat(129) }, "longer than 256 bytes"],
    ["too_large", record({ headers: many(65) }), "64 members"],
    ["too_large", record({ headers: { a: "x".repeat(20_000) } }), "16384 bytes"],
    ["too_large", record({ value: "x".repeat(1024 * 1024) }), "1048576 bytes"],
    ["too_large", { records: numbers(5001).map((value) => ({ value })) }, "5000 records"],
  ])
    expect((await api.refused(code, "stream/append", { namespace, name, ...params })).message).toContain(words);
  await api.refused("invalid_request", "stream/read", { namespace, name, after: 1, since: 1 });
  const inSeconds = { namespace, name, since: Math.floor(Date.now() / 1000) };
  expect((await api.refused("invalid_request", "stream/read", inSeconds)).message).toContain("looks like seconds");
  await api.refused("invalid_request", "stream/put", { namespace, name, maxRecords: 0 });
  await api.refused("not_found", "stream/trim", { namespace, name, through: 1 });
  expect((await api.call("stream/list", { namespace })).items).toEqual([]);
});
