/**
 * Runs the Concordance commands of from-etcd-or-consul.md in a shell, in the page's order, starting at a follower.
 * `dumps/` holds what etcdctl 3.5.16 and Consul 1.7.3 wrote for the page's two commands that dump, reformatted.
 */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { API_KEY, LocalCluster, type LocalNode, MAIN } from "../support/local-cluster.ts";
import { hasPrograms } from "../support/programs.ts";
import { blocksOf, readPage } from "./pages.ts";

const PAGE = readPage("docs/from-etcd-or-consul.md");
const NS = "tenant:acme/app";
const BYTES = { $bytes: "/wAB" };

let cluster: LocalCluster;
let follower: LocalNode;
let directory: string;

beforeAll(async () => {
  cluster = await LocalCluster.start(3);
  [follower] = await cluster.followers();
  directory = join(cluster.directory, "shell");
  mkdirSync(directory);
  const script = (name: string, code: string) =>
    writeFileSync(join(directory, name), `#!/bin/sh\n${code}\n`, { mode: 0o755 });
  script("concordance", `exec "${process.execPath}" "${MAIN}" "$@"`);
  script("migrate.sh", 'echo "migrating with token $CONCORDANCE_LOCK_TOKEN"');
  writeFileSync(join(directory, "cert.der"), Uint8Array.fromBase64(BYTES.$bytes));
  writeFileSync(join(directory, "batch.json"), blocksOf(PAGE, "json")[0]);
  cpSync(join(import.meta.dir, "dumps"), directory, { recursive: true });
});
afterAll(() => cluster?.stop());

