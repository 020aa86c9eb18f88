/** A bit flips in state.db, or a snapshot goes missing, and the node mends itself with no restart. */
import { describe, expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";
import { cutShort, edit, flipIn, lose, snapshotOf } from "./damage.ts";
import {
  ask,
  call,
  concordance,
  eventually,
  FORWARD,
  fill,
  KV,
  list,
  makeLeader,
  metric,
  NAMESPACE,
  printed,
  put,
  startAll,
  whole,
} from "./operator.ts";

const FLAGS = [...FORWARD, "--snapshot-threshold", "40"];
const PLACES = [
  ["kv", "precious"],
  ["kv", "target"],
  ["kv_by_key", "target"],
  ["kv_by_key_twin", "target"],
];

async function filledCluster(size) {
  const cluster = await LocalCluster.start(size, { flags: FLAGS });
  await fill(cluster.nodes[0], 45);
  for (const node of cluster.nodes) await eventually("a cut log", async () => (await node.status()).firstLogIndex > 1);
  await put(cluster.nodes[0], "target", "precious");
  return cluster;
}

async function restartFlipped(node, tree, text) {
  await node.kill("SIGTERM");
  flipIn(edit(node, "state.db"), tree, text);
  await node.start();
}

describe.each([1, 3])("with %d nodes", (size) => {
  test.concurrent("get, list and mget are right after a flip in a value, a key or an index", async () => {
    await using cluster = await filledCluster(size);
    const node = cluster.nodes.at(-1);
    const items = await list(node);
    const target = items.find(({ key }) => key === "target");
    for (const [tree, text] of PLACES) {
      await restartFlipped(node, tree, text);
      expect((await ask(node, "GET", `${KV}/target?consistency=local`)).body).toEqual(target);
      expect(await list(node)).toEqual(items);
      const keys = [{ namespace: NAMESPACE, key: "target" }];
      expect((await call(node, "POST", "/mget", { keys })).items).toEqual([target]);
      await eventually("a repair", async () => {
        await node.request("GET", "/cluster/verify");
        return (await metric(node, "repairs_total")) === 1;
      });
      await whole(cluster.nodes);
    }
  });

  test.concurrent("verify notices a flip that no read has met", async () => {
    await using cluster = await filledCluster(size);
    const node = cluster.nodes.at(-1);
    await list(node);
    await restartFlipped(node, "history", "precious");
    await node.ready();
    const { code, stdout, stderr } = await concordance("verify", "--url", node.url);
    expect([code, stdout, stderr]).toEqual([
      1,
      expect.stringMatching(`${node.id} +damaged`),
      expect.stringContaining("rebuilt"),
    ]);
    await printed(node, /in history, a row fails its checksum. Repairing it/);
    await whole(cluster.nodes);
  });
});

test.concurrent("damage is kept out of a snapshot and a backup, so a lone node still has what it needs", async () => {
  await using cluster = await filledCluster(1);
  const [node] = cluster.nodes;
  await restartFlipped(node, "kv", "precious");
  await node.ready();
  expect((await node.request("GET", "/backup")).status).toBe(503);
  await printed(node, /Repairing it/);
  await whole([node]);
  await restartFlipped(node, "kv", "precious");
  const { snapshotIndex } = await node.status();
  await eventually(
    "a new snapshot",
    async () => (await fill(node, 10)) && (await node.status()).snapshotIndex > snapshotIndex,
  );
  expect(await metric(node, "repairs_total")).toBe(1);
  expect((await call(node, "GET", `${KV}/target`)).value).toBe("precious");
});

test.concurrent("a lone node with a flipped bit and no snapshot stops, and says what to do", async () => {
  await using cluster = await filledCluster(1);
  const [node] = cluster.nodes;
  await node.kill("SIGTERM");
  lose(node, "snapshots");
  flipIn(edit(node, "state.db"), "kv", "precious");
  node.spawn();
  expect(await node.process.exited).toBe(1);
  await printed(node, /concordance restore/);
});

test.concurrent("a leader whose snapshot is deleted or cut short makes a new one for a follower that needs it", async () => {
  await using cluster = await filledCluster(3);
  const [leader, other, follower] = cluster.nodes;
  const removeAll = () => rmSync(join(leader.dataDir, "snapshots"), { recursive: true });
  for (const harm of [() => rmSync(snapshotOf(leader)), () => cutShort(snapshotOf(leader)), removeAll]) {
    await makeLeader(leader);
    await follower.kill();
    lose(follower, ".");
    const from = leader.output.length;
    await eventually("no snapshot to be due", async () => {
      const { appliedIndex, snapshotIndex } = await leader.status();
      return appliedIndex - snapshotIndex < 30 || !(await fill(other, 1));
    });
    harm();
    await startAll([follower]);
    await whole(cluster.nodes);
    await printed(leader, /snapshot is damaged or gone[\s\S]*Made a snapshot/, from);
  }
});
