/** SCAN, KEYS and WATCH, with other clients at work on other nodes. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { brief, mset, names, redisSuite } from "./fixture.ts";

const test = redisSuite({ size: 3 });

test("a scan that moves between nodes gives each lasting key once, though its next key is deleted", async (fixture) => {
  const { cluster, open, redis } = fixture;
  const connections = await Promise.all(cluster.nodes.map((node) => open(undefined, node)));
  const left = names(400).sort();
  await redis.call(...mset(left));
  const seen = [];
  for (let [cursor, step] = ["0", 0]; step === 0 || cursor !== "0"; step++) {
    const page = await connections[step % 3].call("SCAN", cursor, "COUNT", 20);
    [cursor] = page;
    expect(`${Number(cursor)}`).toBe(cursor);
    expect(Number(cursor)).toBeLessThan(2 ** 53);
    seen.push(...page[1]);
    await redis.call("DEL", "none", ...page[1], ...left.splice(seen.length, step % 2));
  }
  expect(seen).toEqual(left);
  expect(await redis.refusal("SCAN", 12345)).toStartWith("ERR invalid cursor");
});

test("SCAN and KEYS get through more keys than one turn takes, and a transaction says that it cannot", async ({
  redis,
}) => {
  await redis.pipeline([mset(names(2000, "a")), mset(names(2000, "b")), ["HSET", "c7", "f", "v"]]);
  expect(await redis.call("KEYS", "?7")).toEqual(["a7", "b7", "c7"]);
  const pages = [await redis.call("SCAN", 0, "TYPE", "hash")];
  while (pages.at(-1)[0] !== "0") pages.push(await redis.call("SCAN", pages.at(-1)[0], "TYPE", "hash"));
  expect([pages.length > 2, pages.flatMap(([, keys]) => keys)]).toEqual([true, ["c7"]]);
  const replies = await redis.pipeline([["MULTI"], ["KEYS", "*"], ["FLUSHDB"], ["DBSIZE"], ["EXEC"]]);
  expect(brief(replies.at(-1))).toEqual(["ERR too_large", "ERR too_large", 4001]);
});

test("EXEC is aborted by any change to a watched key, and by nothing else", async ({ cluster, open, set }) => {
  const [watcher, other] = await Promise.all((await cluster.followers()).map((node) => open(undefined, node)));
  const gone = () => until("the key to expire", async () => (await other.call("EXISTS", "k")) === 0);
  const cases = [
    [["SET", "k", 1], () => other.call("SET", "k", 1), false],
    [["SET", "k", 1], () => set("k", 2), false],
    [["SET", "k", 1], () => other.call("EXPIRE", "k", 100), false],
    [
      ["SET", "k", 1],
      () =>
        other.pipeline([
          ["DEL", "k"],
          ["SET", "k", 1],
        ]),
      false,
    ],
    [["SET", "k", 1], () => other.call("FLUSHDB"), false],
    [["SET", "k", 1, "PX", 700], gone, false],
    [
      ["DEL", "k"],
      () =>
        other.pipeline([
          ["SET", "k", 1],
          ["DEL", "k"],
        ]),
      false,
    ],
    [["DEL", "k"], () => other.call("SET", "k", 1, "PX", 1).then(gone), false],
    [["DEL", "k"], () => other.pipeline([["DEL", "k"], ["SET", "k2", 1], ["FLUSHDB"]]), true],
    [
      ["SET", "k", 1],
      () =>
        other.pipeline([
          ["SETNX", "k", 2],
          ["PERSIST", "k"],
          ["HSET", "k", "f", "v"],
        ]),
      true,
    ],
  ];
  for (const [before, meanwhile, runs] of cases) {
    await watcher.pipeline([before, ["WATCH", "k"]]);
    await meanwhile();
    const replies = await watcher.pipeline([["MULTI"], ["SET", "result", 1], ["EXEC"]]);
    expect(replies.at(-1), `${meanwhile}`).toEqual(runs ? ["OK"] : null);
  }
});

test("a key that is watched just after its time counts as missing from the start", async ({ redis }) => {
  for (let round = 0; round < 5; round++) {
    await redis.call("SET", "k", 1, "PX", 1);
    const [setAt] = await redis.pipeline([["TIME"]]);
    const msOf = ([seconds, micros]) => seconds * 1000 + micros / 1000;
    await until("its time to pass", async () => msOf(await redis.call("TIME")) > msOf(setAt) + 1);
    await redis.call("WATCH", "k");
    expect(await redis.pipeline([["GET", "k"], ["MULTI"], ["SET", "z", 1], ["EXEC"]])).toEqual([
      null,
      "OK",
      "QUEUED",
      ["OK"],
    ]);
  }
});
