/** Tries every way to get Concordance, outside this checkout: a clone, a tarball, a git URL and the binary. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { SCRIPTS } from "../../src/console/scripts.ts";
import { RELEASE } from "../../src/versions.ts";
import { freePort } from "../support/local-cluster.ts";
import { Machine } from "./machine.ts";

const ROOT = join(import.meta.dir, "../..");
const NAMESPACE = "tenant:acme/settings";
const ANY_PORT = ["--listen", "127.0.0.1:0"];

const scratch = mkdtempSync(join(tmpdir(), "concordance-package-"));
const origin = join(scratch, "origin");
const GIT = ["git", "basename", "sed", "uname"];
const withNode = new Machine(scratch, ["sh", "node", "npm", ...GIT]);
const withBun = new Machine(scratch, ["sh", "bun"]);
const withNothing = new Machine(scratch, []);

// A repository of the files as they are now, committed or not.
beforeAll(async () => {
  const listed = await withNode.run(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of listed.split("\0")) {
    if (file !== "" && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(origin, file));
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"];
  const git = ["git", ...settings.flatMap((setting) => ["-c", setting])];
  for (const step of ["init", "add .", "commit -m test"]) await withNode.run(origin, ...git, ...step.split(" "));
});
afterAll(() => rmSync(scratch, { recursive: true }));

function newDirectory(): string {
  return mkdtempSync(join(scratch, "with space-"));
}

async function newClone(): Promise<string> {
  const clone = newDirectory();
  await withNode.run(scratch, "git", "clone", origin, clone);
  return clone;
}

/** A directory with files that Bun would read unless told not to. Either would stop a node. */
function newApplication(): string {
  const directory = newDirectory();
  writeFileSync(join(directory, "package.json"), '{"type": "module"}');
  writeFileSync(join(directory, ".env"), "CONCORDANCE_LOG_LEVEL=meant-for-another-program\n");
  writeFileSync(join(directory, "bunfig.toml"), 'preload = ["./missing.ts"]\n');
  return directory;
}

async function expectConsole(url: string): Promise<void> {
  expect(await (await fetch(url)).text()).toContain("<title>Concordance");
  for (const path of [
    "/console/style.css",
    "/console/icon.svg",
    ...SCRIPTS.keys().map((path) => `/console/src/${path}`),
  ]) {
    const response = await fetch(url + path);
    expect([path, response.status, (await response.text()).length > 0]).toEqual([path, 200, true]);
  }
}

describe.each([
  ["npm", withNode, ["npm", "run"]],
  ["Bun", withBun, ["bun", "run"]],
])("a fresh clone, with only %s", (_, machine, run) => {
  let clone: string;

  test("start installs what it needs, serves, and stops on Ctrl-C", async () => {
    clone = await newClone();
    using node = machine.start(clone, ...run, "start", "--", ...ANY_PORT);
    await expectConsole(await node.url());
    node.pressCtrlC();
    await node.ended();
    expect(node.output).toContain("Shutting down");
    expect(await withNode.run(clone, "git", "status", "--porcelain")).toBe("");
  });

  test("cluster runs three nodes, and Ctrl-C stops them all", async () => {
    const [port, respPort] = [freePort(3), freePort(3)];
    const resp = ["--resp-listen", `127.0.0.1:${respPort}`];
    using cluster = machine.start(clone, ...run, "cluster", "--", "--port", `${port}`, ...resp);
    await cluster.printed("  Ready", 3);
    for (const offset of [0, 1, 2]) expect(cluster.output).toContain(`"respPort":${respPort + offset}`);
    cluster.pressCtrlC();
    await cluster.ended();
    expect(cluster.output.match(/exited \(.*\)/g)).toEqual(Array(3).fill("exited (0)"));
  });

  test("cluster --shards 2 runs two shards, between which a tenant moves", async () => {
    const port = freePort(6);
    const flags = ["--shards", "2", "--port", `${port}`, "--data-dir", "data/shards"];
    using cluster = machine.start(clone, ...run, "cluster", "--", ...flags);
    await cluster.printed("  Ready", 6);
    const command = ["start", "--", "--url", `127.0.0.1:${port + 5}`, "tenant", "move", "acme", "shard2"];
    expect(await machine.run(clone, ...run, ...command)).toContain("acme is on shard2.");
    cluster.pressCtrlC();
    await cluster.ended();
    expect(cluster.output.match(/exited \(.*\)/g)).toEqual(Array(6).fill("exited (0)"));
  });
});

const CONSUMER = `
import { CasConflictError, ConcordanceClient, type Entry } from "concordance/client";

export async function roundTrip(url: string): Promise<unknown[]> {
  const client = new ConcordanceClient({ urls: [url], token: "dev" });
  const entry: Entry = await client.set("${NAMESPACE}", "theme", "dark");
  const refusal = await client.set("${NAMESPACE}", "theme", "light", { cas: 0 }).catch((error: unknown) => error);
  // @ts-expect-error This line would pass if the types were missing.
  const version: string = entry.version;
  return [(await client.get("${NAMESPACE}", "theme"))?.value, version, refusal instanceof CasConflictError];
}`;

