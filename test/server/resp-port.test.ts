/** Whom the Redis port turns away, and with what words. */
import { afterEach, expect, test } from "bun:test";
import { RespPort } from "../../src/server/resp-port.ts";
import { RespConnection } from "../support/resp.ts";

let port: RespPort;
afterEach(() => port.stop());

/** Answers anything with +OK. */
function adapterWith(overrides = {}) {
  return {
    isServing: true,
    makeRoom: () => false,
    open: (socket) => ({ receive: () => socket.write("+OK\r\n"), ended: () => socket.end() }),
    closed() {},
    ...overrides,
  };
}

async function expectTurnedAway(reply: string): Promise<void> {
  using connection = await RespConnection.open(port.port, []);
  expect(await connection.next()).toBe(reply);
  await connection.closed;
}

async function expectServed(): Promise<void> {
  using connection = await RespConnection.open(port.port, []);
  expect(await connection.ask("PING")).toBe("OK");
}

test("a node under repair says LOADING and hangs up, and then serves on the same port", async () => {
  port = new RespPort({ host: "127.0.0.1", port: 0 }, () => true);
  port.serve(adapterWith({ isServing: false }), undefined);
  const before = port.port;
  await expectTurnedAway("-LOADING This node is not serving. Try another.\r\n");

  port.serve(adapterWith(), undefined);
  expect(port.port).toBe(before);
  await expectServed();
});

test("a node with no file to spare refuses a connection, unless it can end one that has not logged in", async () => {
  port = new RespPort({ host: "127.0.0.1", port: 0 }, () => false);
  port.serve(adapterWith(), undefined);
  await expectTurnedAway("-ERR max number of clients reached\r\n");

  port.serve(adapterWith({ makeRoom: () => true }), undefined);
  await expectServed();
});
