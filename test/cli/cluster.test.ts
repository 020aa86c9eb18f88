import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster, until } from "../support/local-cluster.ts";
import { Shell } from "./shell.ts";

test("members are shown, verified, moved and removed, and the survivor of a lost quorum is recovered", async () => {
  await using cluster = await LocalCluster.start(3);
  const [survivor, second, third] = cluster.nodes;
  const shell = new Shell(() => survivor.url);
  await shell.out("set tenant:a/b key kept");
  await until("n2 to lead", async () => (await shell.out("member transfer n2")).includes("n2"));
  expect(await until("a status", () => shell.out("status"))).toMatch(/n\d +leader +alive +0/);
  await until("equal replicas", async () => (await shell.out("verify")).includes("the same data"));
  await shell.out("member remove n3");
  await third.kill();
  expect((await shell.json("member list")).map(({ nodeId }) => nodeId)).toEqual(["n1", "n2"]);

  await second.kill();
  await until("status to fail", async () => (await shell.run("status")).code === 6);
  expect(await shell.out("get tenant:a/b key --local")).toBe("kept\n");
  const recover = ["recover", "--data-dir", survivor.dataDir];
  expect((await shell.run([...recover, "--yes"])).code).toBe(1);
  await survivor.kill("SIGTERM");
  const { clusterId } = /cluster (?<clusterId>\S+)\./.exec((await shell.run(recover)).err).groups;
  const declined = await shell.run(recover, { answer: "n" });
  expect(declined).toMatchObject({ code: 1, err: expect.stringMatching(/are lost[\s\S]*n2 can join again/) });
  expect(declined.err).toContain(clusterId);
  expect((await shell.json(recover, { answer: "yes" })).clusterId).not.toBe(clusterId);
  survivor.options = {};
  await survivor.start();
  expect(await shell.json("set tenant:a/b key new --cas 1")).toMatchObject({ version: 2 });
});

test("a backup restores to a new cluster, and neither overwrites anything unasked", async () => {
  await using cluster = await LocalCluster.start(1);
  const [node] = cluster.nodes;
  const shell = new Shell(() => node.url);
  const file = join(cluster.directory, "copy.backup");
  await shell.out("set tenant:a/b key saved");
  expect(await shell.json(["backup", file])).toMatchObject({ keys: 1 });
  const { seq } = await shell.json("set tenant:a/b key later");
  expect((await shell.run(["backup", file])).code).toBe(2);
  expect((await shell.run(["backup", file, "--force", "--api-key", "wrong"])).code).toBe(5);
  expect(readdirSync(cluster.directory).sort()).toEqual(["copy.backup", "n1"]);

  const restore = (from, ...flags) => ["restore", from, "--data-dir", node.dataDir, "--node-id", "n1", ...flags];
  expect((await shell.run(restore(file, "--force"))).code).toBe(1);
  await node.kill("SIGTERM");
  const damaged = join(cluster.directory, "damaged.backup");
  writeFileSync(damaged, readFileSync(file).subarray(0, -9));
  const log = readFileSync(join(node.dataDir, "raft.db"));
  expect((await shell.run(restore(damaged, "--force"))).code).toBe(1);
  expect(await shell.run(restore(file))).toMatchObject({ code: 2, err: expect.stringContaining("pass --force") });
  expect((await shell.run(restore(file), { answer: "no" })).code).toBe(1);
  expect(readFileSync(join(node.dataDir, "raft.db")).equals(log)).toBe(true);

  const fresh = join(cluster.directory, "fresh");
  expect(await shell.out(["restore", file, "--data-dir", fresh])).toContain("Start it with");
  expect(existsSync(join(fresh, "raft.db"))).toBe(true);
  await shell.out(restore(file), { answer: "y" });
  await node.start();
  expect(await shell.out("get tenant:a/b key")).toBe("saved\n");
  expect((await shell.json("set tenant:a/b key again")).seq).toBeGreaterThan(seq + 1);
});
