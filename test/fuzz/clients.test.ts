/** Nothing that a client sends over REST or JSON-RPC stops a node, hangs it, or gets a fault of the server's own. */
import { expect, test } from "bun:test";
import { connect } from "node:net";
import fc from "fast-check";
import { pathOf, pathParamsOf } from "../../src/api/rest/router.ts";
import { ERRORS } from "../../src/errors.ts";
import { call, oddity, routesOf, withOddity } from "./calls.ts";
import { edits, oddText, spoiled } from "./mutations.ts";
import { eachCase } from "./seeds.ts";
import { expectUnharmed, inTime, startSubject } from "./subject.ts";

const node = startSubject(["--proposal-timeout", "500ms"]);
const CODES = Object.keys(ERRORS).filter((code) => code !== "internal");

const header = fc.oneof(
  fc.tuple(
    fc.constantFrom("If-Match", "If-None-Match", "Idempotency-Key", "Origin", "Content-Type", "Sec-WebSocket-Protocol"),
    fc.oneof(oddText, fc.constantFrom("*", '"1"', 'W/"1", x', "null", "a; charset=utf-16", "a; charset=iso-2022-kr")),
  ),
  fc.tuple(fc.constantFrom("Authorization", "Host"), oddText),
);
const request = fc.record({
  call: call.filter(({ method }) => routesOf(method).length > 0),
  route: fc.nat(),
  oddity,
  inUrl: fc.option(fc.record({ place: fc.nat(), text: oddText, encoded: fc.boolean() }), { freq: 2 }),
  header: fc.oneof(fc.constant(null), header),
  encoding: fc.constantFrom("utf8", "utf8", "utf8", "utf16le", "latin1"),
});

function bytesOf({ call: { method, params }, route: choice, oddity, inUrl, header, encoding }) {
  const route = routesOf(method)[choice % routesOf(method).length];
  const hasBody = !["GET", "DELETE"].includes(route.method);
  const given = Object.keys(params).filter((name) => params[name] !== undefined);
  const inPath = pathParamsOf(route);
  const inQuery = hasBody ? [] : given.filter((name) => !inPath.includes(name));
  const names = [...inPath, ...inQuery];
  const textOf = (name) => {
    if (!inUrl || name !== names[inUrl.place % (2 * names.length)]) return encodeURIComponent(params[name] ?? "k");
    return inUrl.encoded ? encodeURIComponent(inUrl.text.toWellFormed()) : inUrl.text;
  };
  const path = pathOf(route).replaceAll(/\{(\w+)\}/g, (_, name) => textOf(name));
  const fields = Object.fromEntries(Object.entries(params).filter(([name]) => !inPath.includes(name)));
  const body = Buffer.from(hasBody ? withOddity(fields, oddity) : "", encoding);
  const headers = {
    Host: node.address,
    Authorization: "Bearer dev",
    "Content-Length": body.length,
    Connection: "close",
  };
  const lines = Object.entries({ ...headers, ...(header && { [header[0]]: header[1] }) }).map((pair) =>
    pair.join(": "),
  );
  const query = inQuery.map((name) => `${name}=${textOf(name)}`).join("&");
  return Buffer.concat([
    Buffer.from(`${route.method} ${path}?${query} HTTP/1.1\r\n${lines.join("\r\n")}\r\n\r\n`),
    body,
  ]);
}

/** What comes back before the connection ends. A request that may be incomplete ends it from this side. */
function exchange(bytes, hangUp) {
  const { promise, resolve } = Promise.withResolvers();
  const chunks = [];
  const socket = connect(node.port, "127.0.0.1", () => (hangUp ? socket.end(bytes) : socket.write(bytes)));
  socket.on("data", (chunk) => chunks.push(chunk));
  socket.on("error", () => {});
  socket.on("close", () => resolve(Buffer.concat(chunks).toString()));
  return inTime(node, promise).finally(() => socket.destroy());
}

test("odd paths, queries, headers and bodies get an answer or a named error", async () => {
  const statuses = new Set();
  await eachCase(request, 700, async (one) => {
    const [, status, body] = /^HTTP\/1.1 (\d+).*?\r\n\r\n(.*)$/s.exec(await exchange(bytesOf(one), false)) ?? [];
    statuses.add(status);
    expect(status).not.toBe("500");
    // What is not HTTP is refused before it reaches the node's own code, without a body.
    if (status >= 400 && body) expect(CODES).toContain(JSON.parse(body).error.code);
  });
  expect([...statuses]).toEqual(expect.arrayContaining(["200", "400", "401", "404"]));
  await expectUnharmed(node);
});

test("requests with bytes changed, added or cut off do no harm", async () => {
  await eachCase(fc.tuple(request, edits), 300, async ([one, changes]) => {
    expect(await exchange(spoiled(bytesOf(one), changes), true)).not.toStartWith("HTTP/1.1 500");
  });
  await expectUnharmed(node);
});

async function openStream() {
  const socket = new WebSocket(`ws://${node.address}/stream`, { headers: { authorization: "Bearer dev" } });
  await inTime(node, new Promise((resolve) => socket.addEventListener("open", resolve)));
  const replies = [];
  let arrived = () => {};
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.id === "marker") arrived();
    else if (!message.method) replies.push(...[message].flat());
  };
  /** Waits for the answer to a call that follows the frame. */
  const send = (frame) => {
    socket.send(frame);
    socket.send('{"jsonrpc":"2.0","id":"marker","method":"timestamp/next"}');
    const { promise, resolve } = Promise.withResolvers();
    arrived = resolve;
    return inTime(node, promise);
  };
  return { send, replies, [Symbol.dispose]: () => socket.terminate() };
}

test("odd JSON-RPC frames get well-formed replies, on a socket that stays open", async () => {
  using stream = await openStream();
  const one = fc
    .tuple(call, fc.constantFrom(1, "a", null, undefined))
    .map(([fields, id]) => ({ jsonrpc: "2.0", id, ...fields }));
  const frame = fc.tuple(
    fc.oneof(one, fc.array(one, { maxLength: 3 })),
    oddity,
    fc.oneof(fc.constant([]), fc.constant([]), edits),
  );
  const codes = new Set();
  await eachCase(frame, 600, async ([calls, odd, changes]) => {
    const text = withOddity(calls, odd);
    await stream.send(changes.length > 0 ? spoiled(text, changes) : text);
    for (const reply of stream.replies.splice(0)) {
      expect(Object.keys(reply)).toEqual(["jsonrpc", "id", reply.error ? "error" : "result"]);
      if (reply.error) expect(CODES).toContain(reply.error.data.code);
      codes.add(reply.error?.code ?? "result");
    }
  });
  expect([...codes]).toEqual(expect.arrayContaining(["result", -32700, -32600, -32601, -32602]));
  await expectUnharmed(node);
});

test.each([
  ["an id nested too deeply to be written out", `{"id":${"[".repeat(100_000)}${"]".repeat(100_000)}}`],
  ["a long string", JSON.stringify("x".repeat(1_000_000))],
  ["a long array in a batch", `[[${"0,".repeat(200_000)}0]]`],
])("a frame with %s is an invalid request", async (_, frame) => {
  using stream = await openStream();
  await stream.send(frame);
  expect(stream.replies).toMatchObject([{ id: null, error: { code: -32600 } }]);
});
