import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { createServer } from "node:net";
import { join } from "node:path";
import { createServer as createTlsServer } from "node:tls";
import { parseAddress } from "../../src/cli/import/redis/address.ts";
import { RedisLink } from "../../src/cli/import/redis/link.ts";
import { ErrorReply, ReplyParser, TOO_LARGE } from "../../src/cli/import/redis/replies.ts";
import { freePort, LocalCluster, until } from "../support/local-cluster.ts";
import { hasPrograms } from "../support/programs.ts";
import { RedisServer } from "../support/redis-server.ts";
import { Authority } from "../tls/authority.ts";
import { Shell } from "./shell.ts";

let cluster: LocalCluster;
const shell = new Shell(() => cluster.urls[0]);
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
});
afterAll(() => cluster.stop());

const HOUR = 3_600_000;
const seq = async () => (await cluster.nodes[0].status()).seq;
const entries = async (namespace) =>
  Object.fromEntries((await shell.json(`ls ${namespace}`)).map((entry) => [entry.key, entry]));
const contents = async (namespace) =>
  Object.fromEntries(Object.values(await entries(namespace)).map(({ key, value }) => [key, value]));
const range = (length, make) => Array.from({ length }, (_, n) => make(n));

test.each([
  ["redis://cache", undefined, { host: "cache", port: 6379, database: 0, isTls: false, password: undefined }],
  ["rediss://[::1]:7000/3", undefined, { host: "::1", port: 7000, database: 3, isTls: true, label: "[::1]:7000" }],
  ["redis://a%3Ab:p%40:%2F%ff@cache/", "other", { user: "a:b", password: "p@:/\xff" }],
  ["redis://:secret@cache", undefined, { user: undefined, password: "secret" }],
  ["redis://secret@cache", undefined, { user: undefined, password: "secret" }],
  ["redis://reader@cache", "100%41", { user: "reader", password: "100%41" }],
  ["redis://reader:@cache", undefined, { user: "reader", password: "" }],
])("%s is read as an address", (url, otherPassword, expected) => {
  expect(parseAddress(url, otherPassword)).toMatchObject(expected);
});

test("replies are parsed wherever they are cut, and one over its limit is dropped", () => {
  const wire = `*2\r\n$1\r\n0\r\n*3\r\n$0\r\n\r\n$3\r\n\r\n\xff\r\n$-1\r\n*2\r\n$40\r\n${"x".repeat(40)}\r\n:1\r\n-ERR no\r\n:-2\r\n`;
  for (const size of [1, 2, 7, wire.length]) {
    const replies = [];
    const parser = new ReplyParser(
      () => ({ totalBytes: 30 }),
      (reply) => replies.push(reply),
    );
    for (let at = 0; at < wire.length; at += size) parser.push(Buffer.from(wire.slice(at, at + size), "latin1"));
    expect(replies).toEqual([["0", ["", "\r\n\xff", null]], TOO_LARGE, new ErrorReply("ERR no"), -2]);
  }
});

test.each([
  ["tenant:a/b redis://:hunter2@127.0.0.1:PORT --flatten /", "--flatten is for files"],
  ["tenant:a/b redis://:hunter2@127.0.0.1:PORT --keep-leased", "--keep-leased is for files"],
  ["tenant:a redis://:hunter2@127.0.0.1:PORT", "one namespace"],
  ["all redis://:hunter2@127.0.0.1:PORT", "one namespace"],
  ["redis://:hunter2@127.0.0.1:PORT tenant:a/b", "must start with"],
  ["tenant:a/b redis://:hunter2/x@127.0.0.1:PORT", "write / as %2F"],
  ["tenant:a/b redis://127.0.0.1:PORT?password=hunter2", "Expected a file, or redis://"],
  ["tenant:a/b redis:/:hunter2@127.0.0.1:PORT", "Expected a file, or redis://"],
  ["tenant:a/b valkey://:hunter2@127.0.0.1:PORT", "Expected a file, or redis://"],
])("import %s is refused without showing the password", async (words, reason) => {
  const { code, err } = await shell.run(`import ${words.replace("PORT", `${freePort()}`)}`);
  expect([code, err]).toEqual([2, expect.stringContaining(reason)]);
  expect(err).not.toContain("hunter2");
});

