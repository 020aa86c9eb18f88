/** ioredis, node-redis and Bun's client, with their default settings and only a URL. */
import { describe, expect, test } from "bun:test";
import { RedisClient } from "bun";
import { Redis } from "ioredis";
import { createClient, RESP_TYPES, WatchError } from "redis";
import { nodeForClients } from "./node-for-clients.ts";

const { place, everyPlace } = nodeForClients();
const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const upTo = (count: number) => Array.from({ length: count }, (_, n) => n + 1);
const USERS = upTo(250).map((n) => `user:${n}`);

function closing<T extends object>(client: T, close: (client: T) => void): T & Disposable {
  return Object.assign(client, { [Symbol.dispose]: () => close(client) });
}

const ioredis = (url: string) => closing(new Redis(url), (client) => client.disconnect());
const nodeRedis = async (url: string) =>
  closing(await createClient({ url }).connect(), (client) => client.isOpen && client.destroy());
const bunRedis = (url: string) => closing(new RedisClient(url), (client) => client.close());

describe.each([
  ["ioredis", ioredis],
  ["node-redis", nodeRedis],
  ["Bun's RedisClient", bunRedis],
])("%s", (_, open) => {
  test("each form of URL leads to its namespace", async () => {
    for (const at of await everyPlace()) {
      using client = await open(at.url);
      const value = crypto.randomUUID();
      expect(await client.set("where", value)).toBe("OK");
      expect(await at.value("where")).toBe(value);
    }
  });

  test("it shares text with REST, and goes on after an error", async () => {
    const at = await place();
    using client = await open(at.url);
    await at.put("grüße", "schön ✓");
    expect(await client.get("grüße")).toBe("schön ✓");
    expect(await client.incr("grüße").catch((error) => error.message)).toBe(
      "ERR value is not an integer or out of range",
    );
    expect(await client.del("grüße")).toBe(1);
    expect(await client.get("grüße")).toBeNull();
  });

  test("calls that are made at once apply in order", async () => {
    using client = await open((await place()).url);
    expect(await Promise.all(upTo(2000).map(() => client.incr("n")))).toEqual(upTo(2000));
  });
});

describe("ioredis", () => {
  test("bytes, hashes, expiry, pipelines and scans", async () => {
    using client = ioredis((await place()).url);
    expect(await client.set("bytes", EVERY_BYTE, "EX", 100, "NX")).toBe("OK");
    expect(await client.getBuffer("bytes")).toEqual(EVERY_BYTE);
    expect(await client.ttl("bytes")).toBeWithin(40, 101);
    const replies = await client.pipeline().hset("h", { a: 1, b: "two" }).incr("h").hgetall("h").exec();
    expect(replies.map(([error, reply]) => error?.message.split(" ")[0] ?? reply)).toEqual([
      2,
      "WRONGTYPE",
      { a: "1", b: "two" },
    ]);
    await client.mset(Object.fromEntries(USERS.map((key) => [key, key])));
    expect((await client.scanStream({ match: "user:*" }).toArray()).flat().sort()).toEqual(USERS.toSorted());
    expect(await client.quit()).toBe("OK");
  });

  test("a transaction runs unless its watched key has changed", async () => {
    const at = await place();
    using client = ioredis(at.url);
    await client.watch("n");
    await at.put("n", 10);
    expect(await client.multi().incr("n").exec()).toBeNull();
    await client.watch("n");
    expect(await client.multi().incr("n").exec()).toEqual([[null, 11]]);
  });
});

describe("node-redis", () => {
  test("bytes, hashes, expiry, pipelines and scans", async () => {
    using client = await nodeRedis((await place()).url);
    expect(await client.set("bytes", EVERY_BYTE, { expiration: { type: "EX", value: 100 }, condition: "NX" })).toBe(
      "OK",
    );
    expect(await client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer }).get("bytes")).toEqual(EVERY_BYTE);
    expect(await client.ttl("bytes")).toBeWithin(40, 101);
    const replies = await client.multi().hSet("h", { a: 1, b: "two" }).hGetAll("h").execAsPipeline();
    expect(replies).toEqual([2, { a: "1", b: "two" }]);
    await client.mSet(USERS.map((key) => [key, key]));
    const pages = await Array.fromAsync(client.scanIterator({ MATCH: "user:*", TYPE: "string" }));
    expect(pages.flat().sort()).toEqual(USERS.toSorted());
    await client.close();
  });

  test("a transaction runs unless its watched key has changed", async () => {
    const at = await place();
    using client = await nodeRedis(at.url);
    const increment = () => client.multi().incr("n").exec();
    await client.watch("n");
    await at.put("n", 10);
    expect(await increment().catch((error) => error)).toBeInstanceOf(WatchError);
    await client.watch("n");
    expect(await increment()).toEqual([11]);
  });
});

test("Bun's RedisClient: bytes, hashes, expiry and a transaction", async () => {
  using client = bunRedis((await place()).url);
  expect(await client.set("bytes", EVERY_BYTE, "EX", 100)).toBe("OK");
  expect(Buffer.from(await client.getBuffer("bytes"))).toEqual(EVERY_BYTE);
  expect(await client.ttl("bytes")).toBeWithin(40, 101);
  expect([await client.exists("bytes"), await client.exists("none")]).toEqual([true, false]);
  await client.hmset("h", ["a", "1", "b", "two"]);
  expect(await client.hgetall("h")).toEqual({ a: "1", b: "two" });
  await client.send("MULTI", []);
  await client.send("HINCRBY", ["h", "a", "4"]);
  expect(await client.send("EXEC", [])).toEqual([5]);
});
