/** A node with no peer to repair it from: it mends what it can, and otherwise says what to do. */
import { expect, test } from "bun:test";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";
import { cutShort, edit, flip, lose, ON_A_SMALL_DISK, snapshotOf } from "./damage.ts";
import { concordance, eventually, fill, list, printed, put, whole } from "./operator.ts";

const MIB = 1024 * 1024;

/** A node with a snapshot, a log that has been cut, and a write after the snapshot. */
async function withNode(use) {
  await using cluster = await LocalCluster.start(1, { flags: ["--snapshot-threshold", "40"] });
  const [node] = cluster.nodes;
  await put(node, "marker", "in-the-snapshot");
  await fill(node, 45);
  await eventually("a cut log", async () => (await node.status()).firstLogIndex > 1);
  await put(node, "latest", "in-the-log");
  await use(node, await list(node), cluster);
}

function withStoppedNode(use) {
  return withNode(async (node, items) => {
    await node.kill("SIGTERM");
    await use(node, items);
  });
}

test.concurrent("it rebuilds a lost or damaged state.db, and replaces a damaged snapshot", () =>
  withStoppedNode(async (node, items) => {
    for (const harm of [
      () => lose(node, "state.db"),
      () => flip(snapshotOf(node), "in-the-snapshot"),
      () => cutShort(edit(node, "state.db")),
    ]) {
      harm();
      await node.start();
      expect(await list(node)).toEqual(items);
      await eventually("an intact snapshot", async () =>
        (await Bun.file(snapshotOf(node)).text()).includes("in-the-snapshot"),
      );
      await node.kill("SIGTERM");
    }
  }));

test.concurrent("it goes on after damage to a log entry that it has already applied", () =>
  withStoppedNode(async (node, items) => {
    flip(edit(node, "raft.db"), "in-the-log");
    await node.start();
    expect(await list(node)).toEqual(items);
    await printed(node, /fails its checksum/);
  }));

test.concurrent("without raft.db it may have lost writes, so it waits for `recover`", () =>
  withStoppedNode(async (node, items) => {
    lose(node, "raft.db");
    await node.start();
    expect(await node.status()).toMatchObject({ ready: false, reason: expect.stringContaining("concordance recover") });
    await node.kill();
    expect(await concordance("recover", "--data-dir", node.dataDir, "--yes")).toMatchObject({ code: 0 });
    await node.start();
    expect(await list(node)).toEqual(items);
  }));

test.concurrent("without a state or an intact snapshot it stops, names `restore`, and keeps the damaged file", () =>
  withStoppedNode(async (node) => {
    lose(node, "state.db");
    flip(snapshotOf(node), "in-the-snapshot");
    const damaged = await Bun.file(snapshotOf(node)).bytes();
    const { code, stderr } = await concordance("--listen", "127.0.0.1:0", "--data-dir", node.dataDir);
    expect(code).toBe(1);
    expect(stderr).toMatch(/^concordance: .*concordance restore.*\n$/);
    expect(await Bun.file(join(node.dataDir, "snapshot.old")).bytes()).toEqual(damaged);
  }));

test.concurrent("its damaged snapshot does not spread to a node that joins", () =>
  withNode(async (node, items, cluster) => {
    flip(snapshotOf(node), "in-the-snapshot");
    const newcomer = cluster.add({ flags: ["--join", node.address] });
    await newcomer.start();
    await whole([node, newcomer]);
    await printed(newcomer, /snapshot is damaged[\s\S]*Installed a snapshot/);
    await printed(node, /snapshot is damaged/);
    expect(await list(newcomer)).toEqual(items);
  }));

test.concurrent("a backup that does not fit on the disk fails, leaves nothing behind and stops nothing", async () => {
  await using cluster = await LocalCluster.start(1);
  const [node] = cluster.nodes;
  for (let at = 0; at < 5; at++) await put(node, `large-${at}`, "x".repeat(MIB / 2));
  await node.kill("SIGTERM");
  node.options = { command: ON_A_SMALL_DISK };
  await node.start();
  await node.ready();
  expect((await node.request("GET", "/backup")).body.error.message).toContain("disk's space");
  expect(readdirSync(join(node.dataDir, "snapshots"))).toEqual([]);
  expect(await list(node)).toHaveLength(5);
});

test.concurrent("its disk use levels off under endless overwrites", async () => {
  await using cluster = await LocalCluster.start(1, { flags: ["--snapshot-threshold", "20", "--history-size", "10"] });
  const [node] = cluster.nodes;
  const sizeOf = (name) => statSync(join(node.dataDir, name), { throwIfNoEntry: false })?.size ?? 0;
  const value = "x".repeat(MIB / 20);
  for (let written = 0; written < 60; written++) {
    await Promise.all(Array.from({ length: 20 }, (_, at) => put(node, `key-${at % 5}`, value)));
    // Keeping pace with the trims and snapshots makes the bound the same on any machine. A snapshot that meets
    // untrimmed history is large, and the next one waits for as much log, so writes go on until the log is cut.
    const { seq } = await node.status();
    await eventually("the history to be trimmed", async () => {
      const { body } = await node.request("GET", `/changes?after=${seq - 11}&limit=1`);
      return body.error?.code === "history_gone";
    });
    await eventually("the log to be cut", async () => {
      const { appliedIndex, firstLogIndex } = await node.status();
      if (appliedIndex - firstLogIndex < 60) return true;
      await put(node, "key-0", value);
      return false;
    });
  }
  // A snapshot in progress puts off the WAL's checkpoint until the next write.
  await eventually("the checkpoint", async () => {
    await put(node, "key-0", "small");
    return sizeOf("state.db-wal") <= 17 * MIB;
  });
  const used = readdirSync(node.dataDir, { recursive: true }).reduce((sum, name) => sum + sizeOf(name), 0);
  // Without compaction, the log and the history would each hold all 60 MiB.
  expect(used).toBeLessThan(50 * MIB);
});
