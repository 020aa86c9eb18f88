/** What only HTTP has: URLs, headers, encodings and statuses, and the node's own pages. */
import { expect } from "bun:test";
import { connect } from "node:net";
import { text as textOf } from "node:stream/consumers";
import { suite } from "../support/suite.ts";

const { once } = suite();
const MIB = 1024 * 1024;

const pathOf = (namespace, key = "k") => `/kv/${encodeURIComponent(namespace)}/${key}`;
const utf16 = (text) => Buffer.from(text, "utf16le");

/** Sends a request line as it is, where fetch would tidy the URL first. */
async function sendRaw(node, line, body = "") {
  const socket = connect(node.port, "127.0.0.1");
  const head = `Host: localhost\r\nAuthorization: Bearer dev\r\nConnection: close\r\nContent-Length: ${body.length}`;
  socket.write(`${line} HTTP/1.1\r\n${head}\r\n\r\n${body}`);
  const reply = await textOf(socket);
  return { status: Number(reply.split(" ")[1]), body: JSON.parse(reply.split("\r\n\r\n")[1]) };
}

once("all that follows the namespace is the key, decoded once", async ({ rest, node, namespace }) => {
  const written = { "a/b/": "a/b/", "a%2Fb": "a/b", "a%252Fb": "a%2Fb", "a+b%20c": "a+b c", "%C3%A9": "é", "/a": "/a" };
  for (const [sent, key] of Object.entries(written)) {
    expect((await rest.request("PUT", pathOf(namespace, sent), { value: 1 })).body.key).toBe(key);
  }
  expect((await sendRaw(node, `GET /api/v1${pathOf(namespace, "é")}`)).body.key).toBe("é");
  for (const sent of ["100%", "%FF", "%ED%A0%80", "k?cas=1&cas=1", "k?key=other", "k?__proto__=1"]) {
    expect((await rest.request("DELETE", pathOf(namespace, sent))).body.error.code).toBe("invalid_request");
  }
});

once("a URL is resolved as the URL standard says before it is read", async ({ node, namespace }) => {
  for (const [sent, key] of Object.entries({ "a/../b": "b", "a/%2e%2e/c": "c", "a\\b": "a/b" })) {
    expect((await sendRaw(node, `PUT /api/v1${pathOf(namespace, sent)}`, '{"value":1}')).body.key).toBe(key);
  }
});

once("an unencoded namespace is told how to write the URL", async ({ rest, tenant, set }) => {
  const entry = await set("theme", "dark");
  const { status, body } = await rest.request("GET", `/kv/tenant:${tenant}/settings/theme`);
  expect(status).toBe(400);
  expect((await rest.request("GET", body.error.message.split("/api/v1")[1])).body).toEqual(entry);
});

once("the ETag is the seq, and If-Match and If-None-Match work on it", async ({ rest, namespace }) => {
  const send = (method, headers) =>
    rest.request(method, pathOf(namespace), method.startsWith("P") ? { value: { a: 1 } } : undefined, headers);
  const status = async (method, headers) => (await send(method, headers)).status;
  expect(await status("PUT", { "if-match": "*" })).toBe(412);
  const created = await send("PUT", { "if-none-match": "*" });
  const etag = created.headers.get("etag");
  expect(etag).toBe(`"${created.body.seq}"`);
  expect(await status("PUT", { "if-none-match": "*" })).toBe(412);
  for (const tags of [etag, `W/${etag}`, `"0", ${etag}`, "*"]) {
    const unchanged = await send("GET", { "if-none-match": tags });
    expect([unchanged.status, unchanged.text, unchanged.headers.get("etag")]).toEqual([304, "", etag]);
  }
  expect(await status("GET", { "if-none-match": '"0"', "if-match": etag })).toBe(200);
  for (const method of ["GET", "PUT", "PATCH", "DELETE"]) {
    for (const tags of ['"0"', `W/${etag}`, "nonsense"]) {
      const { status, body } = await send(method, { "if-match": tags });
      expect([status, body.error.code, body.error.currentVersion]).toEqual([412, "cas_conflict", 1]);
    }
  }
  const patched = await send("PATCH", { "if-match": etag });
  expect(await status("DELETE", { "if-match": patched.headers.get("etag") })).toBe(200);
  expect((await rest.request("POST", "/increment", { namespace, key: "k" }, { "if-match": etag })).status).toBe(400);
});

once("raw=true gives the bare value, and HEAD only the headers", async ({ rest, node, namespace, set }) => {
  const { seq } = await set("k", { a: [1] });
  const { text, headers } = await rest.request("GET", `${pathOf(namespace)}?raw=true`);
  expect([text, headers.get("etag")]).toEqual(['{"a":[1]}', `"${seq}"`]);
  const head = await node.request("HEAD", pathOf(namespace));
  expect([head.status, head.text, head.headers.get("etag")]).toEqual([200, "", `"${seq}"`]);
});

