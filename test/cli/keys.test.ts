import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { RELEASE } from "../../src/versions.ts";
import { freePort, LocalCluster, until } from "../support/local-cluster.ts";
import { Shell } from "./shell.ts";

let cluster: LocalCluster;
const shell = new Shell(() => cluster.urls[0]);
beforeAll(async () => {
  cluster = await LocalCluster.start(1, { flags: ["--agent-key", "agent-key-of-this-test"] });
});
afterAll(() => cluster.stop());

const stored = async (path) =>
  (await cluster.nodes[0].request("GET", `/kv/${path.replace("/", "%2F")}?raw=true`)).text.trim();

describe("usage", () => {
  test("help names the commands, the exit codes and a node's flags", async () => {
    const help = await shell.out("--help");
    for (const word of ["import", "recover", "Exit codes", "--election-timeout-min"]) expect(help).toContain(word);
    expect(await shell.out("token create --help")).toContain("--access");
    expect(await shell.out("--version")).toBe(`${RELEASE}\n`);
  });

  test.each([
    ["gte tenant:a/b key", "Did you mean get?"],
    ["get tenant:a/b", "missing required argument 'key'"],
    ["set tenant:a/b key", "Give either a value or --file"],
    ["set tenant:a/b key two words", "too many arguments"],
    ["set tenant:a/b key 1 --ttl soon", "Expected a duration"],
    ["set tenant:a/b key {on:true}", "starts like JSON"],
    ["set settings key 1", 'must start with "tenant:"'],
    ["del tenant:a/b", "Give either a key or --prefix"],
    ["ls acme", "Expected tenant:ID"],
  ])("%s is refused with 2", async (command, reason) => {
    expect(await shell.run(command)).toEqual({ code: 2, out: "", err: expect.stringContaining(reason) });
  });

  test("a missing key, a conflict, a refused credential and no node each have their exit code", async () => {
    await shell.out("set tenant:codes/a key 1");
    const agent = { env: { CONCORDANCE_API_KEY: "agent-key-of-this-test,older" } };
    const nobody = `http://127.0.0.1:${freePort()}`;
    expect((await shell.run("get tenant:codes/a missing")).code).toBe(3);
    expect((await shell.run("set tenant:codes/a key 2 --cas 0")).code).toBe(4);
    expect((await shell.run("get tenant:codes/a key --api-key wrong")).code).toBe(5);
    expect((await shell.run("set tenant:codes/a key 2", agent)).code).toBe(5);
    expect((await shell.run(`set tenant:codes/a key 2 --url ${nobody} --timeout 100ms`)).code).toBe(6);
    expect(await shell.out(`get tenant:codes/a key --url ${nobody},${cluster.urls[0]}`, agent)).toBe("1\n");
    const { out, err } = await shell.run("set tenant:codes/a key 2 --cas 7 --json");
    expect([out, JSON.parse(err).error]).toMatchObject(["", { code: "cas_conflict", currentVersion: 1, exitCode: 4 }]);
  });

  test("the real program takes a pipe that closes early as success", async () => {
    await shell.out("set tenant:pipe/a big --string --file -", { input: "x".repeat(900_000) });
    const child = shell.spawn("get tenant:pipe/a big");
    await child.stdout.cancel();
    expect([await child.exited, await child.stderr.text()]).toEqual([0, ""]);
  });
});

