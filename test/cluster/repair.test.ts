/** A member of a cluster loses or damages its files, and mends itself by restarting with the same flags. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";
import { cutShort, edit, flip, flipAt, lose, ON_A_SMALL_DISK, snapshotOf } from "./damage.ts";
import {
  ask,
  call,
  concordance,
  eventually,
  FORWARD,
  fill,
  get,
  KV,
  killAll,
  list,
  makeLeader,
  printed,
  put,
  startAll,
  whole,
} from "./operator.ts";

const cluster = new LocalCluster(3, { flags: [...FORWARD, "--snapshot-threshold", "40"] });
const { nodes } = cluster;
const [founder, second, third] = nodes;

beforeAll(async () => {
  await startAll(nodes);
  await whole(nodes);
  await put(founder, "marker", "in-every-snapshot");
  for (let round = 0; round < 2; round++) await fill(founder, 45);
  for (const node of nodes) await eventually("a cut log", async () => (await node.status()).firstLogIndex > 1);
});
afterAll(() => cluster.stop());

const harms = [
  ["state.db lost", second, /Restored the state from the snapshot/, (node) => lose(node, "state.db")],
  ["state.db cut short", third, /state\.db is damaged/, (node) => cutShort(edit(node, "state.db"))],
  [
    "state.db made read-only by its header",
    second,
    /damaged in its header/,
    (node) => flipAt(edit(node, "state.db"), 18),
  ],
  ["raft.db made read-only by its header", third, /damaged in its header/, (node) => flipAt(edit(node, "raft.db"), 18)],
  ["raft.db lost", second, /raft\.db is missing/, (node) => lose(node, "raft.db")],
  ["raft.db cut short", third, /raft\.db is damaged/, (node) => cutShort(edit(node, "raft.db"))],
  ["a bit flipped in a log entry", second, /fails its checksum/, (node) => flip(edit(node, "raft.db"), "last-entry")],
  [
    "state.db lost and a bit flipped in its snapshot",
    third,
    /snapshot is damaged[\s\S]*Installed a snapshot/,
    (node) => {
      lose(node, "state.db");
      flip(snapshotOf(node), "in-every-snapshot");
    },
  ],
  ["the founder's whole directory lost", founder, /Installed a snapshot/, (node) => lose(node, ".")],
];

test.each(harms)("a member comes back with %s", async (name, node, report, harm) => {
  const { clusterId } = await node.status();
  await put(node, "latest", `last-entry before ${name}`);
  const items = await list(node);
  await node.kill("SIGTERM");
  const from = node.output.length;
  harm(node);
  await node.start();
  await whole(nodes);
  await printed(node, report, from);
  expect(await list(node)).toEqual(items);
  expect(await node.status()).toMatchObject({ clusterId });
  const leftovers = () => readdirSync(join(node.dataDir, "snapshots")).length - 1;
  await eventually("only the latest snapshot to be left", () => leftovers() === 0);
});

test("a leader with a full disk stops and says why, another leads, and it starts again once there is room", async () => {
  const { options } = second;
  await second.kill("SIGTERM");
  second.options = { ...options, command: ON_A_SMALL_DISK };
  await second.start();
  await makeLeader(second);
  const value = "x".repeat(200_000);
  const acknowledged = [];
  for (let at = 0; at < 100 && second.running; at++) {
    const reply = await second.request("PUT", `${KV}/large-${at}`, { value }).catch(() => second.process.exited);
    if (reply.status === 200) acknowledged.push(`large-${at}`);
  }
  await eventually("it to stop", () => !second.running);
  expect(second.process.exitCode).toBe(1);
  await printed(second, /Check the disk's space/);
  await put(founder, "after", "the full disk");
  second.options = options;
  await second.start();
  await whole(nodes);
  expect(acknowledged).not.toBeEmpty();
  for (const key of acknowledged) expect((await get(second, key)).value).toBe(value);
  await call(founder, "DELETE", `${KV}?prefix=large`);
});

test("where a majority has lost its data, the nodes name `recover`, which starts a new cluster from the survivor", async () => {
  const items = await list(third);
  const before = await third.status();
  await killAll(nodes);
  for (const node of [founder, second]) lose(node, ".");
  await startAll(nodes);
  for (const node of nodes) {
    await eventually(`${node.id} to name recover`, async () => (await node.status()).reason.includes("recover"));
  }
  await printed(third, /No quorum is left, because n\d, n\d lost the log.*concordance recover/);
  expect((await founder.request("GET", "/ready")).body.reason).toContain("concordance recover");
  expect((await founder.status()).leader).toBeNull();

  await third.kill();
  const unasked = await concordance("recover", "--data-dir", third.dataDir);
  expect(unasked.code).not.toBe(0);
  expect(unasked.stderr).toMatch(/are lost[\s\S]*--yes/);
  const startedAt = Date.now();
  expect(await concordance("recover", "--data-dir", third.dataDir, "--yes")).toMatchObject({ code: 0 });
  await third.start();
  await whole(nodes);
  const after = await founder.status();
  expect(after.clusterId).not.toBe(before.clusterId);
  expect(after.seq).toBeGreaterThanOrEqual(startedAt * 1000);
  expect(await list(founder)).toEqual(items);
  expect((await ask(founder, "GET", `/changes?after=${before.seq}`)).body.error.code).toBe("history_gone");
});
