import { expect, test } from "bun:test";
import { EtcdClient } from "../../scripts/bench/clients/etcd-client.ts";
import { bytesField, findBytes, trueField } from "../../scripts/bench/clients/protobuf.ts";
import { RestClient } from "../../scripts/bench/clients/rest-client.ts";
import { RpcClient } from "../../scripts/bench/clients/rpc-client.ts";
import { EtcdCluster } from "../../scripts/bench/etcd-cluster.ts";
import { until } from "../support/local-cluster.ts";

function serve(answer) {
  return Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: (request, server) => (server.upgrade(request) ? undefined : answer(request)),
    websocket: { message: (socket, text) => answer(JSON.parse(text), socket) },
  });
}

test("JSON-RPC frames of every length class arrive whole, in both directions", async () => {
  using server = serve(({ id, params }, socket) => socket.send(JSON.stringify({ id, result: params })));
  using client = await RpcClient.open(server.port);
  const around = (edge) => Array.from({ length: 100 }, (_, below) => edge - below);
  const sent = [...around(126), ...around(65_536), 4_000_000].map((length) => ({ text: `é${"x".repeat(length)}` }));
  expect(await Promise.all(sent.map((params) => client.call("echo", params)))).toEqual(sent);
});

test("a JSON-RPC error, a wrong value and a closed socket each fail the call", async () => {
  using server = serve(({ id, method, params }, socket) => {
    if (params.key === "last") socket.close(4503);
    else if (method === "kv/get") socket.send(JSON.stringify({ id, result: { value: "stored" } }));
    else socket.send(JSON.stringify({ id, error: { code: -32011, message: "Busy", data: { code: "overloaded" } } }));
  });
  using client = await RpcClient.open(server.port);
  await client.get("a", "local", "stored");
  await expect(client.get("a", "local", "other")).rejects.toThrow("Wrong value for a");
  await expect(client.put("a", "b")).rejects.toMatchObject({ code: "overloaded" });
  await expect(client.put("last", "b")).rejects.toThrow("4503");
  await expect(client.put("a", "b")).rejects.toThrow("4503");
});

test("the REST client reuses its connection, and fails on an error or a wrong value", async () => {
  const stored = new Map();
  using server = serve(async (request) => {
    const { pathname } = new URL(request.url);
    if (request.method === "PUT") stored.set(pathname, await request.json());
    if (stored.has(pathname)) return Response.json(stored.get(pathname));
    return Response.json({ error: { code: "not_found", message: "No such key" } }, { status: 404 });
  });
  using client = await RestClient.open(server.port);
  await client.put("a", "x".repeat(1_000_000));
  await expect(client.get("b", "local", "")).rejects.toMatchObject({ code: "not_found" });
  await expect(client.get("a", "local", "other")).rejects.toThrow("Wrong value for a");
  await client.get("a", "linearizable", "x".repeat(1_000_000));
});

test("a nested protobuf field is found past others, and only inside its parent", () => {
  const inner = Buffer.concat([trueField(3), bytesField(5, "v".repeat(300))]);
  const message = Buffer.concat([bytesField(1, "head"), bytesField(2, inner), bytesField(6, "tail")]);
  expect(findBytes(message, [2, 5])?.toString()).toBe("v".repeat(300));
  expect(findBytes(message, [2, 6])).toBeUndefined();
});

test.skipIf(!Bun.which("etcd"))(
  "the gRPC client writes, reads and watches etcd, and fails when etcd does",
  async () => {
    await using cluster = await EtcdCluster.start();
    using client = await EtcdClient.open((await cluster.leader()).port);
    const seen = [];
    await client.watch("key-7", (value) => seen.push(value));
    // Together these pass HTTP/2's first flow-control window.
    const value = "v".repeat(1000);
    await Promise.all(Array.from({ length: 200 }, (_, position) => client.put(`key-${position}`, value)));
    await client.get("key-199", "linearizable", value);
    await client.get("key-0", "local", value);
    await until("the change", () => seen.length > 0);
    expect(seen).toEqual([value]);
    await expect(client.get("missing", "local", value)).rejects.toThrow("Wrong value");
    await expect(client.put("", value)).rejects.toThrow("refused");
  },
);