describe.if(hasPrograms("redis-server"))("from a real server", () => {
  let redis: RedisServer;
  beforeAll(async () => {
    redis = await RedisServer.start();
  });
  afterAll(() => redis.stop());

  /** Each character of a word is one byte. */
  async function send(url, ...commands) {
    using link = new RedisLink(parseAddress(url), { timeoutMs: 10_000, authority: undefined });
    const words = commands.map((command) => (typeof command === "string" ? command.split(" ") : command));
    const replies = await Promise.all(words.map((command) => link.call(command)));
    expect(replies.filter((reply) => reply instanceof ErrorReply)).toEqual([]);
    return replies.at(-1);
  }
  const fill = (...commands) => send(redis.url, "FLUSHALL", ...commands);

  test("strings and hashes arrive exactly with their expiry, other types are counted, and a second run writes nothing", async () => {
    const wide = Object.fromEntries(range(700, (n) => [`f${n}`, `${n}`]));
    const startedAt = Date.now();
    await fill(
      ...["SET caf\xc3\xa9 \xc3\xa9", "SET number 12", "SET binary \xff\x00", ["SET", "empty", ""]],
      ...[`SET timed x PX ${HOUR}`, "HSET hash a 1 __proto__ \xfe", `PEXPIRE hash ${HOUR}`, "HSET odd $bytes AAAA"],
      ...[["HSET", "wide", ...Object.entries(wide).flat()], "SET ending x PX 900"],
      ...["RPUSH l1 a", "RPUSH l2 a", "SADD s a", "ZADD z 1 a", "XADD x * a 1"],
    );
    const summary = await shell.json(`import tenant:copy/a ${redis.url} --actor mover`);
    expect(summary).toMatchObject({ created: 8, failed: 0, otherTypes: { list: 2, set: 1, zset: 1, stream: 1 } });
    expect(await contents("tenant:copy/a")).toEqual({
      ...{ café: "é", number: "12", binary: { $bytes: "/wA=" }, empty: "", timed: "x", wide },
      hash: JSON.parse('{"a":"1","__proto__":{"$bytes":"/g=="}}'),
      odd: { $bytes: { $bytes: btoa("AAAA") } },
    });
    const stored = await entries("tenant:copy/a");
    expect(stored.number).toMatchObject({ expiresAt: null, updatedBy: "mover" });
    for (const key of ["timed", "hash"]) expect(stored[key].expiresAt - HOUR).toBeWithin(startedAt - 1000, Date.now());

    const before = await seq();
    await send(redis.url, "DEL ending");
    expect(await shell.out(`import tenant:copy/a ${redis.url}`)).toEndWith(
      ": 0 new, 0 changed, 8 unchanged, 0 skipped. Left 5 keys of other types: 2 list, 1 set, 1 stream, 1 zset.\n",
    );
    expect(await seq()).toBe(before);
    await send(redis.url, "PERSIST timed", `PEXPIRE hash ${2 * HOUR}`, `PEXPIRE number ${HOUR}`);
    expect(await shell.json(`import tenant:copy/a ${redis.url}`)).toMatchObject({ updated: 3, unchanged: 5 });
  });

  test("keys that cannot be stored are named and left, and the rest is copied", async () => {
    await fill(
      ...["SET good 1", "SET a/../b 1", "SET \x1b[2J 1", "SET \xff 1", `SET ${"n".repeat(20_000)} 1`],
      ...["HSET field \xff 1", "SET far 1 PX 9000000000000000", "SETRANGE long 20000000 x", "SETRANGE nuls 200000 x"],
      ["HSET", "deep", "a", "x".repeat(2e6)],
      ["HSET", "broad", ...range(3000, (n) => [`f${n}`, "x".repeat(2000)]).flat()],
      "CONFIG RESETSTAT",
    );
    const { code, out, err } = await shell.run(`import tenant:left/a ${redis.url}`);
    expect([code, out]).toEqual([1, expect.stringContaining("Left 10 keys that cannot be stored.")]);
    expect(await contents("tenant:left/a")).toEqual({ good: "1" });
    for (const line of [
      '"a/../b": its name has',
      '"\\u001b[2J": its name holds a control character',
      '"\\xff": its name is not UTF-8',
      'n…": its name is longer',
      '"field": the name of one of its fields',
      '"far": its expiry',
      ...["long", "nuls", "deep", "broad"].map((key) => `"${key}": its value is over the limit`),
    ])
      expect(err).toContain(line);
    // Only "deep" has to be sent whole for its size to show.
    const sentBytes = /total_net_output_bytes:(\d+)/.exec(await send(redis.url, "INFO stats"))[1];
    expect(Number(sentBytes)).toBeLessThan(5e6);

    await fill(...range(30, (n) => `SET \n${n} 1`));
    const many = await shell.run(`import tenant:left/a ${redis.url} --json`);
    expect([JSON.parse(many.out).failed, many.err.match(/cannot store/g).length]).toEqual([30, 20]);
  });

  test("a database and a prefix choose the keys, a dry run writes nothing, and existing keys can be kept", async () => {
    await fill("SET a[1]*:zero 0", "SELECT 2", "SET a[1]*:x 1", "SET a[1]*:y 2", "SET a1b:z 3");
    await shell.out("set tenant:flags/a new/x mine");
    const command = `import tenant:flags/a ${redis.url}/2 --strip-prefix a[1]*: --add-prefix new/`;
    const plan = await shell.out(`${command} --dry-run`);
    for (const part of [/update +new\/x/, /create +new\/y/, /Nothing was written/]) expect(plan).toMatch(part);
    expect(await contents("tenant:flags/a")).toEqual({ "new/x": "mine" });
    expect(await shell.json(`${command} --skip-existing`)).toMatchObject({ created: 1, updated: 0, skipped: 1 });
    expect(await contents("tenant:flags/a")).toEqual({ "new/x": "mine", "new/y": "2" });
    expect((await shell.run(`import tenant:flags/a ${redis.url}/99`)).err).toContain("refused SELECT 99");
  });

  test("a quota or a kind stops the import with the count so far, and it can be finished", async () => {
    await fill(["MSET", ...range(2500, (n) => [`k${n}`, "v"]).flat()]);
    await shell.out("tenant set full --max-keys 1500");
    const { err } = await shell.run(`import tenant:full/a ${redis.url}`);
    const written = Number(/Written before this: ([\d,]+) keys/.exec(err)[1].replace(",", ""));
    await shell.out("tenant set full --max-keys none");
    const summary = await shell.json(`import tenant:full/a ${redis.url}`);
    expect(summary).toMatchObject({ created: 2500 - written, unchanged: written });

    await shell.out("kind set number tenant:kind/a --schema -", { input: '{"type":"number"}' });
    for (const flag of ["--dry-run", "--skip-existing"]) {
      const refused = await shell.run(`import tenant:kind/a ${redis.url} ${flag}`);
      expect(refused.err).toMatch(/The key "k\d+" was refused: The value does not fit .* Nothing was written/);
    }
  });

  test("passwords and users are taken from the URL or the environment, and refusals are explained", async () => {
    await using locked = await RedisServer.start(["--requirepass", "hunter2/@"]);
    const users = ["ACL SETUSER reader on >hunter3 ~* +@read", "ACL SETUSER blind on >hunter3 ~* +@read -get"];
    await send(locked.url, "AUTH hunter2/@", "SET k v", ...users);
    const run = (login, env?) => shell.run(`import tenant:auth/a redis://${login}127.0.0.1:${locked.port}`, { env });
    for (const [login, password] of [
      [":hunter2%2F%40@"],
      ["", "hunter2/@"],
      ["reader:hunter3@"],
      ["reader@", "hunter3"],
    ])
      expect(await run(login, { REDISCLI_AUTH: password })).toMatchObject({ code: 0, err: "" });
    expect(await contents("tenant:auth/a")).toEqual({ k: "v" });
    for (const [login, reason] of [
      ["", /needs a password \(NOAUTH\)/],
      [":hunter4@", /the user or password is wrong/],
      ["blind:hunter3@", /refused GET: NOPERM .* Nothing was written/],
    ]) {
      const { code, err } = await run(login);
      expect([code, err, err.includes("hunter")]).toEqual([5, expect.stringMatching(reason), false]);
    }
  });

  test("a node of a Redis Cluster is refused, even to a user who may not ask for INFO", async () => {
    await using node = await RedisServer.start(["--cluster-enabled", "yes", "--cluster-port", `${freePort()}`]);
    await send(node.url, "ACL SETUSER reader on >secret ~* +@read");
    for (const login of ["", "reader:secret@"]) {
      const { code, err } = await shell.run(`import tenant:part/a redis://${login}127.0.0.1:${node.port}`);
      expect([code, err]).toEqual([2, expect.stringContaining("holds only part of the keys")]);
    }
  });
});

