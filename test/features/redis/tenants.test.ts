/** Tokens, reach and quotas hold on the Redis port. */
import { expect } from "bun:test";
import { DEFINITIONS } from "../../../src/features/redis/runner.ts";
import { API_KEY, until } from "../../support/local-cluster.ts";
import { brief, mset, names, redisSuite } from "./fixture.ts";

const test = redisSuite({ flags: ["--agent-key", "agent-secret", "--resp-namespace", "tenant:house/cache"] });

/** Each command on keys, with as many arguments as it needs. */
const EVERY_COMMAND = Array.from(DEFINITIONS.values(), ({ name, arity, effect }) => ({
  argv: [name, ...Array(Math.abs(arity) - 1).fill("0")],
  writes: effect === "writes",
}));

test("AUTH and SELECT choose the namespace", async ({ open, token, get, tenant }) => {
  const secret = (await token()).token;
  const cases = [
    [[API_KEY], "tenant:house/cache"],
    [["default", API_KEY], "tenant:house/cache"],
    [[secret], `tenant:${tenant}/redis`],
    [["default", secret], `tenant:${tenant}/redis`],
    [[`tenant:${tenant}/a/b`, secret], `tenant:${tenant}/a/b`],
  ];
  for (const [at, [login, namespace]] of cases.entries()) {
    const redis = await open(login);
    await redis.pipeline([
      ["SET", "k", at],
      ["SELECT", 15],
      ["SET", "k", `db ${at}`],
    ]);
    expect([(await get("k", namespace)).value, (await get("k", `${namespace}/db15`)).value]).toEqual([
      `${at}`,
      `db ${at}`,
    ]);
  }
});

test("no command on keys works before AUTH, and none that writes with a credential that only reads", async (fixture) => {
  const { open, token, namespace } = fixture;
  const reader = (await token({ access: "read" })).token;
  const [nobody, ...readers] = await Promise.all([
    open([]),
    open([namespace, reader]),
    open([namespace, "agent-secret"]),
  ]);
  for (const { argv, writes } of EVERY_COMMAND) {
    expect(await nobody.refusal(...argv)).toBe("NOAUTH Authentication required.");
    for (const redis of readers) {
      const [alone, , queued] = brief(await redis.pipeline([argv, ["MULTI"], argv, ["DISCARD"]]));
      expect([alone === "NOPERM read_only", queued], argv[0]).toEqual([writes, writes ? "NOPERM read_only" : "QUEUED"]);
    }
  }
});

test("a token reaches no other tenant, and a user's no more than over REST", async ({
  open,
  token,
  get,
  tenant,
  namespace,
}) => {
  const [stranger, user] = [(await token({ tenant: "stranger" })).token, (await token({ user: "ann" })).token];
  for (const login of [
    [namespace, stranger],
    [user],
    [`tenant:${tenant}/user:bob/x`, user],
    ["tenant:stranger", stranger],
  ])
    await expect(open(login)).rejects.toThrow(/^WRONGPASS/);
  const redis = await open([namespace, user]);
  const replies = await redis.pipeline([
    ["GET", "k"],
    ["SET", "k", 1],
    ["SELECT", 1],
    ["GET", "k"],
    ["WATCH", "k"],
    ["SCAN", 0],
  ]);
  expect(brief(replies)).toEqual([null, "NOPERM forbidden", "OK", ...Array(3).fill("NOPERM forbidden")]);
  await redis.pipeline([["SELECT", 0], ["MULTI"], ["SELECT", 1]]);
  expect(brief(await redis.pipeline([["GET", "k"], ["DISCARD"]]))).toEqual(["NOPERM forbidden", "OK"]);
  await redis.pipeline([
    ["AUTH", `tenant:${tenant}/user:ann/x`, user],
    ["SET", "k", 1],
  ]);
  expect((await get("k", `tenant:${tenant}/user:ann/x`)).updatedBy).toBe("ann");
});

test("nothing that a connection is told, or keeps, is another tenant's", async ({ redis, open, token, namespace }) => {
  await redis.pipeline([mset(names(30, "secret")), ["CLIENT", "SETNAME", "secret"]]);
  const [cursor] = await redis.call("SCAN", 0);
  const secret = (await token({ tenant: "nosy" })).token;
  const nosy = await open([secret]);
  const told = await nosy.raw([
    ["INFO", "everything"],
    ["CLIENT", "LIST"],
    ["KEYS", "*"],
    ["DBSIZE"],
    ["SCAN", cursor],
  ]);
  expect(told.join("")).not.toMatch(new RegExp(`secret|keys=|${namespace}`));
  expect(told[0]).toContain("connected_clients:1\r");
  expect(told[4]).toStartWith("-ERR invalid cursor");
  const asNosy = [["WATCH", "secret1"], ["AUTH", secret], ["GET", "secret1"], ["MULTI"], ["EXEC"]];
  expect(await redis.pipeline(asNosy)).toEqual(["OK", "OK", null, "OK", null]);
});

