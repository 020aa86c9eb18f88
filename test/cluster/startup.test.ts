/** A node that cannot start says why in one line, and harms nothing. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { cpSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";
import { edit } from "./damage.ts";
import { concordance, get, put } from "./operator.ts";

const cluster = new LocalCluster(1);
const [node] = cluster.nodes;
const saved = join(cluster.directory, "saved");

beforeAll(async () => {
  await node.start();
  await put(node, "theme", "dark");
  await node.kill("SIGTERM");
  cpSync(node.dataDir, saved, { recursive: true });
  await node.start();
});
afterAll(() => cluster.stop());

function copy(name) {
  const dataDir = join(cluster.directory, name);
  cpSync(saved, dataDir, { recursive: true });
  return dataDir;
}

async function expectRefusal(flags, exitCode, ...phrases) {
  const { stdout, stderr, code } = await concordance("--listen", "127.0.0.1:0", ...flags);
  expect(stderr).toMatch(/^concordance: [^\n]+\n$/);
  for (const phrase of phrases) expect(stderr).toContain(phrase);
  expect({ stdout, code }).toEqual({ stdout: "", code: exitCode });
}

test.concurrent("an unknown flag is named", () => expectRefusal(["--data-dri", "x"], 2, "--data-dri"));

test.concurrent("a bad value is named", () => expectRefusal(["--proposal-timeout", "soon"], 2, "--proposal-timeout"));

test.concurrent("a busy port is named", () =>
  expectRefusal(["--listen", node.address, "--data-dir", copy("port")], 1, node.address, "--listen"));

test.concurrent("a directory in use is refused, and its node goes on", async () => {
  await expectRefusal(["--data-dir", node.dataDir], 1, node.dataDir, "another process");
  expect(await get(node, "theme")).toMatchObject({ value: "dark" });
  expect(statSync(node.dataDir).mode & 0o777).toBe(0o700);
});

test.concurrent("a file is no data directory", () => {
  const path = join(cluster.directory, "file");
  writeFileSync(path, "");
  return expectRefusal(["--data-dir", path], 1, path, "--data-dir");
});

test.concurrent("another node's directory is refused with both ids", () =>
  expectRefusal(["--node-id", "n9", "--data-dir", copy("id")], 1, '"n1"', '"n9"'));

test.concurrent.each(["raft.db", "state.db"])("a %s of a newer format is refused, and left as it is", async (name) => {
  const dataDir = copy(name);
  const path = edit({ dataDir }, name, "PRAGMA user_version = 1000");
  const before = await Bun.file(path).bytes();
  await expectRefusal(["--data-dir", dataDir], 1, `${name} has format 1000`, "newer release");
  expect(await Bun.file(path).bytes()).toEqual(before);
});
