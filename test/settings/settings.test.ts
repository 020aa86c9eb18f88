/** Flags and variables: which wins, what is refused, and that the manual lists them all. */
import { afterAll, expect, test } from "bun:test";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { parseDuration } from "../../src/duration.ts";
import { envNameOf, FLAGS, UsageError } from "../../src/settings/flags.ts";
import { readSettings, whereaboutsOf } from "../../src/settings/settings.ts";
import { runs } from "../fuzz/seeds.ts";

const directory = mkdtempSync(join(tmpdir(), "concordance-settings-"));
afterAll(() => rmSync(directory, { recursive: true }));
const keyFile = join(directory, "keys");
writeFileSync(keyFile, "\uFEFFnew\r\nold\r\n");

const read = (line = "", env = {}) => readSettings(line.split(" ").filter(Boolean), env);

test("without flags, a node founds a cluster on loopback", () => {
  expect(read()).toMatchObject({
    listen: { host: "127.0.0.1", port: 4100 },
    dataDir: "./data",
    bootstrap: true,
    apiKeys: ["dev"],
    forwardWrites: false,
    electionTimeoutMinMs: 150,
    electionTimeoutMaxMs: 300,
    heartbeatIntervalMs: 50,
    maxAppendEntries: 100,
    proposalTimeoutMs: 5000,
    snapshotThreshold: 10_000,
    historySize: 100_000,
  });
});

test("a flag wins over its variable, the last of a repeated flag wins, and an empty variable is unset", () => {
  const env = { CONCORDANCE_DATA_DIR: "env", CONCORDANCE_HISTORY_SIZE: "", CONCORDANCE_AGENT_API_KEY: "a, b" };
  expect(read("", env)).toMatchObject({ dataDir: "env", historySize: 100_000, agentKeys: ["a", "b"] });
  expect(read("--data-dir one --data-dir=t=wo", env).dataDir).toBe("t=wo");
});

test("lists gather, and --join turns --bootstrap off unless that is given", () => {
  const line = "--node-id n --join a:1,http://b:2/ --join [::1]:3,a:1";
  expect(read(line)).toMatchObject({ join: ["a:1", "b:2", "[::1]:3"], bootstrap: false });
  const forms = ["--bootstrap", "--bootstrap true", "--bootstrap=0", "--bootstrap no"];
  expect(forms.map((form) => read(`${form} ${line}`).bootstrap)).toEqual([true, true, false, false]);
});

test("keys come from a file, however an editor saved it", () => {
  expect(read(`--api-key-file ${keyFile}`, { CONCORDANCE_API_KEY: "env" }).apiKeys).toEqual(["new", "old"]);
  expect(read("", { CONCORDANCE_AGENT_API_KEY_FILE: keyFile }).agentKeys).toEqual(["new", "old"]);
});

test("each API key gives a cluster key, so that neighbouring steps of a rotation share one", () => {
  const [old, both, fresh] = ["old", "old,new", "new"].map((keys) => read(`--api-key ${keys}`).clusterKeys);
  expect(both).toEqual([...old, ...fresh]);
  expect(both).not.toContain("old");
  expect(read("--api-key old --cluster-key own").clusterKeys).toEqual(["own"]);
});

test("a node advertises the port that it got, and its host's name for a wildcard", () => {
  const at = (line) => whereaboutsOf(read(line), 7);
  expect(at("--listen [::1]:0")).toEqual({ address: "[::1]:7", publicUrl: "http://[::1]:7" });
  expect(at("--listen :0 --api-key k").address).toBe(`${hostname()}:7`);
  expect(at("--advertise n1:9 --public-url https://kv.test/?")).toEqual({
    address: "n1:9",
    publicUrl: "https://kv.test",
  });
});

