/** Runs docker-compose.yml on the Docker engine at hand, as a project of its own. Ports 4100 to 4105 must be free. */
import { afterAll, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { $ } from "bun";
import { until } from "../support/local-cluster.ts";

const PORTS = { n1: 4100, n2: 4101, n3: 4102 };
type Name = keyof typeof PORTS;
const NAMES = Object.keys(PORTS) as Name[];
const KEYS = `/api/v1/kv/${encodeURIComponent("tenant:acme/settings")}`;
const WAIT_MS = 120_000;
const [apiKey, agentKey] = [randomBytes(32).toString("hex"), randomBytes(32).toString("hex")];

// A copy, so that the checkout's own .env, containers and volumes are left alone.
const directory = mkdtempSync(join(tmpdir(), "concordance-compose-"));
const project = `${basename(directory).toLowerCase()}0`;
const SOURCES = [
  "docker-compose.yml",
  "docker-compose.shards.yml",
  "Dockerfile",
  ".dockerignore",
  "package.json",
  "package-lock.json",
];
for (const path of [...SOURCES, "scripts", "src"]) {
  cpSync(join(import.meta.dir, "../..", path), join(directory, path), { recursive: true });
}
const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("CONCORDANCE_")));
const written: Record<string, string> = {};
let clusterId: string;

async function compose(args: string, env: Record<string, string> = {}): Promise<string> {
  const command = $`docker compose --project-name ${project} ${args.split(" ")}`
    .cwd(directory)
    .env({ ...inherited, ...env });
  const { exitCode, stdout, stderr } = await command.quiet().nothrow();
  if (exitCode !== 0) throw new Error(`compose ${args} failed:\n${stdout}${stderr}`);
  return stdout.toString().trim();
}

async function inspect(name: Name) {
  return (await $`docker inspect ${await compose(`ps -q ${name}`)}`.json())[0];
}

function call(name: Name, path: string, key = apiKey, init: RequestInit = {}): Promise<Response> {
  const options = { headers: { authorization: `Bearer ${key}` }, signal: AbortSignal.timeout(10_000), ...init };
  return fetch(`http://127.0.0.1:${PORTS[name]}${path}`, { ...options, redirect: "manual" });
}

async function statusOf(name: Name) {
  return await (await call(name, "/api/v1/cluster/status")).json();
}

function answers(name: Name, route: "health" | "ready"): Promise<boolean> {
  return until(`/${route} on ${name}`, async () => (await call(name, `/api/v1/${route}`)).ok, WAIT_MS);
}

/** Writes through each node, follower or not. An election in between is no failure. */
async function writeThrough(names: Name[]): Promise<void> {
  for (const name of names) {
    const key = `key${Object.keys(written).length}`;
    const put = { method: "PUT", body: JSON.stringify({ value: name }) };
    await until(`a write through ${name}`, async () => (await call(name, `${KEYS}/${key}`, apiKey, put)).ok, WAIT_MS);
    written[key] = name;
  }
}

/** One cluster of three voters, each with all that was ever written. */
async function expectWhole(): Promise<void> {
  for (const name of NAMES) await answers(name, "ready");
  await writeThrough(NAMES);
  clusterId ??= (await statusOf("n1")).clusterId;
  for (const name of NAMES) {
    const { items } = await until(`a list from ${name}`, async () => {
      const response = await call(name, KEYS);
      return response.ok && (await response.json());
    });
    expect(Object.fromEntries(items.map(({ key, value }) => [key, value]))).toEqual(written);
    const status = await statusOf(name);
    expect(status.clusterId).toBe(clusterId);
    expect(status.members.map(({ nodeId, voter }) => voter && nodeId).sort()).toEqual(NAMES);
  }
}

afterAll(async () => {
  await compose("down --volumes --rmi local", { CONCORDANCE_API_KEY: apiKey });
  rmSync(directory, { recursive: true });
});

test("without a key it says which variable to set", async () => {
  await expect(compose("config")).rejects.toThrow(/CONCORDANCE_API_KEY.*\.env/s);
});

