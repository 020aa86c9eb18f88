/** A real Redis and a node are sent the same commands, and must give the same bytes. RESP_SEEDS=N runs more seeds. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { API_KEY, LocalCluster } from "../../support/local-cluster.ts";
import { hasRedisToJudgeBy } from "../../support/programs.ts";
import { freshSeed, Random } from "../../support/random.ts";
import { RedisServer } from "../../support/redis-server.ts";
import { parseReply, RESP_FLAGS, RespConnection, respPortOf } from "../../support/resp.ts";
import { RandomCommands } from "./random-commands.ts";

const SEEDS = process.env.RESP_SEED
  ? [Number(process.env.RESP_SEED)]
  : [1, ...Array.from({ length: Number(process.env.RESP_SEEDS ?? 1) }, freshSeed)];
const COMMANDS_PER_SEED = 12_000;
/** The two servers run a command this far apart at most, even on a busy machine. Expiries differ by 100 s or more. */
const APART_MS = 20_000;

/** Redis lists keys in no order, and the time that is left depends on when it was asked for. */
function agree(name: string, ours: string, theirs: string): boolean {
  if (ours === theirs) return true;
  if (/^(KEYS|SCAN)$/.test(name)) return `${ours.split("\r\n").sort()}` === `${theirs.split("\r\n").sort()}`;
  if (!/^P?(TTL|EXPIRETIME)$/.test(name) || !/^:\d/.test(ours) || !/^:\d/.test(theirs)) return false;
  const [time, apart] = [parseReply(theirs).value, Math.abs(parseReply(ours).value - parseReply(theirs).value)];
  const unitMs = name.startsWith("P") ? 1 : 1000;
  const wasGivenAsDate = name.endsWith("TIME") && time * unitMs > Date.UTC(2099, 0);
  return !wasGivenAsDate && apart * unitMs <= APART_MS;
}

function itemsOf(array: string): string[] {
  const items = [];
  for (let at = array.indexOf("\n") + 1; at < array.length; at += items.at(-1).length)
    items.push(array.slice(at, parseReply(array, at).end));
  return items;
}