test("a revoked token is refused at once, even in an open transaction, and is then signed out", async (fixture) => {
  const { open, token, api, namespace, redis: admin } = fixture;
  const { id, token: secret } = await token();
  const [first, second] = [await open([namespace, secret]), await open([namespace, secret])];
  await second.pipeline([["SET", "k", 1], ["MULTI"], ["SET", "k", 2]]);
  await api.call("token/revoke", { id });
  const refusals = await Promise.all([first.refusal("GET", "k"), first.refusal("SET", "k", 3), second.refusal("EXEC")]);
  for (const refusal of refusals) expect(refusal).toContain("NOAUTH");
  expect(await admin.call("GET", "k")).toBe("1");
  await until("the connection to be signed out", async () => (await first.refusal("PING")).startsWith("NOAUTH"));
});

test("a quota on keys refuses one command, and leaves room to delete and rename", async ({ redis, api, tenant }) => {
  await api.call("tenant/put", { id: tenant, maxKeys: 2 });
  const commands = [
    ["SET", "a", 1],
    mset(["b", "c"]),
    ["SET", "b", 1],
    ["RENAME", "b", "c"],
    ["INCR", "d"],
    ["DEL", "a"],
    ["KEYS", "*"],
  ];
  expect(brief(await redis.pipeline(commands))).toEqual([
    "OK",
    "ERR quota_exceeded",
    "OK",
    "OK",
    "ERR quota_exceeded",
    1,
    ["c"],
  ]);
});

test("a tenant over its write rate can still read and delete, and has no free way into the log", async (fixture) => {
  const { redis, api, tenant, node, namespace } = fixture;
  await redis.pipeline([mset(names(40)), ["HSET", "h", "f", "v"]]);
  await api.call("kind/put", { name: tenant, namespace, skipUnchanged: true });
  await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 2 });
  const burst = brief(await redis.pipeline(names(50).map(() => ["INCR", "n"])));
  const taken = burst.filter((reply) => reply !== "TRYAGAIN overloaded");
  expect(taken.length).toBeWithin(1, 10);
  expect(await redis.call("GET", "n")).toBe(`${taken.length}`);
  // A transaction that has begun finishes, and so puts the tenant far over its rate.
  const transaction = [["MULTI"], ...names(100).map(() => ["INCR", "m"]), ["EXEC"]];
  await until("room for a transaction", async () => Array.isArray((await redis.pipeline(transaction)).at(-1)));
  expect(await redis.call("GET", "m")).toBe("100");

  const mixed = [
    ["SET", "x", 1],
    ["GET", "k0"],
    ["DEL", "k0"],
    ["SET", "x", 1],
    ["DELEX", "k1", "IFEQ", "v"],
  ];
  expect(brief(await redis.pipeline(mixed))).toEqual(["TRYAGAIN overloaded", "v", 1, "TRYAGAIN overloaded", 1]);
  const before = (await node.status()).commitIndex;
  const idle = [
    ["DEL", "k0"],
    ["DELEX", "k2", "IFEQ", "no"],
    ["DEL", "k2", ""],
    ["SET", "k2", 1, "NX", "PX", 100],
    ["SET", "k2", "v"],
    ["SET", "x", 1],
  ];
  for (let round = 0; round < 10; round++)
    expect(brief(await redis.pipeline(idle))).toEqual([0, 0, "ERR invalid_request", null, "OK", "TRYAGAIN overloaded"]);
  expect((await node.status()).commitIndex - before).toBeLessThan(5);
  expect(
    await redis.pipeline([
      ["EXPIRE", "k3", 0],
      ["HDEL", "h", "f"],
    ]),
  ).toEqual([1, 1]);
  expect(await redis.pipeline([["FLUSHDB"], ["DBSIZE"]])).toEqual(["OK", 0]);
});

test("answers that are remembered for a retry do not use up a tenant's allowance", async ({ redis, api, tenant }) => {
  await api.call("tenant/put", { id: tenant, maxBytes: 300_000 });
  const value = "x".repeat(200_000);
  await redis.call("SET", "k", value);
  for (let count = 0; count < 40; count++) expect(await redis.call("GETSET", "k", value)).toBe(value);
});

test("connections count towards maxConnections until they close or sign out", async ({ open, token, api, tenant }) => {
  const login = [(await token()).token];
  await api.call("tenant/put", { id: tenant, maxConnections: 1 });
  const first = await open(login);
  await expect(open(login)).rejects.toThrow("quota_exceeded");
  expect(await first.pipeline([["AUTH", ...login], ["RESET"]])).toEqual(["OK", "RESET"]);
  await (await open(login)).call("QUIT");
  await until("the place to be free", () => open(login));
});
