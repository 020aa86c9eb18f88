/** The proxy, in front of a server that echoes. */
import { afterEach, beforeEach, expect, test } from "bun:test";
import { connect, createServer, type Server } from "node:net";
import { until } from "./local-cluster.ts";
import { TcpProxy } from "./proxy.ts";

let server: Server;
let proxy: TcpProxy;
let heard = "";

beforeEach(async () => {
  heard = "";
  server = createServer((socket) => {
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      heard += chunk;
      if (String(chunk).endsWith("bye")) socket.end(chunk);
      else socket.write(chunk);
    });
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  proxy = await TcpProxy.start(server.address().port);
});

afterEach(async () => {
  await proxy.stop();
  server.close();
});

const hello = (nodeId) => `GET /raft?nodeId=${nodeId}&v=1 HTTP/1.1\r\n`;

function dial(text) {
  const client = { socket: connect(proxy.port, "127.0.0.1"), echoed: "", closed: false };
  client.socket.on("error", () => {});
  client.socket.on("data", (chunk) => (client.echoed += chunk));
  client.socket.on("close", () => (client.closed = true));
  client.socket.write(text);
  return client;
}

async function roundTrip(nodeId) {
  const client = dial(hello(nodeId));
  await until("an echo", () => client.echoed === hello(nodeId));
  return client;
}

test("passes megabytes intact, and then the close", async () => {
  const text = `${Array.from({ length: 600_000 }, (_, count) => count).join(",")}bye`;
  const client = dial(text);
  await until("the close", () => client.closed);
  expect(client.echoed === text).toBe(true);
});

test("cuts one dialer's open and new connections until healed", async () => {
  const [first, other] = [await roundTrip("n1"), await roundTrip("n2")];
  proxy.set({ cut: true }, "n1");
  const second = dial(hello("n1"));
  await until("both to close", () => first.closed && second.closed);
  expect([second.echoed, other.closed]).toEqual(["", false]);
  proxy.heal();
  await roundTrip("n1");
});

test("blocks each direction alone, and delivers what it held once healed", async () => {
  proxy.set({ blockToTarget: true }, "mute");
  proxy.set({ blockFromTarget: true }, "deaf");
  const [mute, deaf] = [dial(hello("mute")), dial(`${hello("deaf")}bye`)];
  await until("the deaf one to be heard", () => heard.includes("deaf"));
  await roundTrip("n3");
  expect([heard.includes("mute"), deaf.echoed, deaf.closed]).toEqual([false, "", false]);
  proxy.heal();
  await until("the held bytes", () => mute.echoed === hello("mute") && deaf.closed);
  expect(deaf.echoed).toBe(`${hello("deaf")}bye`);
});

test("a throttled link delivers a little at a time", async () => {
  proxy.set({ bytesPerSecond: 1000 });
  const client = dial("x".repeat(1_000_000));
  await until("the first bytes", () => client.echoed.length > 0);
  expect(heard.length).toBeLessThan(100_000);
  proxy.heal();
  await until("the rest", () => client.echoed.length === 1_000_000);
});

test("closes a connection whose target is down", async () => {
  server.close();
  const client = dial(hello("n1"));
  await until("the close", () => client.closed);
  expect(client.echoed).toBe("");
});