async function tarball(): Promise<string> {
  const clone = await newClone();
  await withNode.run(clone, "npm", "pack");
  return join(clone, `concordance-${RELEASE}.tgz`);
}

describe.each([
  // Without install scripts, which more and more package managers skip.
  ["npm pack", async () => [await tarball(), "--ignore-scripts"]],
  ["a git URL", async () => [`git+file://${origin}`]],
])("installed from %s, without Bun", (_, source) => {
  const app = newApplication();
  const concordance = join(app, "node_modules/.bin/concordance");
  beforeAll(async () => await withNode.run(app, "npm", "install", ...(await source())));

  test("the command serves, and Node imports the client with its types", async () => {
    using node = withNode.start(app, concordance, ...ANY_PORT);
    const url = await node.url();
    await expectConsole(url);
    writeFileSync(join(app, "consumer.ts"), CONSUMER);
    const tsc = join(ROOT, "node_modules/.bin/tsc");
    await withNode.run(app, tsc, "--strict", "--module", "nodenext", "--target", "es2022", "consumer.ts");
    const program = `import("./consumer.js").then(async ({ roundTrip }) => console.log(...(await roundTrip("${url}"))))`;
    expect(await withNode.run(app, "node", "-e", program)).toBe("dark 1 true");
    expect(await withNode.run(app, concordance, "get", NAMESPACE, "theme", "--url", url)).toContain("dark");
    expect((await withNode.attempt(app, concordance, "get", NAMESPACE, "absent", "--url", url)).code).toBe(3);
    const locked = [concordance, "lock", NAMESPACE, "job", "--url", url, "--", "sh", "-c", "export; exit 42"];
    const { code, stdout } = await withNode.attempt(app, ...locked);
    expect(code).toBe(42);
    expect(stdout.match(/CONCORDANCE_LOCK_TOKEN|NO_ORPHANS|LAUNCHER_PID/g)).toEqual(["CONCORDANCE_LOCK_TOKEN"]);
  });

  test("a bad flag gives one line and exit code 2", async () => {
    const stderr = 'concordance: There is no flag "--colour". See --help.\n';
    expect(await withNode.attempt(app, concordance, "--colour")).toEqual({ code: 2, stdout: "", stderr });
  });

  test.each([
    ["SIGTERM", 0],
    ["SIGINT", 0],
    ["SIGKILL", "SIGKILL"],
  ] as const)("%s to the command ends the node too, with %p", async (signal, outcome) => {
    using node = withNode.start(newDirectory(), concordance, ...ANY_PORT);
    await node.url();
    node.process.kill(signal);
    expect(await node.ended()).toBe(outcome);
    expect(node.output.includes("Shutting down")).toBe(outcome === 0);
  });

  test("SIGHUP to the command reaches the node, which serves on", async () => {
    using node = withNode.start(newDirectory(), concordance, ...ANY_PORT);
    const url = await node.url();
    node.process.kill("SIGHUP");
    await node.printed("SIGHUP reloads the TLS files");
    expect((await fetch(`${url}/api/v1/ready`)).status).toBe(200);
    node.process.kill("SIGTERM");
    expect(await node.ended()).toBe(0);
  });
});

test("the binary, alone on a machine, writes, makes a snapshot, and has everything after a crash", async () => {
  const clone = await newClone();
  const home = newApplication();
  const binary = join(home, "bin/concordance");
  await withNode.run(clone, "npm", "run", "build");
  mkdirSync(join(home, "bin"));
  cpSync(join(clone, "dist/concordance"), binary);
  rmSync(clone, { recursive: true });
  expect(await withNothing.run(home, binary, "--version")).toBe(RELEASE);

  const values = Object.fromEntries(Array.from({ length: 12 }, (_, count) => [`key${count}`, count]));
  using first = withNothing.start(home, binary, ...ANY_PORT, "--snapshot-threshold", "10");
  const url = await first.url();
  await expectConsole(url);
  for (const [key, value] of Object.entries(values)) {
    await withNothing.run(home, binary, "set", NAMESPACE, key, String(value), "--url", url);
  }
  await first.printed("Made a snapshot");
  first.process.kill("SIGKILL");
  await first.ended();
  expect(readdirSync(join(home, "data/snapshots"))).not.toBeEmpty();

  using second = withNothing.start(home, binary, ...ANY_PORT);
  const list = `${await second.url()}/api/v1/kv/${encodeURIComponent(NAMESPACE)}`;
  const { items } = await (await fetch(list, { headers: { authorization: "Bearer dev" } })).json();
  expect(Object.fromEntries(items.map(({ key, value }) => [key, value]))).toEqual(values);
  second.pressCtrlC();
  expect(await second.ended()).toBe(0);
});
