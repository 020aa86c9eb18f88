/** What caches, proxies and load balancers rely on: Cache-Control, ETags, OPTIONS and Content-Encoding. */
import { expect, test } from "bun:test";
import { connect } from "node:net";
import { text as textOf } from "node:stream/consumers";
import { deflateSync, gzipSync } from "node:zlib";
import { LocalCluster } from "../support/local-cluster.ts";
import { suite } from "../support/suite.ts";

const { once } = suite();
const MIB = 1024 * 1024;
const GZIP = { "content-encoding": "gzip" };

const pathOf = (namespace, key = "k") => `/kv/${encodeURIComponent(namespace)}/${key}`;

async function probe(node, line) {
  const socket = connect(node.port, "127.0.0.1");
  socket.write(`${line} HTTP/1.0\r\n\r\n`);
  const reply = await textOf(socket);
  return [Number(reply.split(" ")[1]), /^allow: (.*)\r$/im.exec(reply)?.[1]];
}

once("no answer may be stored, whatever its route and status", async ({ node, namespace, set }) => {
  const { seq } = await set("k", "secret");
  const key = `/api/v1${pathOf(namespace)}`;
  const requests = [
    [200, "GET", key],
    [200, "HEAD", key],
    [200, "GET", `${key}?raw=true`],
    [200, "GET", `${key}?format=bytes`],
    [304, "GET", key, { "if-none-match": `"${seq}"` }],
    [412, "GET", key, { "if-match": '"0"' }],
    [401, "GET", key, { authorization: "" }],
    [403, "GET", key, { origin: "https://other.example" }],
    [404, "GET", `${key}2`],
    [405, "POST", key],
    [204, "OPTIONS", key],
    [410, "GET", `/api/v1/changes?after=${seq + 1000}`],
    [400, "GET", "/stream"],
    [404, "GET", "/nothing"],
    ...["/metrics", "/api/v1/backup", "/api/v1/ready", "/api/v1/openapi.json"].map((path) => [200, "GET", path]),
    [200, "DELETE", key],
  ];
  for (const [status, method, path, headers] of requests) {
    const response = await fetch(node.url + path, { method, headers: { authorization: "Bearer dev", ...headers } });
    await response.bytes();
    expect([response.status, response.headers.get("cache-control")], `${method} ${path}`).toEqual([status, "no-store"]);
  }
});

once("the ETag changes with the sources, so a 304 means the same body", async ({ api, rest, namespace, set }) => {
  const get = (headers, query = "") => rest.request("GET", pathOf(namespace) + query, undefined, headers);
  const source = (op, name) =>
    api.call(`kv/${op}`, { namespace, key: "k", source: name, ...(op === "assert" && { value: 1 }) });
  const { seq } = await set("k", 1);
  const seen = [await get()];
  for (const change of ["assert a", "assert b", "retract a", "assert a", "retract b"]) {
    await source(...change.split(" "));
    const now = await get();
    expect(now.body.seq).toBe(seq);
    for (const earlier of [...seen, now]) {
      const { status } = await get({ "if-none-match": earlier.headers.get("etag") });
      expect(status, change).toBe(earlier.text === now.text ? 304 : 200);
    }
    seen.push(now);
  }
  const written = await rest.request("POST", "/assert", { namespace, key: "k", value: 1, source: "c" });
  expect((await get({ "if-none-match": written.headers.get("etag") })).status).toBe(304);
  for (const query of ["?raw=true", "?format=bytes"])
    expect((await get({ "if-none-match": `"${seq}"` }, query)).status).toBe(304);
});

once("If-Match compares the sources too, unless its tag is only a seq", async ({ api, rest, namespace }) => {
  const send = (method, headers) =>
    rest.request(method, pathOf(namespace), method === "PUT" ? { value: 1 } : undefined, headers);
  const assert = (source) => api.call("kv/assert", { namespace, key: "k", value: 1, source });
  const { seq } = await assert("a");
  const stale = (await send("GET")).headers.get("etag");
  await assert("b");
  const fresh = (await send("GET")).headers.get("etag");
  for (const method of ["GET", "PUT", "DELETE"]) expect((await send(method, { "if-match": stale })).status).toBe(412);
  expect((await send("PUT", { "if-none-match": fresh })).status).toBe(412);
  expect((await send("GET", { "if-match": `"${seq}"` })).status).toBe(200);
  const second = await send("PUT", { "if-match": `${stale}, "${seq}"` });
  expect(second.body.version).toBe(2);
  expect((await send("DELETE", { "if-match": second.headers.get("etag") })).body.deleted).toBe(true);
  expect((await send("PUT", { "if-match": second.headers.get("etag") })).status).toBe(412);
});