test("with the key in the environment, three nodes found one cluster and forward writes", async () => {
  await compose("up -d --build", { CONCORDANCE_API_KEY: apiKey });
  await expectWhole();
  expect((await call("n1", KEYS, "dev")).status).toBe(401);
  expect(await (await call("n2", "/")).text()).toContain("<title>Concordance");
});

test("with the keys in .env, down and up keep the data", async () => {
  writeFileSync(join(directory, ".env"), `CONCORDANCE_API_KEY=${apiKey}\nCONCORDANCE_AGENT_API_KEY=${agentKey}\n`);
  await compose("down");
  await compose("up -d");
  await expectWhole();
  expect((await call("n3", "/metrics", agentKey)).status).toBe(200);
  expect(await compose("exec n2 concordance get tenant:acme/settings key0")).toContain("n1");
});

test.each(NAMES)("%s is healthy, not root, and published on loopback only", async (name) => {
  await until(`${name} to be healthy`, async () => (await inspect(name)).State.Health.Status === "healthy", WAIT_MS);
  const { Id, NetworkSettings } = await inspect(name);
  expect(NetworkSettings.Ports["4100/tcp"]).toEqual([{ HostIp: "127.0.0.1", HostPort: String(PORTS[name]) }]);
  expect(await $`docker top ${Id} -o uid,pid,comm`.text()).toMatch(/^\s*10001 +\d+ +concordance/m);
});

test("a node stops cleanly, and one without a majority turns unhealthy", async () => {
  const { Id } = await inspect("n1");
  await compose("stop n1 n2");
  expect((await $`docker inspect ${Id}`.json())[0].State.ExitCode).toBe(0);
  await until("n3 to be unhealthy", async () => (await inspect("n3")).State.Health.Status === "unhealthy", WAIT_MS);
});

test.each(NAMES)("%s loses its volume, founds nothing while alone, and gets everything back", async (name) => {
  await compose("down");
  await $`docker volume rm ${project}_${name}`.quiet();
  await compose(`up -d ${name}`);
  await until(`${name} to say why it waits`, async () => (await compose(`logs ${name}`)).includes('"warn"'), WAIT_MS);
  expect((await statusOf(name)).clusterId).toBeNull();
  await compose("up -d");
  await expectWhole();
});

test.each(["n1 n2 n3", "n1 n3 n2", "n2 n1 n3", "n2 n3 n1", "n3 n1 n2", "n3 n2 n1"])(
  "empty nodes that start in the order %s found one cluster",
  async (order) => {
    await compose("down --volumes");
    for (const key of Object.keys(written)) delete written[key];
    for (const name of order.split(" ") as Name[]) {
      await compose(`up -d ${name}`);
      await answers(name, "health");
    }
    await answers("n1", "ready");
    clusterId = (await statusOf("n1")).clusterId;
    await expectWhole();
  },
);

test("two nodes serve without the third, at addresses that have changed", async () => {
  await compose("down");
  await compose("up -d n2");
  await compose("up -d n1");
  await writeThrough(["n1", "n2"]);
  await compose("up -d");
  await expectWhole();
});

test("the file for two shards adds one to the running cluster, and a tenant moves there", async () => {
  const inShards = (args: string): Promise<string> => compose(`-f docker-compose.shards.yml ${args}`);
  const { Id, State } = await inspect("n1");
  await using _removal = { [Symbol.asyncDispose]: () => inShards("down --volumes").then(() => {}) };
  await inShards("up -d --wait");
  expect(await inspect("n1")).toMatchObject({ Id, State: { StartedAt: State.StartedAt } });
  expect(await inShards("exec n5 concordance tenant move acme shard2")).toBe("acme is on shard2.");
  await writeThrough(NAMES);
  expect(JSON.parse(await inShards("exec n1 concordance ls tenant:acme/settings --json"))).toHaveLength(
    Object.keys(written).length,
  );
});
