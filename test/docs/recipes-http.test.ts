/** Runs the recipes of recipes-http.md, as the page has them, against a follower. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { freePort, LocalCluster, type LocalNode } from "../support/local-cluster.ts";
import { hasPrograms } from "../support/programs.ts";
import { COMMANDS, killGroup, type Language, Reader } from "./reader.ts";

const CAN_RUN: Record<Language, boolean> = { sh: hasPrograms("curl", "jq"), python: hasPrograms("python3") };
const FLAG = "/kv/tenant:acme%2Fflags/new-checkout";
const SERVICES = "/kv/tenant:acme%2Fservices";
const LOCK = "/locks/tenant:acme%2Felections/scheduler";
/** The recipes keep two cores busy, which must not cause an election. */
const PATIENT = ["--election-timeout-min", "1s", "--election-timeout-max", "2s"];

let cluster: LocalCluster;
let follower: LocalNode;

beforeAll(async () => {
  cluster = await LocalCluster.start(3, { flags: PATIENT });
  [follower] = await cluster.followers();
});
afterAll(() => cluster?.stop());

const deadUrl = (): string => `http://127.0.0.1:${freePort()}`;
const unavailable = (): Response => new Response("{}", { status: 503 });
const never = (): Promise<never> => new Promise(() => {});

async function addresses(reader: Reader): Promise<string[]> {
  return (await reader.call("GET", SERVICES)).items.map(({ value }) => value);
}

async function lastRunBy(reader: Reader, name: string): Promise<void> {
  const lastRun = () => reader.call("GET", "/kv/tenant:acme%2Fjobs/last-run");
  await reader.until(`${name} to work`, async () => (await lastRun()).value.name === name);
}

/**
 * Each step of work in history must have been done by the one that was first in line at that moment. A place ends at its
 * lease's deadline, and its `expire` change comes a little later, so one that is passed must be old enough to have run out.
 */
async function expectWorkOnlyByHolders(reader: Reader, ttlMs: Record<string, number>): Promise<void> {
  const { changes } = await reader.call("GET", "/changes?tenant=acme");
  const line = new Map();
  for (const { namespace, op, key, value, seq, timestamp } of changes) {
    if (namespace.endsWith("/jobs")) {
      for (const [ahead, { contender, livesUntil }] of line) {
        if (contender.token === value.token) break;
        expect(timestamp).toBeGreaterThanOrEqual(livesUntil);
        line.delete(ahead);
      }
      const [first] = line.values();
      expect(value).toEqual(first?.contender);
      // It has renewed its lease since its last step.
      Object.assign(first, { livesUntil: first.lastStep + ttlMs[value.name], lastStep: timestamp });
    } else if (op === "set") {
      // Its renewal and its claim have taken at most three of the five beats.
      const livesUntil = timestamp + 0.4 * ttlMs[value];
      line.set(key, { contender: { name: value, token: seq }, lastStep: timestamp, livesUntil });
    } else line.delete(key);
  }
}