describe("keys", () => {
  test.each([
    ["dark", '"dark"'],
    ["-5", "-5"],
    ["01234", '"01234"'],
    ["null", "null"],
    ["true --string", '"true"'],
    ['{"__proto__":12345678901234567890}', '{"__proto__":12345678901234567890}'],
  ])("set %s stores %s", async (typed, json) => {
    await shell.out(`set tenant:set/a key ${typed}`);
    expect(await stored("tenant:set/a/key")).toBe(json);
    expect(await shell.out("get tenant:set/a key --json")).toContain(`"value":${json},`);
  });

  test("a value comes from a file as it was saved, and a bad one is refused with its line", async () => {
    const input = Buffer.from('\ufeff{\r\n  "n": 0.10000000000000000001 // note\r\n}', "utf16le");
    await shell.out("set tenant:file/a key --file -", { input });
    expect(await shell.out("get tenant:file/a key")).toBe('{\n  "n": 0.10000000000000000001\n}\n');
    expect((await shell.run("set tenant:file/a key --file -", { input: "{\n1" })).err).toContain("line 2");
  });

  test("stored text cannot drive a terminal, and reaches a pipe exactly", async () => {
    const text = "\x1b[2J\x9b1m\u202e\r";
    await shell.out(["set", "tenant:text/a", "key", text]);
    expect(await shell.out("get tenant:text/a key")).toBe(`${text}\n`);
    for (const command of ["get tenant:text/a key", "ls tenant:text/a", "history tenant:text", "export tenant:text"]) {
      expect(await shell.out(command, { columns: 200 })).toContain("\\u001b[2J\\u009b1m\\u202e\\r");
    }
  });

  test("ls lists namespaces, and keys across pages", async () => {
    const keys = Array.from({ length: 1100 }, (_, n) => [`k${1000 + n}`, n]);
    await shell.out("import tenant:ls/many -", { input: JSON.stringify(Object.fromEntries(keys)) });
    expect(await shell.json("ls tenant:ls")).toEqual([{ namespace: "tenant:ls/many", keys: 1100 }]);
    expect((await shell.json("ls tenant:ls/many")).map(({ key, value }) => [key, value])).toEqual(keys);
    expect(await shell.out("ls tenant:ls/many --prefix k20 --limit 2 --keys-only")).toBe("k2000\nk2001\n");
    expect(await shell.out("ls tenant:ls/many --limit 1")).toBe("KEY    VERSION  VALUE\nk1000  1        0\n");
  });

  test("del by prefix needs a yes", async () => {
    for (const key of ["a/1", "a/2", "b"]) await shell.out(`set tenant:del/a ${key} 1`);
    expect((await shell.run("del tenant:del/a --prefix a/")).code).toBe(2);
    expect((await shell.run("del tenant:del/a --prefix a/", { answer: "" })).code).toBe(1);
    expect(await shell.out("del tenant:del/a --prefix a/", { answer: "y" })).toBe("Deleted 2 keys.\n");
    expect(await shell.json("del tenant:del/a b")).toMatchObject({ deleted: true });
    expect(await shell.json("del tenant:del/a b")).toMatchObject({ deleted: false });
  });

  test("patch, increment, assert and retract change a key in their ways", async () => {
    const { expiresAt, updatedAt } = await shell.json('set tenant:ops/a doc {"a":1,"b":2} --ttl 1h');
    expect(expiresAt - updatedAt).toBe(3_600_000);
    expect((await shell.json('patch tenant:ops/a doc {"b":null,"c":3}')).value).toEqual({ a: 1, c: 3 });
    expect(await shell.out("increment tenant:ops/a n --by -4")).toBe("-4\n");
    for (const source of ["x", "y"]) await shell.out(`assert tenant:ops/a db up --source ${source}`);
    expect(await shell.out("get tenant:ops/a db --long")).toMatch(/Sources +x, y/);
    expect((await shell.json("retract tenant:ops/a db --source x")).deleted).toBe(false);
    expect((await shell.json("retract tenant:ops/a db --source y")).deleted).toBe(true);
  });

  test("history gives the newest changes, or those after a seq", async () => {
    const { seq } = await shell.json("set tenant:past/a key 1");
    for (const change of ["key 2", "other 0", "key 3"]) await shell.out(`set tenant:past/a ${change}`);
    const values = async (rest) => (await shell.json(`history ${rest}`)).map(({ value }) => value);
    expect(await values("tenant:past")).toEqual([1, 2, 0, 3]);
    expect(await values("tenant:past/a key --limit 2")).toEqual([2, 3]);
    expect(await values(`tenant:past/a --after ${seq} --limit 2`)).toEqual([2, 0]);
  });

  test("watch prints one key's changes until it is stopped, and resumes after a seq", async () => {
    const watch = shell.start("watch tenant:watch/a key");
    await until("the watch", () => watch.printed.err.includes("Watching"));
    const { seq } = await shell.json("set tenant:watch/a key2 1");
    await shell.out("set tenant:watch/a key 2");
    await shell.out("del tenant:watch/a key");
    await until("the delete", () => watch.printed.out.includes("delete"));
    watch.signal("SIGINT");
    expect(await watch.exited).toBe(0);
    expect(watch.printed.out).toMatch(/^\d+ {2}\S+ {2}set {2}key {2}2\n\d+ {2}\S+ {2}delete {2}key\n$/);
    expect(await shell.json(`watch tenant:watch --after ${seq} --count 1`)).toMatchObject({ key: "key", value: 2 });
  });
});

