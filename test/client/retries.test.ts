import { expect, test } from "bun:test";
import { createServer } from "node:net";
import { CasConflictError, ConcordanceClient, OutcomeUnknownError, UnavailableError } from "../../src/client/index.ts";
import { freePort, until } from "../support/local-cluster.ts";
import { answer, failure, hang, refuse, ScriptedNode } from "./scripted-node.ts";

const NS = "tenant:acme/settings";
const entry = answer({ value: 1, seq: 7 });
const unknown = refuse(504, "outcome_unknown");
const unavailable = refuse(503, "unavailable");
const clientOf = (nodes, options = {}) =>
  new ConcordanceClient({ urls: nodes.map((node) => node.url), token: "t", ...options });
const deadNode = () => ({ url: `http://127.0.0.1:${freePort()}` });

test("a write goes from node to node under one id, and later calls start at the node that answered", async () => {
  using first = new ScriptedNode(unknown);
  using second = new ScriptedNode(entry);
  const client = clientOf([deadNode(), first, second]);
  expect((await client.set(NS, "a", 1)).seq).toBe(7);
  await client.set(NS, "a", 1);
  expect(first.requests).toHaveLength(1);
  expect(second.requests[0].id).toBe(first.requests[0].id);
  expect(second.requests[1].id).not.toBe(first.requests[0].id);
  expect(second.requests[0].url.search).toBe("?forward=true");
});

test("a node that does not answer is left", async () => {
  using silent = new ScriptedNode(hang);
  using sound = new ScriptedNode(entry);
  expect((await clientOf([silent, sound], { attemptTimeoutMs: 50 }).get(NS, "a")).seq).toBe(7);
});

test("attempts grow longer until a slow node can answer", async () => {
  using slow = new ScriptedNode(() => Bun.sleep(60).then(entry));
  expect((await clientOf([slow], { attemptTimeoutMs: 10 }).get(NS, "a")).seq).toBe(7);
});

test("a write that every node turned away is unavailable, and the error names each node", async () => {
  const nodes = [deadNode(), deadNode()];
  const error = await failure(clientOf(nodes, { timeoutMs: 2000 }).set(NS, "a", 1));
  expect(error).toBeInstanceOf(UnavailableError);
  for (const { url } of nodes) expect(error.message).toContain(url);
});

test.each([
  ["outcome_unknown, then unavailable", unknown, unavailable],
  ["outcome_unknown, then unauthorized", unknown, refuse(401, "unauthorized")],
  ["outcome_unknown, then overloaded", unknown, refuse(429, "overloaded", {}, { "retry-after": "60" })],
  ["an internal fault, then unavailable", refuse(500, "internal"), unavailable],
  ["a proxy's 502, then unavailable", () => new Response("<html>", { status: 502 }), unavailable],
  ["an unreadable reply, then unavailable", () => new Response('{"val'), unavailable],
  ["silence, then unavailable", hang, unavailable],
])("the outcome stays unknown after %s", async (_, first, then) => {
  using node = new ScriptedNode(first, then);
  const error = await failure(
    clientOf([node], { timeoutMs: 150, attemptTimeoutMs: 40 }).set(NS, "a", 1, { requestId: "mine" }),
  );
  expect(error).toBeInstanceOf(OutcomeUnknownError);
  expect(error.requestId).toBe("mine");
});

test.each([
  ["set", (client) => client.set(NS, "a", 1)],
  ["delete", (client) => client.delete(NS, "a")],
  ["increment", (client) => client.increment(NS, "a")],
])("%s: a write that a dying node took on a reused connection has an unknown outcome", async (_, write) => {
  const server = createServer((socket) =>
    socket.on("data", (data) => {
      if (String(data).startsWith("GET")) return void socket.write("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}");
      server.close();
      socket.destroy();
    }),
  );
  const port = freePort();
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  const client = clientOf([{ url: `127.0.0.1:${port}` }]);
  await client.get(NS, "a");
  const short = clientOf([{ url: `127.0.0.1:${port}` }], { timeoutMs: 200 });
  expect(await failure(write(short))).toBeInstanceOf(OutcomeUnknownError);
});

test("a conflict that the log recorded under the request's id settles an unknown outcome", async () => {
  using node = new ScriptedNode(unknown, refuse(409, "cas_conflict", { currentVersion: 4 }));
  const error = await failure(clientOf([node]).set(NS, "a", 1, { cas: 1 }));
  expect(error).toBeInstanceOf(CasConflictError);
  expect(error.currentVersion).toBe(4);
});

test("a refusal is not retried, and a busy node is not asked again before its Retry-After", async () => {
  using node = new ScriptedNode(refuse(403, "forbidden"), refuse(429, "overloaded", {}, { "retry-after": "600" }));
  const client = clientOf([node]);
  expect((await failure(client.set(NS, "a", 1))).code).toBe("forbidden");
  expect((await failure(client.set(NS, "a", 1))).code).toBe("overloaded");
  expect(node.requests).toHaveLength(2);
});

