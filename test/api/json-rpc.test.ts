/** What only the socket has: the JSON-RPC 2.0 specification, the order of writes, and coalesced asserts. */
import { expect } from "bun:test";
import { until } from "../support/local-cluster.ts";
import { RpcSocket } from "../support/rpc-socket.ts";
import { suite } from "../support/suite.ts";

const { once } = suite();
const MIB = 1024 * 1024;
const key = "k";

const call = (id, method = "node/health", params = undefined) => ({ jsonrpc: "2.0", id, method, params });
const failure = (id, code) => ({
  jsonrpc: "2.0",
  id,
  error: expect.objectContaining({ code, message: expect.any(String) }),
});
const healthy = (id) => ({ jsonrpc: "2.0", id, result: { ok: true } });
const notification = (method, params) => call(undefined, method, params);

once("an id comes back as it was sent", async ({ socket }) => {
  const client = await socket();
  for (const id of [0, -1.5, "", '"\\', null])
    expect(await client.exchange(JSON.stringify(call(id)))).toEqual(healthy(id));
  const text = new Promise((resolve) => client.ws.addEventListener("message", ({ data }) => resolve(data)));
  client.ws.send(JSON.stringify(call(JSON.rawJSON("12345678901234567890"))));
  expect(await text).toContain('"id":12345678901234567890,');
});

once("each kind of bad frame gets the specification's code, and the socket goes on", async ({ socket }) => {
  const client = await socket();
  const deep = "[".repeat(100_000) + "]".repeat(100_000);
  const frames = [
    ...["", "{", '[{"jsonrpc":"2.0","method":"node/health","id":1},{', Uint8Array.of(0x22, 0xff, 0x22)].map((frame) => [
      frame,
      null,
      -32700,
    ]),
    ...["[]", "null", "1", '"text"', "{}", `{"id":${deep}}`, JSON.stringify("x".repeat(3 * MIB))].map((frame) => [
      frame,
      null,
      -32600,
    ]),
    ...[true, {}, [1]].map((id) => [JSON.stringify(call(id)), null, -32600]),
    [JSON.stringify(notification(1, "bar")), null, -32600],
    ['{"method":"node/health","id":1}', 1, -32600],
    [JSON.stringify({ ...call(2), jsonrpc: "1.0" }), 2, -32600],
    [JSON.stringify(call(3, "node/health", null)), 3, -32600],
    [JSON.stringify({ ...call(4), namespace: "tenant:a/b" }), 4, -32600],
    ...["kv/nothing", "constructor", "rpc.discover", "cluster/backup"].map((name) => [
      JSON.stringify(call(5, name)),
      5,
      -32601,
    ]),
    [JSON.stringify(call(6, "kv/get", ["tenant:a/b", key])), 6, -32602],
    [JSON.stringify(call(7, "kv/get")), 7, -32602],
    ...[{ operations: [{ op: "deep" }] }, { operations: [], forward: "deep" }, { deep: "deep" }].map((params) => [
      JSON.stringify(call(7, "kv/batch", params)).replace(':"deep"', `:${deep}`),
      7,
      -32602,
    ]),
    [JSON.stringify(call(8)).padEnd(4 * MIB + 1), null, -32010],
    [JSON.stringify(Array(1001).fill(call(9))), null, -32010],
  ];
  for (const [frame, id, code] of frames)
    expect(await client.exchange(frame), `${frame.slice(0, 80)}`).toEqual(failure(id, code));
  const good = JSON.stringify(call(10, "node/health", []));
  for (const frame of [good.padEnd(4 * MIB), `\ufeff${good}`, Buffer.from(good)])
    expect(await client.exchange(frame)).toEqual(healthy(10));
});

once("a notification is carried out and never answered, even when it fails", async ({ socket, namespace }) => {
  const client = await socket();
  client.notify("kv/nothing");
  client.notify("kv/get", { namespace });
  client.notify("kv/set", { namespace, key, value: 1, cas: 7 });
  client.ws.send(JSON.stringify([1, 2].map(() => notification("kv/increment", { namespace, key }))));
  expect((await client.call("kv/increment", { namespace, key })).value).toBe(3);
  expect(client.frames).toHaveLength(1);
});

once(
  "a batch gets one array, with an answer for each call that has an id or is malformed",
  async ({ socket, namespace }) => {
    const client = await socket();
    const calls = [
      call("a", "kv/set", { namespace, key, value: 1 }),
      notification("kv/increment", { namespace, key }),
      call("b", "kv/nothing"),
      { foo: "boo" },
      [call("nested")],
      call("c", "kv/increment", { namespace, key }),
    ];
    expect(await client.exchange(JSON.stringify(calls))).toMatchObject([
      { id: "a", result: { value: 1 } },
      failure("b", -32601),
      failure(null, -32600),
      failure(null, -32600),
      { id: "c", result: { value: 3 } },
    ]);
    expect(await client.exchange("[1,2]")).toEqual([failure(null, -32600), failure(null, -32600)]);
  },
);