describe.if(hasRedisToJudgeBy("8.8"))("beside Redis", () => {
  let cluster: LocalCluster;
  let redis: RedisServer;
  let ports: number[];
  beforeAll(async () => {
    // Redis keeps the order of a hash's fields only while it takes the hash to be small.
    const flags = ["--requirepass", API_KEY, "--hash-max-listpack-value", "100000"];
    [cluster, redis] = await Promise.all([LocalCluster.start(1, { flags: RESP_FLAGS }), RedisServer.start(flags)]);
    ports = [await respPortOf(cluster.nodes[0]), redis.port];
  });
  afterAll(() => Promise.all([cluster?.stop(), redis?.stop()]));

  for (const protocol of [2, 3]) {
    test.each(SEEDS)(`random commands get the same replies in RESP${protocol} (RESP_SEED=%d)`, async (seed) => {
      using ours = await RespConnection.open(ports[0]);
      using theirs = await RespConnection.open(ports[1]);
      const empty = [15, 1, 0].flatMap((database) => [["SELECT", database], ["FLUSHDB"]]);
      for (const side of [ours, theirs]) await side.raw([["HELLO", protocol], ...empty]);
      const random = new Random(seed + protocol);
      const source = new RandomCommands(random);
      const [sent, answered] = [[], new Set()];
      let queued = [];
      while (sent.length < COMMANDS_PER_SEED) {
        const commands = Array.from({ length: random.pick([1, 3, 60]) }, () => source.next()).flat();
        const [got, wanted] = await Promise.all([ours.raw(commands), theirs.raw(commands)]);
        for (const [at, argv] of commands.entries()) {
          const name = argv[0].toUpperCase();
          sent.push([argv, wanted[at]]);
          if (!wanted[at].startsWith("-")) answered.add(name);
          if (name === "MULTI" && wanted[at] === "+OK\r\n") queued = [];
          if (wanted[at] === "+QUEUED\r\n") queued.push(name);
          const isList = name === "EXEC" && [got, wanted].every((side) => side[at].startsWith(`*${queued.length}\r`));
          const agrees = isList
            ? itemsOf(got[at]).every((item, step) => agree(queued[step], item, itemsOf(wanted[at])[step]))
            : agree(name, got[at], wanted[at]);
          const before = agrees
            ? ""
            : sent
                .slice(-8)
                .map((pair) => JSON.stringify(pair).slice(0, 300))
                .join("\n");
          if (!agrees) expect(got[at], `After these, each with Redis's reply:\n${before}`).toBe(wanted[at]);
        }
      }
      const offered = (await ours.call("COMMAND", "LIST")).map((name) => name.toUpperCase());
      const elsewhere = ["HELLO", "AUTH", "QUIT", "RESET", "INFO", "CONFIG", "COMMAND", "TIME"];
      expect(offered.filter((name) => !answered.has(name))).toEqual(elsewhere);
    });
  }

  /** What each server sends until it closes the connection, which the last line must make it do. */
  async function transcripts(bytes: string): Promise<string[]> {
    return await Promise.all(
      ports.map(async (port) => {
        using connection = await RespConnection.open(port, []);
        let heard = "";
        connection.socket.on("data", (chunk) => {
          heard += chunk;
        });
        connection.write(bytes);
        await connection.closed;
        return heard;
      }),
    );
  }

  const AUTH = `auth ${API_KEY}\r\n`;
  test.each([
    "ping\nget\nget a\nexec\nmulti\nhello\nhello 3\nhello 4\nhello x\nhello 3 auth a\nhello 3 setname x\nquit\n",
    // Redis drops its reply to a wrong password if it has other replies to send, so each of these comes first.
    ...["auth no", "auth default no", "hello 3 auth default no"].map((wrong) => `${wrong}\nping\nquit\n`),
    `auth\nauth a b c\nauth default ${API_KEY}\nping\nquit x\n`,
    `${AUTH}select 1\nclient setname me\nmulti\nreset\nping\n${AUTH}client getname\nexec\ndiscard\nmulti\nquit\nping\n`,
    `${AUTH}client\nclient id x\nclient setinfo a b\nclient list id 0\nclient list id x\nclient list type a\nclient list x\nquit\n`,
    `${AUTH}config\nconfig get\nconfig get SAVE\nconfig get databas?s\nconfig get none\ntime 1\ninfo cluster\ninfo none\nquit\n`,
    `${AUTH}command getkeys mset a b c d\ncommand getkeys ping\ncommand getkeys no\ncommand getkeys get\ncommand info no\nquit\n`,
    `${AUTH}\r\n\n  \r\n*0\r\n*-1\r\necho "a\\x41\\n\\q\\"b"\necho 'a\\'\\n'\n\techo  a"b c"  \necho ""\necho "\\x4"\nquit\n`,
    `${AUTH}ping\necho "a\nping\n`,
    `${AUTH}echo 'a'b\n`,
    `${AUTH}*x\r\n`,
    `${AUTH}*01\r\n`,
    `${AUTH}*2147483648\r\n`,
    `${AUTH}*1\r\n*1\r\n`,
    `${AUTH}*1\r\n$-1\r\n`,
    `${AUTH}*1\r\n$536870913\r\n`,
    `${AUTH}${"a".repeat(65_537)}`,
    "*11\r\n",
    "*1\r\n$16385\r\n",
    `POST / HTTP/1.1\r\nHost: x\r\n\r\n${AUTH}ping\r\n`,
  ])("these bytes get the same replies: %#", async (bytes) => {
    const [ours, theirs] = await transcripts(bytes);
    expect(ours).toBe(theirs);
  });

  test("COMMAND gives each command the arity and keys that Redis does", async () => {
    using ours = await RespConnection.open(ports[0]);
    using theirs = await RespConnection.open(ports[1]);
    const described = await ours.call("COMMAND");
    const shape = ([name, arity, flags, ...rest]) => [
      name,
      arity,
      flags.includes("write"),
      rest.slice(0, 3),
      rest.length,
    ];
    const wanted = await theirs.call("COMMAND", "INFO", ...described.map(([name]) => name));
    expect(described.map(shape)).toEqual(wanted.map(shape));
    expect(described).toHaveLength(await ours.call("COMMAND", "COUNT"));
  });
});