describe("from a mock", () => {
  const bulk = (text) => `$${text.length}\r\n${text}\r\n`;
  const list = (items) => `*${items.length}\r\n${items.map(bulk).join("")}`;
  const page = (cursor, names) => `*2\r\n${bulk(cursor)}${list(names)}`;
  const USUAL = {
    ...{ PING: "+PONG\r\n", INFO: bulk("redis_version:5.0.0"), DBSIZE: ":1\r\n", SCAN: page("0", ["k"]) },
    ...{ TYPE: "+string\r\n", STRLEN: ":1\r\n", HLEN: ":1\r\n", GET: bulk("v"), PTTL: ":-1\r\n" },
  };

  /** `answer` gives the bytes to send for a command, or undefined for the usual ones. */
  async function mock(answer = (_words, _socket) => undefined, tls?) {
    const serve = (socket) => {
      const parser = new ReplyParser(
        () => ({ totalBytes: Infinity }),
        (words) => socket.write(answer(words, socket) ?? USUAL[words[0]] ?? "-ERR unknown command\r\n"),
      );
      socket.on("data", (chunk) => parser.push(chunk)).on("error", () => {});
    };
    const server = tls ? createTlsServer(tls, serve) : createServer(serve);
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const address = `127.0.0.1:${server.address().port}`;
    return { address, url: `redis://${address}`, [Symbol.dispose]: () => void server.close() };
  }

  test("keys that repeat, vanish or change between two calls are counted once, and none loses its expiry", async () => {
    const wrongType = "-WRONGTYPE Operation against a key\r\n";
    const script = {
      "SCAN 0": [page("7", ["twice", "twice", "gone", "expired", "retyped"])],
      "SCAN 7": [page("18446744073709551615", [])],
      "SCAN 18446744073709551615": [page("0", ["twice", "replaced", "listed", "ending", "restless"])],
      "TYPE gone": ["+none\r\n"],
      "TYPE expired": ["+string\r\n", "+none\r\n"],
      "PTTL expired": [":1\r\n", ":-2\r\n"],
      "TYPE retyped": ["+string\r\n", "+hash\r\n"],
      "GET retyped": [wrongType],
      "HGETALL retyped": [list(["a", "1"])],
      "PTTL replaced": [":5000\r\n"],
      "GET replaced": [bulk("temporary"), bulk("lasting")],
      "TYPE listed": ["+string\r\n", "+list\r\n"],
      "STRLEN listed": [wrongType],
      "PTTL ending": [":500\r\n", ":500\r\n"],
      "GET restless": range(9, () => wrongType),
    };
    using source = await mock(([command, first]) => script[`${command} ${first}`]?.shift());
    const { code, out, err } = await shell.run(`import tenant:race/a ${source.url} --json`);
    expect(JSON.parse(out)).toMatchObject({ created: 3, unchanged: 0, skipped: 4, otherTypes: { list: 1 } });
    expect([code, err]).toEqual([0, 'warning: skipping "restless": it changed each time it was read\n']);
    expect(await contents("tenant:race/a")).toEqual({ twice: "v", retyped: { a: "1" }, replaced: "lasting" });
  });

  test("a key that expires while its batch is on the way is skipped", async () => {
    const script = { SCAN: page("0", ["brief", "k"]), "PTTL brief": ":1400\r\n" };
    using source = await mock(([command, key]) => script[command] ?? script[`${command} ${key}`]);
    let heldUntil: string | undefined;
    using slow = Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      async fetch(request) {
        const [body, { method, headers }] = [await request.text(), request];
        heldUntil ??= /"expiresAt":(\d+)/.exec(body)?.[1];
        await until("the key to expire", () => Date.now() > Number(heldUntil ?? 0) + 50);
        return fetch(cluster.urls[0] + new URL(request.url).pathname, { method, headers, body: body || undefined });
      },
    });
    const summary = await shell.json(`import tenant:late/a ${source.url} --url ${slow.url.origin}`);
    expect(summary).toMatchObject({ created: 1, skipped: 1 });
  });

  test.each([
    ["closes", (socket) => void socket.destroy(), "closed the connection"],
    ["stalls", () => "*2\r\n$1", "did not answer for 1s"],
  ])("a source that %s midway is reported with the count so far", async (name, misbehave, reason) => {
    const first = page(
      "1",
      range(950, (n) => `k${n}`),
    );
    using source = await mock(([command, cursor], socket) => {
      if (command === "SCAN") return cursor === "0" ? first : misbehave(socket);
    });
    const { code, err } = await shell.run(`import tenant:${name}/a ${source.url} --timeout 1s`);
    expect([code, err]).toEqual([6, expect.stringMatching(`${reason}.* Written before this: 950 keys`)]);
  });

  test("a closed port, a peer that is not Redis, and one that quotes AUTH are explained without the password", async () => {
    const heard = [];
    using web = await mock((words) => {
      heard.push(...words);
      return "HTTP/1.1 400 Bad Request\r\n\r\n";
    });
    using quoting = await mock((words) => (words[0] === "AUTH" ? `-ERR unknown command ${words}\r\n` : undefined));
    for (const [address, exitCode, reason] of [
      [`127.0.0.1:${freePort()}`, 6, "the connection was refused. Nothing was written."],
      [web.address, 2, "does not answer as Redis does"],
      [quoting.address, 5, "did not accept AUTH"],
    ]) {
      const { code, err } = await shell.run(`import tenant:peer/a redis://:hunter2@${address}`);
      expect([code, err, err.includes("hunter2")]).toEqual([exitCode, expect.stringContaining(reason), false]);
    }
    expect(heard).toEqual(["PING"]);
  });

  test("hash fields with an expiry of their own bring a warning", async () => {
    using source = await mock(([command]) => (command === "INFO" ? bulk("db0:keys=1,subexpiry=1") : undefined));
    expect((await shell.run(`import tenant:fields/a ${source.url}`)).err).toContain("an expiry of their own");
  });

  test("rediss:// needs a certificate for that host from a trusted authority", async () => {
    const [authority, file] = [new Authority(), join(cluster.directory, "ca.pem")];
    await Bun.write(file, authority.cert);
    using right = await mock(undefined, authority.issue(["127.0.0.1"]));
    using wrong = await mock(undefined, authority.issue(["other.test"]));
    expect((await shell.run(`import tenant:tls/a rediss://${right.address}`)).err).toContain("--tls-ca");
    expect((await shell.run(`import tenant:tls/a rediss://${wrong.address} --tls-ca ${file}`)).code).toBe(6);
    expect(await shell.json(`import tenant:tls/a rediss://${right.address} --tls-ca ${file}`)).toMatchObject({
      created: 1,
    });
  });
});