once(
  "writes apply in the order sent, whatever their form and whatever comes between",
  async ({ socket, tenant, namespace }) => {
    const client = await socket();
    const forms = [
      (value) => call(value, "kv/set", { namespace, key, value }),
      (value) => notification("kv/assert", { namespace, key, value, source: "s" }),
      (value) => [
        call(value, "watch/subscribe", { namespace: `${namespace}/x` }),
        notification("kv/patch", { namespace, key, value }),
      ],
      (value) => notification("kv/batch", { operations: [{ op: "set", namespace, key, value }] }),
      (value) => [call(value, "config/set", { scope: "tenant", tenantId: tenant, key, value })],
    ];
    const values = [...Array(300).keys()];
    for (const value of values) client.ws.send(JSON.stringify(forms[value % forms.length](value)));
    await client.call("timestamp/next");
    expect((await client.call("kv/changes", { namespace })).changes.map(({ value }) => value)).toEqual(values);
  },
);

once(
  "of a burst of asserts without ids, the last for each key and source is written",
  async ({ api, socket, namespace }) => {
    const client = await socket();
    const assert = (key, source, value, more) => notification("kv/assert", { namespace, key, source, value, ...more });
    const burst = [
      assert("a", "s", 1),
      assert("a", "t", 2),
      assert("b", "s", 3),
      assert("a", "s", 4),
      notification("kv/set", { namespace, key: "between", value: 5 }),
      assert("a", "s", 6),
      assert("a", "s", "refused", { ttl: 1 }),
      assert("b", "s", 7),
      assert("b", "s", "conflicts", { cas: 0 }),
      assert("b", "s", 8),
      assert("b", "s", 9),
    ];
    client.ws.send(JSON.stringify(burst));
    const values = async () => (await api.call("kv/changes", { namespace })).changes.map(({ value }) => value);
    await until("the last assert", async () => (await values()).includes(9));
    expect(await values()).toEqual([2, 3, 4, 5, 6, 7, 9]);
    client.ws.send(JSON.stringify(assert("c", "s", 10)));
    client.ws.close();
    await until("the assert of a closed socket", async () => (await values()).includes(10));
  },
);

once("replies wait for a client that reads late", async ({ socket, namespace, set }) => {
  await set(key, "x".repeat(MIB - 2));
  const client = await socket();
  client.ws.pause();
  const replies = Array.from({ length: 30 }, () => client.call("kv/get", { namespace, key }));
  await set("later", 1);
  client.ws.resume();
  expect((await Promise.all(replies)).map(({ value }) => value.length)).toEqual(Array(30).fill(MIB - 2));
});

once("a socket holds 1,000 long polls, which end with it", async ({ rest, socket, tenant }) => {
  const answered = async () =>
    Number(/"kv\/changes",code="ok"\} (\d+)/.exec((await rest.request("GET", "/metrics")).text)?.[1] ?? 0);
  const client = await socket();
  await client.call("kv/changes", { tenant });
  const before = await answered();
  client.ws.send(JSON.stringify(Array(1000).fill(notification("kv/changes", { tenant, wait: "60s" }))));
  expect((await client.request("kv/changes", { tenant })).error.data.code).toBe("overloaded");
  client.ws.close();
  await until("the polls to end", async () => (await answered()) === before + 1000);
});

once("a browser sends its key as a subprotocol, which is not echoed", async ({ node, token }) => {
  const bearer = (key) => `bearer.${Buffer.from(key).toString("base64url")}`;
  const { id, token: secret } = await token();
  using client = await RpcSocket.openWith(node.url, { protocols: [bearer(secret), "concordance.v1"] });
  expect([client.ws.protocol, (await client.call("auth/whoami")).tokenId]).toEqual(["concordance.v1", id]);
  for (const protocols of [
    [],
    ["concordance.v1"],
    ["concordance.v1", bearer("wrong")],
    ["concordance.v2", bearer("dev")],
  ]) {
    await expect(RpcSocket.openWith(node.url, { protocols })).rejects.toThrow("refused");
  }
});

once(
  "a call with too many members is refused by its id, and a batch may hold many calls that each have fewer",
  async ({ socket, rest, namespace }) => {
    const client = await socket();
    const members = Object.fromEntries(Array.from({ length: 30_000 }, (_, at) => [at, 0]));
    expect((await client.request("kv/set", members)).error.data).toEqual({ code: "too_large", limit: 25_000 });
    expect((await rest.request("POST", "/batch", members)).status).toBe(413);
    expect((await client.call("kv/set", { namespace, key, value: members })).value).toEqual(members);
    const operations = Array(1000).fill({ op: "check", namespace, key: "absent", cas: 0 });
    const calls = Array.from({ length: 8 }, (_, id) => ({
      jsonrpc: "2.0",
      id,
      method: "kv/batch",
      params: { operations },
    }));
    expect((await client.exchange(JSON.stringify(calls))).map(({ result }) => result.results.length)).toEqual(
      Array(8).fill(1000),
    );
  },
);