describe("administration", () => {
  test("a token works until it is revoked", async () => {
    const token = (await shell.out("token create crew --access write --user ann --label laptop")).trim();
    const holder = { env: { CONCORDANCE_API_KEY: token } };
    const { tokenId } = await shell.json("whoami", holder);
    expect(await shell.out("token list crew")).toMatch(new RegExp(`${tokenId} +crew +ann +write .* laptop`));
    expect((await shell.run("token revoke mistyped")).code).toBe(3);
    await shell.out(["token", "revoke", tokenId]);
    expect((await shell.run("whoami", holder)).code).toBe(5);
  });

  test("setting one quota keeps the others", async () => {
    await shell.out("tenant set capped --max-keys 5 --max-bytes 1MiB");
    await shell.out("tenant set capped --max-keys none --max-writes-per-second 9");
    const quotas = { maxKeys: null, maxBytes: 1_048_576, maxWritesPerSecond: 9 };
    expect(await shell.json("tenant get capped")).toMatchObject(quotas);
    expect(await shell.out("tenant list")).toMatch(/capped +0 +- +0 B +1.0 MiB +9/);
  });

  test("a kind reports keys that do not fit, and refuses such writes until it is deleted", async () => {
    await shell.out("set tenant:kind/flags old yes");
    const report = await shell.out("kind set flag tenant:*/flags --schema -", { input: '{"type": "boolean"}' });
    expect(report).toMatch(/tenant:kind\/flags +old/);
    expect(await shell.out("kind get flag")).toContain('"type": "boolean"');
    expect(await shell.json("kind list")).toMatchObject([{ name: "flag", version: 1 }]);
    expect((await shell.run("set tenant:kind/flags new yes")).code).toBe(2);
    await shell.out("kind del flag");
    expect((await shell.run("set tenant:kind/flags new yes")).code).toBe(0);
  });

  test("a lease shows its keys, and takes them with it", async () => {
    const id = (await shell.out("lease grant leased --ttl 1h")).trim();
    await shell.out(`set tenant:leased/a web up --lease ${id}`);
    expect(await shell.out(`lease get ${id}`)).toMatch(/tenant:leased\/a +web/);
    expect(await shell.json(`lease renew ${id}`)).toMatchObject({ id, ttlMs: 3_600_000 });
    await shell.out(`lease revoke ${id}`);
    expect((await shell.run("get tenant:leased/a web")).code).toBe(3);
    expect((await shell.run(`lease get ${id}`)).code).toBe(3);
  });

  test("timestamps rise past those reserved", async () => {
    const first = BigInt(await shell.out("timestamp --count 1000"));
    expect(BigInt(await shell.out("timestamp"))).toBeGreaterThanOrEqual(first + 1000n);
  });
});

test("history says that there are more changes when its limit falls at the end of a page", async () => {
  const input = Array.from({ length: 1001 }, (_, at) => `KEY_${at}=1\n`).join("");
  await shell.out("import tenant:paged/keys - --format env", { input });
  expect((await shell.run("history tenant:paged/keys --after 0 --limit 1000")).err).toContain("There are more");
  expect((await shell.run("history tenant:paged/keys --after 0 --limit 1001")).err).not.toContain("There are more");
});