test("a change to the cluster has no request id, so it is not sent again once it may have arrived", async () => {
  using node = new ScriptedNode(unavailable, unknown, answer({}));
  expect(await failure(clientOf([node]).cluster.transfer())).toBeInstanceOf(OutcomeUnknownError);
  expect(node.requests).toHaveLength(2);
});

test("a change to the cluster is not sent to a node that has stopped answering", async () => {
  using silent = new ScriptedNode(hang);
  using sound = new ScriptedNode(answer({ term: 2 }));
  expect((await clientOf([silent, sound], { attemptTimeoutMs: 50 }).cluster.transfer()).term).toBe(2);
  expect(silent.requests.filter(({ url }) => url.pathname.includes("transfer"))).toEqual([]);
});

test("a redirect is never followed", async () => {
  using elsewhere = new ScriptedNode(entry);
  using node = new ScriptedNode(refuse(307, "not_leader", {}, { location: elsewhere.url }), entry);
  await clientOf([node]).delete(NS, "a");
  expect([node.requests.length, elsewhere.requests.length]).toEqual([2, 0]);
});

test("aborting gives the signal's reason, unless a write is already on its way", async () => {
  using node = new ScriptedNode(hang);
  const client = clientOf([node], { attemptTimeoutMs: 60_000 });
  const reason = new Error("enough");
  expect(await failure(client.set(NS, "a", 1, { signal: AbortSignal.abort(reason) }))).toBe(reason);
  const controller = new AbortController();
  const { signal } = controller;
  const calls = [client.get(NS, "a", { signal }), client.set(NS, "a", 1, { signal }), client.get(NS, "a")].map(failure);
  await until("three requests", () => node.requests.length === 3);
  controller.abort(reason);
  expect(await calls[0]).toBe(reason);
  expect(await calls[1]).toMatchObject({ code: "outcome_unknown", cause: reason });
  client.close();
  expect((await calls[2]).message).toContain("closed");
  expect((await failure(client.whoami())).message).toContain("closed");
});

test("a backup that breaks off or is aborted fails instead of ending", async () => {
  const headers = { "concordance-backup-bytes": "100" };
  const endless = () =>
    new Response(new ReadableStream({ start: (controller) => controller.enqueue(new Uint8Array(9)) }), { headers });
  using short = new ScriptedNode(
    () => new Response("<html>"),
    () => new Response("short", { headers }),
  );
  expect((await failure(new Response(await clientOf([short]).backup()).bytes())).message).toContain("5 of 100");
  const node = new ScriptedNode(endless);
  const controller = new AbortController();
  const aborted = (await clientOf([node]).backup({ signal: controller.signal })).getReader();
  const broken = (await clientOf([node]).backup()).getReader();
  await Promise.all([aborted.read(), broken.read()]);
  controller.abort(new Error("enough"));
  expect((await failure(aborted.read())).message).toBe("enough");
  node[Symbol.dispose]();
  expect((await failure(broken.read())).message).toContain("broke off");
});

test("names that a URL would change, and values that JSON would, are refused before anything is sent", async () => {
  using node = new ScriptedNode(entry);
  const client = clientOf([node]);
  const calls = [
    ...["", ".", "..", "\ud800", null, {}].map((key) => client.delete(NS, key)),
    client.get(NS, undefined),
    client.deletePrefix(NS, "\ud800"),
    client.set(NS, "a", NaN),
    client.set(NS, "a", 1, { requestId: "a\r\nb" }),
    client.get(NS, "a", { timeoutMs: -1 }),
    client.call("constructor", {}),
  ];
  for (const error of await Promise.all(calls.map(failure))) expect(error.code).toBe("invalid_request");
  expect((await failure(client.set(NS, "a", "é".repeat(2_200_000)))).code).toBe("too_large");
  expect(node.requests).toEqual([]);
});

test("bad options are named, without repeating a secret", () => {
  const make = (options) => () => new ConcordanceClient({ urls: "127.0.0.1:1", token: "t", ...options });
  expect(make({ urls: [] })).toThrow("urls");
  expect(make({ urls: "127.0.0.1:1,ftp://127.0.0.1" })).toThrow("Entry 2");
  expect(make({ urls: "http://me:secret@127.0.0.1" })).toThrow(/^(?!.*secret).*credentials/);
  expect(make({ token: "secret\n" })).toThrow(/^(?!.*secret)token/);
  expect(make({ token: undefined })).toThrow("token");
  expect(make({ attemptTimeoutMs: 0 })).toThrow("attemptTimeoutMs");
});
