/** Clients that send too much, too fast or nonsense are refused or paced, and others are served meanwhile. */
import { expect } from "bun:test";
import { MOST_WORK } from "../../../src/features/redis/work.ts";
import { LIMITS } from "../../../src/limits.ts";
import { API_KEY, until } from "../../support/local-cluster.ts";
import { freshSeed, Random } from "../../support/random.ts";
import { encode } from "../../support/resp.ts";
import { brief, mset, names, redisSuite } from "./fixture.ts";
import { RandomCommands } from "./random-commands.ts";

const test = redisSuite();
const SEED = Number(process.env.FUZZ_SEED ?? freshSeed());
const LARGE = "x".repeat(1_000_000);

async function gauge(node, name) {
  const response = await fetch(`${node.url}/metrics`, { headers: { authorization: `Bearer ${API_KEY}` } });
  return Number(new RegExp(`^concordance_${name} (\\S+)`, "m").exec(await response.text())[1]);
}

test("a command over a limit gets one error that names it, applies nothing, and leaves the connection in step", async ({
  redis,
}) => {
  await redis.call("SET", "large", LARGE);
  const cases = [
    [["SET", "k", "x".repeat(LIMITS.valueBytes)], LIMITS.valueBytes],
    [["SET", "k", "x".repeat(LIMITS.requestBytes)], LIMITS.requestBytes],
    [["SETRANGE", "k", 500_000_000, "x"], LIMITS.valueBytes],
    [["APPEND", "large", LARGE], LIMITS.valueBytes],
    [mset(names(LIMITS.respWrittenKeys + 1)), LIMITS.respWrittenKeys],
    [["EXISTS", ...names(LIMITS.respKeys + 1)], LIMITS.respKeys],
    [["MGET", ...Array(9).fill("large")], LIMITS.respReplyBytes],
    [["EXISTS", ...Array(34).fill("large")], MOST_WORK.unit],
    [["KEYS", "?".repeat(LIMITS.respPatternBytes + 1)], LIMITS.respPatternBytes],
  ];
  for (const [argv, limit] of cases) {
    const [refusal, size] = await redis.pipeline([argv, ["DBSIZE"]]);
    expect([refusal.message, size]).toEqual([expect.stringMatching(`^ERR too_large: .* ${limit} `), 1]);
  }
  expect(await redis.call(...mset(names(LIMITS.respWrittenKeys)))).toBe("OK");
});

test("a transaction over a limit applies nothing", async ({ redis }) => {
  const outcomeOf = async (commands) =>
    brief(await redis.pipeline([["MULTI"], ["SET", "k", 1], ...commands, ["EXEC"]])).at(-1);
  const aborted = "EXECABORT Transaction discarded because of previous errors.";
  expect(await outcomeOf(names(LIMITS.respWrittenKeys).map((key) => ["INCR", key]))).toBe(aborted);
  expect(await outcomeOf(names(5).map((key) => ["SET", key, LARGE]))).toBe(aborted);
  expect(await outcomeOf([["SET", "k", "x".repeat(LIMITS.requestBytes)]])).toBe(aborted);
  expect(await outcomeOf(names(20).map((key) => ["SETRANGE", key, 1_000_000, "x"]))).toBe("ERR too_large");
  expect(await redis.call("DBSIZE")).toBe(0);
});

test("every kind of work counts towards a transaction's limit, and one command on the largest hash fits", async ({
  redis,
}) => {
  const fields = (from) => names(12_000).flatMap((_, at) => [(from + at).toString(36), ""]);
  for (let from = 0; from < 96_000; from += 12_000) await redis.call("HSET", "hash", ...fields(from));
  await redis.pipeline([["SET", "binary", "\xff".repeat(700_000)], mset(names(1000, "k".repeat(1000)))]);
  const repeated = [
    [4, ["HGETALL", "hash"]],
    [5, ["HSET", "hash", "a", "b"]],
    [8, ["STRLEN", "binary"]],
    [3, ["KEYS", "*b"]],
    [20, ["SCAN", 0, "MATCH", "*a?b"]],
    [40, ["APPEND", "binary", ""]],
  ];
  for (const [count, argv] of repeated) {
    const replies = brief(await redis.pipeline([argv, ["MULTI"], ...Array(count).fill(argv), ["EXEC"]]));
    expect([replies[0] === "ERR too_large", replies.at(-1)], argv[0]).toEqual([false, "ERR too_large"]);
  }
  const growing = names(1000, "field").map((field) => ["HSET", "growing", field, "v"]);
  expect((await redis.pipeline([["MULTI"], ...growing, ["EXEC"]])).at(-1)).toEqual(Array(1000).fill(1));
});

test("transactions that are left open hold only their tenant's share, and can still be ended", async (fixture) => {
  const { open, token } = fixture;
  const hoarders = [];
  for (let isRefused = false; !isRefused; ) {
    expect(hoarders.push(await open())).toBeLessThan(60);
    hoarders.at(-1).write(`MULTI\r\n${"GET a\r\n".repeat(9000)}`);
    const replies = await Promise.all(names(9001).map(() => hoarders.at(-1).next()));
    isRefused = replies.some((reply) => reply.startsWith("-TRYAGAIN"));
  }
  const neighbour = await open([(await token({ tenant: "neighbour" })).token]);
  expect(await neighbour.call("SET", "k", LARGE)).toBe("OK");
  expect(await hoarders.at(-1).refusal("EXEC")).toStartWith("EXECABORT");
  expect(await hoarders[0].call("EXEC")).toHaveLength(9000);
});