once("OPTIONS names a path's methods, and needs no credential", async ({ node, namespace }) => {
  for (const path of ["/", "/stream", "/metrics", "/api/v1/health"])
    expect(await probe(node, `OPTIONS ${path}`), path).toEqual([204, "GET, HEAD, OPTIONS"]);
  expect(await probe(node, "OPTIONS /api/v1/batch")).toEqual([204, "POST, OPTIONS"]);
  const [status, allow] = await probe(node, `OPTIONS /api/v1${pathOf(namespace)}`);
  expect([status, allow.split(", ").sort()]).toEqual([204, ["DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "PUT"]]);
  expect(await probe(node, "OPTIONS /api/v1/ready")).toEqual([200, "GET, HEAD, OPTIONS"]);
  expect(await probe(node, "OPTIONS /api/v1/nothing")).toEqual([404, undefined]);
  expect(await probe(node, "DELETE /")).toEqual([405, "GET, HEAD, OPTIONS"]);
});

test("OPTIONS on /ready fails on a node that is not ready", async () => {
  await using cluster = new LocalCluster(3);
  await cluster.nodes[0].start();
  expect((await probe(cluster.nodes[0], "OPTIONS /api/v1/ready"))[0]).toBe(503);
});

once("a gzip body is unpacked, in every form and in any number of members", async ({ rest, namespace }) => {
  const put = async (query, body, headers = GZIP) =>
    (await rest.request("PUT", pathOf(namespace) + query, body, headers)).body;
  const packed = gzipSync('{"value":"é"}');
  for (const coding of ["gzip", "GZIP", "x-gzip", "identity, gzip"])
    expect((await put("", packed, { "content-encoding": coding })).value).toBe("é");
  expect((await put("", new Response(packed).body.pipeThrough(new TransformStream()))).value).toBe("é");
  expect((await put("", Buffer.concat([gzipSync('{"val'), gzipSync('ue":2}'), Buffer.alloc(9)]))).value).toBe(2);
  expect((await put("", gzipSync(Buffer.from('\ufeff{"value":3}', "utf16le")))).value).toBe(3);
  expect((await put("?raw=true", gzipSync("[4]"))).value).toEqual([4]);
  expect((await put("?format=bytes", gzipSync("text"))).value).toBe("text");
  expect((await put("?format=bytes", packed, {})).value).toEqual({ $bytes: packed.toString("base64") });
  expect((await put("", '{"value":5}', { "content-encoding": "identity" })).value).toBe(5);
  expect((await rest.request("DELETE", pathOf(namespace), undefined, GZIP)).body.deleted).toBe(true);
});

once("the limit on a request applies to what it unpacks to", async ({ rest, namespace }) => {
  const put = (body) => rest.request("PUT", pathOf(namespace), body, GZIP);
  expect((await put(gzipSync('{"value":1}'.padEnd(4 * MIB)))).status).toBe(200);
  // The second would be 3 GiB, and is damaged at its end, which the node must never reach.
  const huge = Buffer.concat([
    ...Array(3 * 1024).fill(gzipSync(" ".repeat(MIB))),
    Buffer.from("\x1f\x8bbroken", "latin1"),
  ]);
  for (const body of [gzipSync('{"value":1}'.padEnd(4 * MIB + 1)), huge]) {
    const { status, body: answer } = await put(body);
    expect([status, answer.error.limit, answer.error.message]).toEqual([
      413,
      4 * MIB,
      expect.stringContaining("unpacked"),
    ]);
  }
});

once("many small bodies that unpack to much do not use up the room for the others", async ({ rest, namespace }) => {
  const [bomb, sound] = [gzipSync(" ".repeat(5 * MIB)), gzipSync('{"value":1}')];
  const bodies = Array.from({ length: 100 }, (_, n) => (n % 10 === 9 ? sound : bomb));
  const answers = await Promise.all(bodies.map((body) => rest.request("PUT", pathOf(namespace), body, GZIP)));
  expect(answers.map(({ status }) => status)).toEqual(bodies.map((body) => (body === sound ? 200 : 413)));
});

once("a body that is not the gzip it claims to be is refused, and another encoding is 415", async (fixture) => {
  const { api, rest, namespace } = fixture;
  const put = (body, headers) => rest.request("PUT", pathOf(namespace), body, headers);
  const packed = gzipSync('{"value":1}');
  const flipped = Buffer.from(packed).fill(0, packed.length - 8, packed.length - 4);
  const trailed = Buffer.concat([packed, Buffer.from("more")]);
  for (const body of [
    '{"value":1}',
    packed.subarray(0, -1),
    packed.subarray(0, 12),
    flipped,
    trailed,
    gzipSync(packed),
  ]) {
    const { status, body: answer } = await put(body, GZIP);
    expect([status, answer.error.message]).toEqual([400, expect.stringContaining("gzip")]);
  }
  expect((await rest.request("PUT", `${pathOf(namespace)}?format=bytes`, "", GZIP)).status).toBe(400);
  expect((await put(packed)).body.error.message).toContain("Content-Encoding: gzip");
  for (const coding of ["br", "deflate", "zstd", "gzip, gzip", "gzip, br"]) {
    const { status, headers, body } = await put(deflateSync('{"value":1}'), { "content-encoding": coding });
    expect([status, headers.get("accept-encoding"), body.error.message]).toEqual([
      415,
      "gzip",
      expect.stringContaining(coding),
    ]);
  }
  expect((await api.call("kv/list", { namespace })).items).toEqual([]);
});

once("a body of null stands for none, as generated clients send it", async ({ rest }) => {
  expect((await rest.request("POST", "/timestamps", "null")).body.count).toBe(1);
  expect((await rest.request("POST", "/leases", "null")).body.error.message).toBe("ttlMs is required.");
});

once("the counters that alerts read start at 0, and count a call that is refused at the door", async (fixture) => {
  const { rest, restAs } = fixture;
  expect((await restAs("wrong").request("POST", "/mget")).status).toBe(401);
  const { text } = await rest.request("GET", "/metrics");
  for (const code of ["ok", "unavailable", "outcome_unknown", "internal", "overloaded", "quota_exceeded"])
    expect(text).toContain(`concordance_requests_total{operation="kv/mget",code="${code}"} 0\n`);
  expect(text).toContain('concordance_requests_total{operation="kv/mget",code="unauthorized"} 1\n');
});