describe.each(["sh", "python"] as Language[])("in %s", (language) => {
  const recipe = test.concurrent.if(CAN_RUN[language]);

  recipe("the flag misses no change after its read, nor while it moves to another node", async () => {
    await using reader = await Reader.start(language, follower);
    let polls = 0;
    const failing = reader.relay(async (path) => {
      if (!path.endsWith("/changes")) return;
      for (const value of ++polls === 1 ? [true, false, true] : ["true", true])
        await reader.call("PUT", FLAG, { value });
      if (polls > 1) return unavailable();
    });
    reader.run("flag", [], { CONCORDANCE_URL: `${deadUrl()},${failing},${follower.url}`, TTL_MS: "7500" });
    await reader.until("six states", () => reader.lines.length >= 6);
    await reader.call("PUT", `${FLAG}-other`, { value: true });
    await reader.call("DELETE", FLAG);
    await reader.until("the deletion", () => reader.lines.length >= 7);
    expect(reader.lines).toEqual(["off", "on", "off", "on", "off", "on", "off"]);
  });

  recipe("the flag is read afresh once its changes are no longer kept", async () => {
    await using forgetful = await LocalCluster.start(1, { flags: ["--history-size", "1"] });
    const [node] = forgetful.nodes;
    await using reader = await Reader.start(language, node);
    let outage: Promise<unknown> | undefined;
    const outlastHistory = async () => {
      for (const value of [true, false, true]) await reader.call("PUT", FLAG, { value });
      await reader.until("trimming", async () => (await node.request("GET", "/changes?after=0")).status === 410);
    };
    const url = reader.relay(async (path) => {
      if (path.endsWith("/changes")) outage ??= outlastHistory();
      await outage;
    });
    reader.run("flag", [], { CONCORDANCE_URL: url });
    await reader.until("two states", () => reader.lines.length >= 2);
    expect(reader.lines).toEqual(["off", "on"]);
    expect(reader.errors).toContain("history_gone");
  });

  recipe("an instance outlasts a failed renewal, returns after losing its lease, and leaves when stopped", async () => {
    await using reader = await Reader.start(language, follower);
    let renewals = 0;
    const url = reader.relay((path) => (path.endsWith("/renew") && ++renewals === 1 ? unavailable() : undefined));
    const instance = reader.run("register", ["[::1]:8080"], { CONCORDANCE_URL: url, TTL_MS: "4000" });
    const entry = () => reader.call("GET", `${SERVICES}/billing/${encodeURIComponent("[::1]:8080")}`);
    await reader.until("the first renewal", () => renewals >= 1);
    const { lease } = await entry();
    const granted = await reader.call("GET", `/leases/${lease}`);
    await reader.until(
      "a later deadline",
      async () => (await reader.call("GET", `/leases/${lease}`)).expiresAt > granted.expiresAt,
    );
    await reader.call("DELETE", `/leases/${lease}`);
    await reader.until("a second registration", () => reader.lines.length === 2);
    expect(reader.lines).toEqual(["registered [::1]:8080", "registered [::1]:8080"]);
    expect(await addresses(reader)).toEqual(["[::1]:8080"]);
    instance.kill("SIGTERM");
    expect(await instance.exited).toBe(0);
    expect(await addresses(reader)).toEqual([]);
  });

  recipe("an instance that is killed goes with its lease", async () => {
    await using reader = await Reader.start(language, follower);
    const instance = reader.run("register", ["10.0.0.5:8080"]);
    await reader.until("its address", async () => (await addresses(reader)).includes("10.0.0.5:8080"));
    killGroup(instance);
    await reader.until("no address", async () => (await addresses(reader)).length === 0);
  });

  recipe("the listing gives every page of one service, and fails if no node answers", async () => {
    await using reader = await Reader.start(language, follower);
    const expected = Array.from({ length: 1001 }, (_, at) => `a&b ${1000 + at}`);
    const namespace = "tenant:acme/services";
    const operations = expected.map((value) => ({ op: "set", namespace, key: `billing/${value}`, value }));
    await reader.call("POST", "/batch", { operations: operations.slice(0, 500) });
    await reader.call("POST", "/batch", { operations: operations.slice(500) });
    await reader.call("PUT", `${SERVICES}/mail/1`, { value: "another service" });
    expect(await reader.run("discover", [], { TTL_MS: "10000" }).exited).toBe(0);
    expect(await reader.run("discover", [], { CONCORDANCE_URL: deadUrl(), TTL_MS: "100" }).exited).toBe(1);
    expect(reader.lines).toEqual(expected);
  });

  recipe("a leader that is cut off steps down before the next leads, and one that is stopped resigns", async () => {
    await using reader = await Reader.start(language, follower);
    let isCutOff = false;
    const url = reader.relay(() => (isCutOff ? never() : undefined));
    reader.run("leader", ["a"], { CONCORDANCE_URL: url, TTL_MS: "3000" });
    await lastRunBy(reader, "a");
    const second = reader.run("leader", ["b"], { TTL_MS: "3000" });
    await reader.until("both in line", async () => (await reader.call("GET", LOCK)).waiting === 1);
    isCutOff = true;
    await lastRunBy(reader, "b");
    second.kill("SIGTERM");
    expect(await second.exited).toBe(0);
    expect((await reader.call("GET", LOCK)).holder?.value).not.toBe("b");
    // On a busy machine a call can time out, which only adds a term of office.
    expect(`${reader.lines.join("\n")}\n`).toMatch(/^(([ab]) leads with token \d+\n\2 steps down\n){2,}$/);
    await expectWorkOnlyByHolders(reader, { a: 3000, b: 3000 });
  });

  recipe("work that arrives after another has taken over is refused", async () => {
    await using reader = await Reader.start(language, follower);
    const [arrived, released] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    const url = reader.relay(async (path) => {
      if (!path.endsWith("/batch")) return;
      arrived.resolve();
      await released.promise;
    });
    // With so long a beat, it is still waiting for its answer when that comes.
    reader.run("leader", ["a"], { CONCORDANCE_URL: url, TTL_MS: "200000" });
    await arrived.promise;
    await reader.call("DELETE", `/leases/${(await reader.call("GET", LOCK)).holder.lease}`);
    reader.run("leader", ["b"]);
    await lastRunBy(reader, "b");
    released.resolve();
    await reader.until("a to step down", () => reader.lines.includes("a steps down"));
    expect(reader.errors).toContain("cas_conflict");
    await expectWorkOnlyByHolders(reader, { a: 200_000, b: 2000 });
  });

  recipe("a wrong key ends each recipe with the reason", async () => {
    await using reader = await Reader.start(language, follower);
    for (const name of ["flag", "register", "discover", "leader"])
      expect(await reader.run(name, ["a"], { CONCORDANCE_API_KEY: "wrong" }).exited).toBe(1);
    expect(reader.errors.match(/401 .*unauthorized/g)).toHaveLength(4);
    expect(reader.lines).toEqual([]);
  });
});

test.if(CAN_RUN.sh)("the page's command switches the flag on", async () => {
  await using reader = await Reader.start("sh", follower);
  expect(COMMANDS).toHaveLength(1);
  const env = { PATH: process.env.PATH };
  await Bun.spawn(["sh", "-c", reader.adapt(COMMANDS[0])], { env, stdio: ["ignore", "ignore", "ignore"] }).exited;
  expect((await reader.call("GET", FLAG)).value).toBe(true);
});
