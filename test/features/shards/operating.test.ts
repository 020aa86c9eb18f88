/** What an operator does to shards, through the command line: add, rebalance, drain, back up and restore. */
import { expect, test } from "bun:test";
import { copyFileSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Shell } from "../../cli/shell.ts";
import { expectEverything, storeEverything } from "../../cluster/everything.ts";
import { ask, call, eventually, FORWARD, Writers } from "../../cluster/operator.ts";
import { LocalCluster } from "../../support/local-cluster.ts";
import { LocalShards } from "../../support/local-shards.ts";
import { HAS_RELEASE, unpackRelease } from "../../support/release.ts";
import { PATIENT } from "../../support/suite.ts";

const start = (flags = []) => LocalShards.start({ home: 1, east: 1 }, { flags: [...PATIENT, ...flags] });
const pathOf = (tenant) => `/kv/${encodeURIComponent(`tenant:${tenant}/a`)}/k`;
const put = (node, tenant, value) => call(node, "PUT", pathOf(tenant), { value });
const read = async (node, tenant) => (await ask(node, "GET", pathOf(tenant))).body.value;
const placesOf = async (shell) => (await shell.json("tenant list")).map(({ shard }) => shard).sort();

test.concurrent("an empty shard and a rebalance split a cluster, and a drain joins it again", async () => {
  await using shards = await LocalShards.start({ home: 1 }, { flags: PATIENT });
  const shell = new Shell(() => shards.node("home").url);
  for (const tenant of ["a", "b", "c", "d"]) await put(shards.node("home"), tenant, "x".repeat(1000));
  expect(await shell.json("shard list")).toMatchObject([{ name: "home", state: "active", tenants: 4 }]);
  expect(await shell.run("tenant move a east")).toMatchObject({ code: 3, err: expect.stringContaining("no shard") });
  await shards.add("east");
  await eventually("a plan", async () => (await shell.json("shard rebalance --dry-run")).moves.length === 2);
  expect(await placesOf(shell)).toEqual(["home", "home", "home", "home"]);
  expect((await shell.run("shard rebalance")).err).toContain("Moved 2 tenants.");
  expect(await placesOf(shell)).toEqual(["east", "east", "home", "home"]);
  expect(await shell.out("tenant move a east")).toBe("a is on east.\n");

  await shell.out("set tenant:a/a k changed");
  const { seq } = await shell.json("set tenant:a/a k kept");
  await shell.out("set tenant:a/a k spoilt");
  await shell.out(`rollback tenant:a --to ${seq} --yes`);
  expect(await shell.out("get tenant:a/a k --at 0s")).toBe("kept\n");
  expect(
    (await shell.out("export"))
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).namespace),
  ).toEqual(["a", "b", "c", "d"].map((tenant) => `tenant:${tenant}/a`));
  expect((await shell.run("export --at 1")).err).toContain("Each shard has a past of its own");

  expect((await shell.run("shard remove east")).err).toContain("Drain it first");
  await shell.out("shard drain east");
  expect(await shell.out("shard remove east")).toContain("Removed the shard east");
  await shards.of("east").stop();
  expect(await placesOf(shell)).toEqual(["home", "home", "home", "home"]);
});

test.concurrent("home moves tenants off a shard that passes --shard-max-bytes", async () => {
  await using shards = await start(["--shard-max-bytes", "25kB"]);
  for (const tenant of ["a", "b", "c"]) await shards.move(tenant, "east");
  for (const tenant of ["a", "b", "c"]) await put(shards.node("home"), tenant, "x".repeat(10_000));
  const shell = new Shell(() => shards.node("east").url);
  await eventually("one to leave", async () => `${await placesOf(shell)}` === "east,east,home");
});

test.concurrent("a shard that is restored from before a move does not claim the tenant that has left", async () => {
  await using shards = await start();
  const [home, east] = shards.nodes;
  const [shell, file] = [new Shell(() => east.url), join(shards.home.directory, "east.backup")];
  for (const tenant of ["leaves", "stays"]) await shards.move(tenant, "east").then(() => put(home, tenant, "old"));
  expect((await shell.run(`backup ${file}`)).err).toContain("only the shard east");
  await shards.move("leaves", "home");
  await put(home, "leaves", "new");
  await east.kill();
  expect(await shell.out(`restore ${file} --data-dir ${east.dataDir} --force`)).toContain("--shard east");
  await east.start();
  expect([await read(east, "leaves"), await read(home, "stays")]).toEqual(["new", "old"]);
  await put(east, "leaves", "newer");
  expect(await read(home, "leaves")).toBe("newer");
  await eventually("east to clear it", async () => (await shell.json("shard list"))[1].tenants === 1);
});