test("heavy commands are spread over entries, and keep their order", async ({ redis }) => {
  await redis.call("SET", "large", LARGE);
  const replies = await redis.pipeline(
    names(12).flatMap(() => [
      ["APPEND", "large", "y"],
      ["STRLEN", "large"],
    ]),
  );
  expect(replies).toEqual(names(24).map((_, at) => LARGE.length + 1 + (at >> 1)));
});

test("a client that pipelines without reading is paced, and later gets every reply", async ({ redis, open, node }) => {
  const value = "v".repeat(100_000);
  await redis.call("SET", "k", value);
  const greedy = await open();
  greedy.socket.removeAllListeners("data").pause();
  greedy.write(`${encode(["GET", "k"]).repeat(1500)}${encode(["SET", "last", 1])}`);
  await until("its replies to pile up", async () => (await gauge(node, "unsent_bytes")) >= LIMITS.respUnsentBytes);
  for (let round = 0; round < 50; round++) expect(await redis.call("GET", "last")).toBeNull();
  expect(await gauge(node, "unsent_bytes")).toBeLessThan(LIMITS.respUnsentBytes + 4 * 2 ** 20);

  let received = 0;
  greedy.socket.on("data", ({ length }) => (received += length)).resume();
  await until("every reply", () => received === 1500 * `$100000\r\n${value}\r\n`.length + "+OK\r\n".length);
  expect([await redis.call("GET", "last"), await gauge(node, "unsent_bytes")]).toEqual(["1", 0]);
});

test("commands that are announced and never sent hold only their tenant's share", async ({ redis, open, token }) => {
  const hoarders = await Promise.all(names(30).map(() => open()));
  for (const hoarder of hoarders) hoarder.write("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4000000\r\n");
  expect(await Promise.any(hoarders.map((hoarder) => hoarder.next()))).toStartWith("-TRYAGAIN overloaded");
  const neighbour = await open([(await token({ tenant: "neighbour" })).token]);
  expect([await redis.call("SET", "small", 1), await neighbour.call("SET", "k", LARGE)]).toEqual(["OK", "OK"]);
  for (const hoarder of hoarders) hoarder.socket.destroy();
  await until("the memory to be free", () => redis.call("SET", "k", LARGE));
});

test("a client that has closed its side, or broken its stream, still gets its earlier replies", async ({ open }) => {
  const increments = encode(["INCR", "n"]).repeat(3000);
  const [leaving, broken] = [await open(), await open()];
  leaving.socket.end(increments);
  await leaving.closed;
  broken.write(`${increments}*1\r\n!\r\n${increments}`);
  const replies = await Promise.all([leaving, broken].flatMap((redis) => names(3000).map(() => redis.next())));
  expect(replies).toEqual(names(6000).map((_, at) => `:${at + 1}\r\n`));
  expect(await broken.next()).toStartWith("-ERR Protocol error");
  await broken.closed;
});

test("a client's text cannot end an error and pass for the next reply", async ({ redis }) => {
  const forged = "x\r\n+OK\r\n";
  const commands = [[forged], ["CLIENT", forged], ["EXPIRE", "k", 1, forged], ["GET", forged], ["HELLO", 2, forged]];
  const replies = await redis.raw([...commands, ["PING"]]);
  expect(replies.map((reply) => reply.slice(0, 4))).toEqual([...commands.map(() => "-ERR"), "+PON"]);
  expect(await redis.refusal("LPUSH", "jobs", 1)).toMatch(/unknown command 'LPUSH'.* not offered.* queues/);
});

test(`each of a stream of mangled commands gets exactly one reply (FUZZ_SEED=${SEED})`, async ({ redis }) => {
  const random = new Random(SEED);
  const source = new RandomCommands(random);
  const offered = (await redis.call("COMMAND", "LIST")).filter((name) => name !== "quit" && name !== "reset");
  for (let round = 0; round < 40; round++) {
    const commands = names(50).flatMap(() => source.next());
    const words = commands.flat();
    for (const argv of commands) {
      if (random.chance(0.3)) argv[0] = random.pick(offered);
      if (random.chance(0.3)) argv.splice(random.int(0, argv.length), random.int(0, 1), random.pick(words));
    }
    const bytes = [...commands, ["DISCARD"], ["ECHO", round]].map(encode).join("");
    for (let at = 0, size = 1; at < bytes.length; at += size) {
      size = random.int(1, 300);
      redis.write(bytes.slice(at, at + size));
    }
    const replies = await Promise.all(names(commands.length + 2).map(() => redis.next()));
    expect(replies.at(-1)).toBe(`$${`${round}`.length}\r\n${round}\r\n`);
    expect(replies.filter((reply) => reply.includes("-ERR internal"))).toEqual([]);
  }
});