test("durations take a unit, or are milliseconds", () => {
  expect(["250", "250ms", "1.5s", "2m", "1h", "1d"].map(parseDuration)).toEqual([
    250, 250, 1500, 120_000, 3_600_000, 86_400_000,
  ]);
  for (const text of ["", "-1", "5 s", "1e3", "5w", "9".repeat(400)]) expect(parseDuration(text)).toBeUndefined();
});

test.each([
  ["--lisen :1", 'no flag "--lisen"'],
  ["--data-dir-file x", "no flag"],
  ["--listen", "--listen needs a value"],
  ["--listen 127.0.0.1:65536", "--listen takes HOST:PORT"],
  ["--listen 0.0.0.0:1", "--api-key is required"],
  ["--resp-listen 0.0.0.0:1", "--api-key is required"],
  ["--resp-listen 6380", "--resp-listen takes HOST:PORT"],
  ["--resp-namespace redis", "--resp-namespace"],
  ["--listen 127.0.0.999:1", "--api-key is required"],
  ["--listen :1 --api-key k,dev", 'cannot be "dev"'],
  ["--api-key=,", "--api-key is empty"],
  ["--api-key-file missing", "--api-key-file names a file that cannot be read"],
  ["--api-key k --agent-key k", "differ from --api-key"],
  ["--cluster-key k --agent-key k", "differ from --cluster-key"],
  ["--join a:1", "--node-id is required"],
  ["--advertise 0.0.0.0:1", "that others can reach"],
  ["--public-url http://:secret@kv.test", "--public-url takes a URL"],
  ["--allow-origin https://app.test/page", "takes an origin"],
  ["--election-timeout-min 300", "must be above"],
  ["--heartbeat-interval 150", "must be below"],
  ["--proposal-timeout 0", "takes a duration"],
  ["--history-size 0", "above 0"],
  ["--follower-writes proxy", "redirect, forward"],
  ["--tls-ca package.json", "needs both"],
  ["--tls-cert package.json --tls-key package.json", "--tls-cert does not hold"],
])("%s is refused", (line, cause) => {
  expect(() => read(line.replaceAll("package.json", keyFile))).toThrow(cause);
});

test("a refusal names the variable at fault, and never shows a key", () => {
  expect(() => read("", { CONCORDANCE_LISTEN: "4100" })).toThrow("CONCORDANCE_LISTEN takes");
  for (const line of ["--api-key secrét", "--api-key half secret", "--apikey=secret"]) {
    expect(() => read(line)).toThrow(/^(?!.*secr)/);
  }
});

test("any command line gives settings, or a usage error of one line", () => {
  const names = Object.keys(FLAGS).filter((name) => !name.startsWith("tls-"));
  const value = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("1", "5s", "a:1", "[:]:1", "file:///", "\n"));
  const property = fc.property(fc.array(fc.tuple(fc.constantFrom(...names), value), { maxLength: 3 }), (pairs) => {
    try {
      readSettings(
        pairs.flatMap(([name, text]) => [`--${name}`, text]),
        {},
      );
    } catch (error) {
      expect(error).toBeInstanceOf(UsageError);
      expect(error.message).not.toContain("\n");
    }
  });
  fc.assert(property, runs(500));
});

test("the manual lists every flag with its variable and default, and names no other", () => {
  const page = readFileSync(join(import.meta.dir, "../../docs/configuration.md"), "utf8");
  const rows = Array.from(page.matchAll(/^\| `--([\w-]+)` \| `(\w+)` \| (.*?) ?\|/gm), (match) => match.slice(1));
  const expected = Object.entries(FLAGS).map(([name, flag]) => [
    name,
    envNameOf(name),
    flag.default ? `\`${flag.default}\`` : expect.any(String),
  ]);
  expect(rows).toEqual(expected);
  for (const [, name] of page.matchAll(/--([a-z][\w-]+?)(?:-file)?(?![\w-])/g))
    expect([...Object.keys(FLAGS), "help"]).toContain(name);
  for (const [, line] of page.matchAll(/^concordance (--.*)$/gm)) read(line);
});
