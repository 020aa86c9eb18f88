/** A backup taken while serving, and the new cluster that `concordance restore` founds from it. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { copyFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";
import { cutShort, flip } from "./damage.ts";
import { expectEverything, storeEverything } from "./everything.ts";
import { ask, call, concordance, FORWARD, fill, get, KV, list, put, Writers, whole } from "./operator.ts";

const cluster = new LocalCluster(1);
const [source] = cluster.nodes;
const file = join(cluster.directory, "saved.backup");
let stored: Awaited<ReturnType<typeof storeEverything>>;
let acknowledged: string[];
let later: { seq: number };

beforeAll(async () => {
  await source.start();
  stored = await storeEverything(source, "saved");
  await put(source, "theme", "in-the-backup");
  await using writers = new Writers(cluster);
  await writers.progress();
  acknowledged = [...writers.acknowledged];
  expect(await concordance("backup", file, "--url", source.url)).toMatchObject({ code: 0 });
  later = await put(source, "theme", "after-the-backup");
});
afterAll(() => cluster.stop());

test.concurrent("a restored cluster holds everything, can grow, and takes no old cursor or ETag for its own", async () => {
  const node = cluster.add({ flags: FORWARD });
  const peer = cluster.add({ flags: [...FORWARD, "--join", node.address] });
  const startedAt = Date.now();
  expect(await concordance("restore", file, "--data-dir", node.dataDir)).toMatchObject({ code: 0 });
  await Promise.all([node.start(), peer.start()]);
  await whole([node, peer]);
  await expectEverything(peer, stored);
  expect((await list(peer)).map(({ key }) => key)).toEqual(expect.arrayContaining(acknowledged));
  expect((await peer.status()).clusterId).not.toBe((await source.status()).clusterId);
  expect(await get(peer, "theme")).toMatchObject({ value: "in-the-backup" });

  const { seq } = await put(node, "theme", "restored");
  expect(seq).toBeGreaterThan(startedAt * 1000);
  await fill(node, 20);
  for (const cursor of [0, later.seq]) {
    expect((await ask(peer, "GET", `/changes?after=${cursor}`)).body.error.code).toBe("history_gone");
  }
  expect((await call(peer, "GET", `/changes?after=${seq}`)).changes).toHaveLength(20);
  expect((await ask(node, "PUT", `${KV}/theme`, { value: 1, ifSeq: later.seq })).status).toBe(409);
});

test.concurrent.each([
  ["with a flipped bit", (path) => flip(path, "in-the-backup"), "checksum"],
  ["cut short", cutShort, "cut short"],
])("a backup %s is refused before anything is written", async (_name, harm, cause) => {
  const { dataDir } = cluster.add();
  const damaged = `${dataDir}.backup`;
  copyFileSync(file, damaged);
  harm(damaged);
  const { code, stderr } = await concordance("restore", damaged, "--data-dir", dataDir);
  expect(code).not.toBe(0);
  expect(stderr).toContain(cause);
  expect(existsSync(dataDir)).toBe(false);
});

test.concurrent("restore replaces a node's data only with --force, and never while it runs", async () => {
  const node = cluster.add();
  const restore = (...flags) => concordance("restore", file, "--data-dir", node.dataDir, ...flags);
  await node.start();
  await put(node, "theme", "its own");
  const [unasked, inUse] = await Promise.all([restore(), restore("--force")]);
  expect(unasked.stderr).toContain("--force");
  expect(inUse.stderr).toContain("another process");
  expect([unasked.code, inUse.code]).not.toContain(0);
  expect(await get(node, "theme")).toMatchObject({ value: "its own" });
  await node.kill();
  expect(await restore("--force")).toMatchObject({ code: 0 });
  await node.start();
  expect(await get(node, "theme")).toMatchObject({ value: "in-the-backup" });
});
