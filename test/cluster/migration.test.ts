/** The migration from format 1 on a bad day: killed at each of its flushes, and on a disk that fills. */
import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster, MAIN } from "../support/local-cluster.ts";
import { SlowDisk } from "../support/slow-disk.ts";
import { expectEverything } from "./everything.ts";
import { call, list } from "./operator.ts";

const FIXTURE = join(import.meta.dir, "../fixtures/format-1");
const { stored, items, changes } = JSON.parse(readFileSync(join(FIXTURE, "expected.json"), "utf8"));

function oldNode() {
  const cluster = new LocalCluster(1);
  cpSync(join(FIXTURE, "data"), cluster.nodes[0].dataDir, { recursive: true });
  return Object.assign(cluster, { node: cluster.nodes[0] });
}

function formatOf(node, name) {
  using db = new Database(join(node.dataDir, name));
  return db.query("PRAGMA user_version").get().user_version;
}

async function expectFinished(node) {
  node.options = {};
  await node.start();
  expect((await call(node, "GET", `/changes?after=${changes[0].seq - 1}`)).changes).toMatchObject(changes);
  for (const each of stored) await expectEverything(node, each);
  expect(await list(node)).toMatchObject(items);
  expect(node.output).toContain("Migrating state.db from format 1");
  expect(node.output).not.toMatch(/damaged|new log|Rebuilding|Restored/);
}

test.skipIf(process.platform !== "linux" || !Bun.which("cc"))(
  "a node that is killed at any flush of the migration finishes it at its next start",
  async () => {
    const beginnings = new Set();
    for (let flush = 1, served = false; !served; flush++) {
      await using cluster = oldNode();
      using disk = new SlowDisk();
      const { node } = cluster;
      node.options = { env: { ...disk.env, KILL_AT_FLUSH: String(flush) } };
      served = await node.start().then(
        () => true,
        () => false,
      );
      await node.kill();
      // The flushes of the files as they were found come before the migration.
      if (!node.output.includes("Migrating")) continue;
      await expectFinished(node);
      beginnings.add(node.output.split("from format 1: 0%").length - 1);
    }
    expect(beginnings, "some starts began again, and some found it done").toEqual(new Set([2, 1]));
  },
  120_000,
);

test.concurrent.each([72, 160, 400])(
  "a disk that fills at %d blocks leaves format 1, and no debris",
  async (blocks) => {
    await using cluster = oldNode();
    const { node } = cluster;
    const limited = `trap "" XFSZ; ulimit -f ${blocks}; exec "$@"`;
    node.options = { command: ["sh", "-c", limited, "sh", process.execPath, MAIN] };
    await expect(node.start()).rejects.toThrow(/Cannot use state.db.*space/);
    expect([formatOf(node, "state.db"), formatOf(node, "raft.db")]).toEqual([1, 1]);
    expect(readdirSync(join(node.dataDir, "snapshots"))).toEqual(readdirSync(join(FIXTURE, "data/snapshots")));
    await expectFinished(node);
  },
);