test.concurrent("a backup of all shards has each tenant once although they move, and restores as a set", async () => {
  await using shards = await start();
  const [home, east] = shards.nodes;
  const shell = new Shell(() => east.url);
  const [set, restored] = ["set", "restored"].map((name) => join(shards.home.directory, name));
  const tenants = ["a", "b", "c"];
  for (const tenant of tenants) await put(home, tenant, tenant);
  let isOver = false;
  const moving = tenants.map(async (tenant, at) => {
    for (let turn = at; !isOver; turn++) await shards.move(tenant, turn % 2 ? "east" : "home");
  });
  await shell.out(`backup --all ${set}`).finally(() => (isOver = true));
  await Promise.all(moving);
  expect(readdirSync(set).sort()).toEqual(["east.backup", "home.backup", "shards.json"]);
  expect((await shell.run(`backup --all ${set}`)).err).toContain("not an empty directory");
  await put(home, "a", "after the backup");
  await Promise.all([home.kill(), east.kill()]);

  await shell.out(`restore ${set} --data-dir ${restored}`);
  Object.assign(home, { dataDir: join(restored, "home") });
  Object.assign(east, { dataDir: join(restored, "east") });
  await Promise.all([home.start(), east.start()]);
  await shards.ready();
  for (const tenant of tenants) expect(await read(east, tenant)).toBe(tenant);
  expect((await shell.json("tenant list")).map(({ id }) => id)).toEqual(tenants);
  for (const shard of ["east", "home"]) await shards.move("a", shard);

  copyFileSync(join(set, "home.backup"), join(set, "east.backup"));
  expect((await shell.run(`restore ${set} --data-dir ${restored}-2`)).err).toContain("not the backup that was saved");
});

test.concurrent("a set that is restored beside the live shards never reads or writes those", async () => {
  await using live = await start();
  await using copy = new LocalShards(new LocalCluster(1, { flags: ["--proposal-timeout", "1s"] }));
  const [shell, set] = [new Shell(() => live.node("home").url), join(live.home.directory, "set")];
  const [home, east] = [copy.node("home"), copy.layOut("east", 1).nodes[0]];
  await live.move("a", "east");
  await put(live.node("home"), "a", "saved");
  await shell.out(`backup --all ${set}`);
  await put(live.node("home"), "a", "live");
  for (const [shard, { dataDir }] of Object.entries({ home, east }))
    await shell.out(`restore ${set} --shard ${shard} --data-dir ${dataDir}`);
  await home.start();
  await call(home, "GET", "/shards");
  expect((await home.request("PUT", pathOf("a"), { value: "drill" })).body.error).toMatchObject({ shard: "home" });
  await east.start();
  await copy.ready();
  expect(await read(home, "a")).toBe("saved");
  await put(home, "a", "drill");
  await east.kill();
  expect((await home.request("GET", pathOf("a"))).status).toBe(503);
  expect(await read(live.node("home"), "a")).toBe("live");
});

test.concurrent("only a shard that is down can be given up, and an empty cluster then takes its tenants", async () => {
  await using shards = await start();
  const [home, east] = shards.nodes;
  const shell = new Shell(() => home.url);
  await shards.move("a", "east");
  await put(home, "a", "old");
  expect((await shell.run("shard remove east --lost --yes")).err).toContain("is up, so it is not lost");
  await east.kill();
  expect(await shell.json("shard remove east --lost --yes")).toEqual({ removed: false, lost: true });
  rmSync(east.dataDir, { recursive: true });
  await east.start();
  expect(await put(home, "a", "new")).toMatchObject({ version: 1 });
});

test.skipIf(!HAS_RELEASE)(
  "a cluster that 1.0.0 made gains a shard without stopping, and its ids find their tenant",
  async () => {
    await using shards = new LocalShards(new LocalCluster(3, { flags: FORWARD }), { flags: FORWARD });
    const { home } = shards;
    const command = unpackRelease(home.directory);
    for (const node of home.nodes) node.options.command = command;
    await Promise.all(home.nodes.map((node) => node.start()));
    await home.ready();
    const old = await storeEverything(home.nodes[0], "old");
    await using writers = new Writers(home);
    for (const node of home.nodes) {
      await node.kill("SIGTERM");
      node.options.command = undefined;
      await node.start();
      await node.ready();
    }
    const [east] = (await shards.add("east")).nodes;
    const [west] = (await shards.add("west")).nodes;
    await expectEverything(east, old);
    for (const tenant of ["old", "acme"]) await shards.move(tenant, "west");
    await writers.progress();
    await writers.expectKept([east, west]);
    const whoami = await call(east, "GET", "/whoami", undefined, { authorization: `Bearer ${old.token.token}` });
    const lease = Object.keys(old.answers).find((route) => route.startsWith("/leases/"));
    expect([whoami.tenant, (await call(east, "POST", `${lease}/renew`)).tenant]).toEqual(["old", "old"]);
  },
);