once("a body is JSON whatever its type, in UTF-8, UTF-16 or the charset named", async ({ rest, namespace }) => {
  const json = ' {"value": "é"}\r\n';
  const bodies = [
    [Buffer.from(json), "application/x-www-form-urlencoded"],
    [Buffer.from(`\ufeff${json}`), "text/plain; charset=iso-8859-1"],
    [utf16(json), "application/json"],
    [utf16(`\ufeff${json}`), "application/json; charset=utf-8"],
    [utf16(json).swap16(), "application/json; charset=utf-16"],
    [utf16(`\ufeff${json}`).swap16(), "application/octet-stream"],
    [Buffer.from(json, "latin1"), 'application/json;Charset="ISO-8859-1"'],
  ];
  for (const [bytes, type] of bodies) {
    expect((await rest.request("PUT", pathOf(namespace), bytes, { "content-type": type })).body.value, type).toBe("é");
  }
});

once("a body that does not decode or parse is refused with the cause", async ({ api, rest, namespace }) => {
  const latin1 = Buffer.from('{"value":"é"}', "latin1");
  const bodies = [
    [latin1, "", "UTF-8"],
    [latin1, "; charset=us-ascii", "ASCII"],
    [latin1, "; charset=klingon", "klingon"],
    [utf16('{"value":"\ud800"}'), "", "UTF-16"],
    [utf16('{"value":1}').subarray(0, -1), "", "UTF-16"],
    ...["value=1", '{"value":1', '{"value":1}{}', '{"value":NaN}', "[".repeat(MIB)].map((text) => [
      text,
      "",
      "not JSON",
    ]),
    ...['"dark"', "[1]", "null"].map((text) => [text, "", "object"]),
    ["", "", "value is required"],
  ];
  for (const [bytes, charset, cause] of bodies) {
    const { status, body } = await rest.request("PUT", pathOf(namespace), bytes, {
      "content-type": `text/plain${charset}`,
    });
    expect([status, body.error.message]).toEqual([400, expect.stringContaining(cause)]);
  }
  const deep = await rest.request("PUT", pathOf(namespace), `{"value":${"[".repeat(100_000)}${"]".repeat(100_000)}}`);
  expect(deep.body.error).toMatchObject({ code: "too_large", limit: 64 });
  expect((await api.call("kv/list", { namespace })).items).toEqual([]);
});

once("a request may take 4 MiB, with or without a length", async ({ rest, namespace }) => {
  const padded = (bytes) => '{"value":1}'.padEnd(bytes);
  for (const wrap of [(text) => text, (text) => new Response(text).body.pipeThrough(new TransformStream())]) {
    expect((await rest.request("PUT", pathOf(namespace), wrap(padded(4 * MIB)))).status).toBe(200);
    const { status, body } = await rest.request("PUT", pathOf(namespace), wrap(padded(4 * MIB + 1)));
    expect([status, body.error.limit]).toEqual([413, 4 * MIB]);
  }
});

once("a wrong path is 404, and a wrong method 405 with Allow", async ({ rest, namespace }) => {
  const missing = await rest.request("GET", "/keys");
  expect([missing.status, missing.body.error.code]).toEqual([404, "not_found"]);
  const { status, headers } = await rest.request("POST", pathOf(namespace), { value: 1 });
  expect([status, headers.get("allow").split(", ").sort()]).toEqual([
    405,
    ["DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "PUT"],
  ]);
});

once("only a bearer with the whole key gets in, and /raft takes no client's key", async ({ restAs, node }) => {
  const ask = (authorization) => restAs(null).request("GET", "/whoami", undefined, { authorization });
  for (const wrong of ["dev", "Bearer de", "Bearer devv", "Bearer DEV", "Basic ZGV2", "Bearer cct_unknown"]) {
    const { status, headers } = await ask(wrong);
    expect([status, headers.get("www-authenticate")]).toEqual([401, "Bearer"]);
  }
  expect((await ask("bearer dev")).body).toEqual({ type: "admin", access: "write" });
  expect((await fetch(`${node.url}/raft`, { headers: { authorization: "Bearer dev" } })).status).toBe(401);
});

once("metrics count calls, keys and watchers, and carry nothing that a client chose", async (fixture) => {
  const { api, rest, tenant, namespace, set, socket } = fixture;
  const measure = async () => {
    const { text } = await rest.request("GET", "/metrics");
    expect(text).not.toContain(tenant);
    const lines = text.split("\n").filter((line) => line && !line.startsWith("#"));
    for (const line of lines) expect(line).toMatch(/^concordance_[a-z_]+(\{.*\})? -?[\d.e+-]+$/);
    return Object.fromEntries(lines.map((line) => line.slice("concordance_".length).split(" ")));
  };
  const before = await measure();
  const { seq } = await set("k", 1);
  await api.refused("not_found", "kv/get", { namespace, key: "none" });
  const watcher = await socket();
  await watcher.request(tenant);
  await watcher.call("watch/subscribe", { namespace });
  const after = await measure();
  const counted = [
    'requests_total{operation="kv/set",code="ok"}',
    'requests_total{operation="kv/get",code="not_found"}',
  ];
  for (const name of [
    ...counted,
    'request_duration_seconds_count{operation="kv/set"}',
    "keys",
    "watch_subscriptions",
  ]) {
    expect(after[name] - (before[name] ?? 0), name).toBe(1);
  }
  expect(after).toMatchObject({ is_leader: "1", 'role{role="leader"}': "1", elections_total: "1", seq: `${seq}` });
  expect(after.flush_duration_seconds_count - before.flush_duration_seconds_count).toBeGreaterThan(0);
  expect(after).toContainKeys(["term", "event_loop_delay_seconds_count", 'file_bytes{file="state"}']);
});