async function shell(command: string, variables: Record<string, string> = {}) {
  const env = { PATH: `${directory}:${process.env.PATH}`, CONCORDANCE_URL: follower.url, NS, ...variables };
  const child = Bun.spawn(["sh", "-c", `exec ${command}`], { cwd: directory, env, stderr: "pipe", timeout: 40_000 });
  const [out, err, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (code !== 0) throw new Error(`${command} exited with ${code}: ${err}`);
  return { out: out.trim(), err };
}

/** The commands in the last column of a section's table, by their rows' titles. Disposing it fails if one was not run. */
function tableUnder(heading: string) {
  const section = PAGE.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`)) ?? "";
  const rows = section.matchAll(/^\| (.*?) \|.*\| `((?:concordance|curl) [^`]*)` \|$/gm);
  const left = new Map(Array.from(rows, ([, title, command]) => [title, command]));
  return {
    async run(title: string, variables?: Record<string, string>, extraFlags = ""): Promise<string> {
      const command = left.get(title);
      if (!left.delete(title)) throw new Error(`There is no row "${title}" under ${heading}`);
      return (await shell(`${command} ${extraFlags}`, variables)).out;
    },
    [Symbol.dispose]: () => expect([...left.keys()]).toEqual([]),
  };
}

async function stored(): Promise<Record<string, unknown>> {
  const { body } = await follower.request("GET", `/kv/${encodeURIComponent(NS)}`);
  return Object.fromEntries(body.items.map(({ key, value }) => [key, value]));
}

async function empty(): Promise<void> {
  await follower.request("DELETE", `/kv/${encodeURIComponent(NS)}?prefix=&forward=true`);
}

test("the commands for keys do what their rows say", async () => {
  using rows = tableUnder("Keys");
  await rows.run("Write");
  await rows.run("Write a file");
  expect(await rows.run("Read")).toBe("dark");
  const N = String(JSON.parse(await rows.run("Read with details")).seq);
  expect(await rows.run("Read without a quorum")).toBe("dark");
  expect(await rows.run("List a prefix")).toMatch(/^KEY.*\ndb\/cert .*$/);
  expect((await rows.run("List one level")).split("\n")).toEqual(["db/", "theme"]);
  await rows.run("Write if unchanged", { N });
  await rows.run("Write if absent");
  await rows.run("Write several at once");
  expect(await stored()).toEqual({ theme: "light", owner: "ann", "db/cert": BYTES, "db/host": "db1" });
  expect(await rows.run("Read the past", { N })).toBe("dark");
  expect(await rows.run("Watch", { N }, "--count 2")).toMatch(/^.*db\/cert.*\n.*theme.*light.*$/);
  await rows.run("Delete");
  await rows.run("Delete a prefix");
  expect(await stored()).toEqual({ owner: "ann" });
});

test("the commands for leases and locks do what their rows say", async () => {
  await empty();
  using rows = tableUnder("Leases and locks");
  const ID = await rows.run("Get a lease");
  await rows.run("Attach a key", { ID });
  await rows.run("Renew once", { ID });
  expect(await rows.run("Show a lease", { ID })).toContain("worker");
  expect(await rows.run("Stand for election", { ID })).toMatch(/^\d+$/);
  expect(await rows.run("See who leads")).toContain("host-a");
  await rows.run("Resign", { ID });
  expect(await stored()).toEqual({ worker: "up" });
  await rows.run("End a lease", { ID });
  expect(await rows.run("Run under a lock")).toMatch(/^migrating with token \d+$/);
  expect(await stored()).toEqual({});
});

test.if(hasPrograms("curl"))("the requests with curl do what their rows say", async () => {
  await empty();
  using rows = tableUnder("Over HTTP");
  const N = String((await follower.request("GET", "/seq")).body.seq);
  const variables = { API: `${follower.url}/api/v1`, AUTH: `Authorization: Bearer ${API_KEY}`, N };
  const motd = { key: "motd", value: "Hello" };
  expect(JSON.parse(await rows.run("Write bytes", variables))).toMatchObject(motd);
  expect(await rows.run("Read bytes", variables)).toBe("Hello");
  expect(JSON.parse(await rows.run("List", variables)).items).toMatchObject([motd]);
  expect(JSON.parse(await rows.run("Wait for a change", variables)).changes).toMatchObject([motd]);
});

test("the dumps of etcd and Consul are imported as the page says", async () => {
  const [dryRun, fromEtcd, fromConsul, ...others] =
    blocksOf(PAGE, "sh")
      .join("")
      .match(/concordance .*/g) ?? [];
  expect(others).toEqual([]);
  const common = { "db/host": "db1", limits: '{"perMinute": 60}', logo: BYTES, owner: "ann", port: "8080" };
  await empty();
  await shell(dryRun);
  expect(await stored()).toEqual({});
  // The dump also has `worker`, which is on a lease.
  await shell(fromEtcd);
  expect(await stored()).toEqual({ ...common, theme: "light" });
  await empty();
  expect((await shell(fromConsul)).err).toContain("the flags of app/port (42) are not imported");
  expect(await stored()).toEqual({ ...common, theme: "dark" });
  await shell(`${fromConsul} --parse-json`);
  expect(await stored()).toMatchObject({ limits: { perMinute: 60 }, port: 8080 });
});

test("the commands for the cluster do what their rows say", async () => {
  using rows = tableUnder("The cluster");
  const token = await rows.run("Give access");
  const { body } = await follower.request("GET", "/whoami", undefined, { authorization: `Bearer ${token}` });
  expect(body).toMatchObject({ tenant: "acme", access: "write" });
  expect(await rows.run("See its state")).toMatch(/Leader:? +n\d/);
  expect(await rows.run("Compare replicas")).toContain("Every member holds the same data");
  expect(await rows.run("Move the leadership", { ID: follower.id })).toBe(`The leader is now ${follower.id}.`);
  const ID = cluster.nodes.filter((node) => node !== follower)[0].id;
  expect(await rows.run("Remove a member", { ID })).toBe(`Removed ${ID}.`);
  await rows.run("Back up");
  await rows.run("Restore");
  expect(existsSync(join(directory, "restored/raft.db"))).toBe(true);
});
