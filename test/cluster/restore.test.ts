/** What `restore --force` does to a directory that holds more than a node's files. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import {
  chmodSync,
  chownSync,
  copyFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";
import { snapshotOf } from "./damage.ts";
import { concordance, eventually, fill, get, put } from "./operator.ts";

const cluster = new LocalCluster(1, { flags: ["--snapshot-threshold", "10"] });
const [original] = cluster.nodes;
const backup = join(cluster.directory, "saved.backup");

beforeAll(async () => {
  await original.start();
  await put(original, "theme", "saved");
  expect(await concordance("backup", backup, "--url", original.url)).toMatchObject({ code: 0 });
  await put(original, "theme", "later");
  await eventually(
    "a snapshot",
    async () => (await fill(original, 10)) && (await original.status()).snapshotIndex > 10,
  );
  await original.kill("SIGTERM");
});
afterAll(() => cluster.stop());

function occupied() {
  const node = cluster.add({ flags: ["--snapshot-threshold", "10"] });
  cpSync(original.dataDir, node.dataDir, { recursive: true });
  return node;
}

const restore = (file, { dataDir }) => concordance("restore", file, "--data-dir", dataDir, "--force");

function contentsOf({ dataDir }) {
  const paths = readdirSync(dataDir, { recursive: true }).map((name) => join(dataDir, name));
  return paths.sort().map((path) => [path, statSync(path).isFile() && Bun.hash(readFileSync(path))]);
}

test.concurrent("it keeps every file that no node wrote, its own source among them, and so does the node", async () => {
  const node = occupied();
  const inSnapshots = (name) => join(node.dataDir, "snapshots", name);
  for (const name of ["archive", "0000000000009999.snapshot"]) mkdirSync(inSnapshots(name));
  const others = ["notes.txt", "partial-notes", "archive/0000000000000001.snapshot", "nightly.snapshot"].map(
    inSnapshots,
  );
  for (const path of others) copyFileSync(backup, path);
  chmodSync(others[0], 0o644);
  symlinkSync(others[0], inSnapshots("0000000000000002.snapshot"));
  expect(await restore(others.at(-1), node)).toMatchObject({ code: 0 });
  await node.start();
  expect(await get(node, "theme")).toMatchObject({ value: "saved" });
  await fill(node, 25);
  for (const path of others) expect(readFileSync(path)).toEqual(readFileSync(backup));
  expect(statSync(inSnapshots("0000000000000002.snapshot")).mode & 0o777).toBe(0o644);
});

test.concurrent("a source that is the node's own snapshot is kept under another name", async () => {
  const node = occupied();
  const source = snapshotOf(node);
  const bytes = readFileSync(source);
  const { code, stderr } = await restore(source, node);
  expect([code, stderr]).toEqual([0, expect.stringContaining(`${source}.backup`)]);
  await node.start();
  expect(await get(node, "theme")).toMatchObject({ value: "later" });
  expect(readFileSync(`${source}.backup`)).toEqual(bytes);
});

test.concurrent.each([
  ["a folder has a name that it needs", "state.db.old", (path) => mkdirSync(path)],
  ["snapshots is a file", "snapshots", (path) => writeFileSync(path, "mine")],
])("it refuses before the first change where %s", async (_name, name, make) => {
  const node = occupied();
  rmSync(join(node.dataDir, name), { recursive: true, force: true });
  make(join(node.dataDir, name));
  const before = contentsOf(node);
  const { code, stderr } = await restore(backup, node);
  expect([code, stderr]).toEqual([1, expect.stringContaining(join(node.dataDir, name))]);
  expect(contentsOf(node)).toEqual(before);
});

test.concurrent.if(process.getuid() === 0)("it warns when another user owns the directory", async () => {
  const node = occupied();
  expect((await restore(backup, node)).stderr).not.toContain("chown");
  chownSync(node.dataDir, 12345, 12345);
  expect(await restore(backup, node)).toMatchObject({ code: 0, stderr: expect.stringContaining("chown -R 12345") });
});
