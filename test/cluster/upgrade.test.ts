/** Clusters that mix release 1.0.0 with this one. */
import { expect, test } from "bun:test";
import { LocalCluster } from "../support/local-cluster.ts";
import { HAS_RELEASE, unpackRelease } from "../support/release.ts";
import { expectCollections, storeCollections } from "./collections.ts";
import { expectEverything, storeEverything } from "./everything.ts";
import {
  ask,
  call,
  eventually,
  FORWARD,
  fill,
  get,
  KV,
  makeLeader,
  printed,
  put,
  startAll,
  Writers,
  whole,
} from "./operator.ts";

const withRelease = test.skipIf(!HAS_RELEASE);

function mixedCluster(oldOnes: number[], flags = []) {
  const cluster = new LocalCluster(3, { flags: [...FORWARD, ...flags] });
  const command = unpackRelease(cluster.directory);
  for (const position of oldOnes) cluster.nodes[position].options.command = command;
  return Object.assign(cluster, { command });
}

async function upgrade(node) {
  await node.kill("SIGTERM");
  node.options.command = undefined;
  await node.start();
  await node.ready();
}

/** `node` is upgraded and leads, but must refuse and allow just what the others would. */
async function expectRulesOfRelease(node) {
  const namespace = "tenant:mixed/cache-1";
  const codeOf = async (...request) => (await ask(node, ...request)).body.error?.code;
  expect(await codeOf("POST", "/batch", { operations: [{ op: "get", namespace, key: "k" }] })).toBe("conflict");
  for (const kind of [{ schema: { pattern: "(?=a)" } }, { assertFormats: true }])
    expect(await codeOf("PUT", "/kinds/new", { namespace, ...kind })).toBe("conflict");
  await call(node, "PUT", "/kinds/part", { namespace: "tenant:mixed/cache-*", schema: false });
  await call(node, "PUT", `/kv/${encodeURIComponent(namespace)}/k`, { value: 1e21 });
  const { error } = (await ask(node, "POST", "/increment", { namespace, key: "k" })).body;
  expect(error.message).toContain("not an integer");
  const assert = (source) => ask(node, "POST", "/assert", { namespace, key: "shared", value: 1, source });
  const etag = (await assert("a")).headers.get("etag");
  await assert("b");
  const path = `/kv/${encodeURIComponent(namespace)}/shared`;
  // Release 1.0.0 must be able to read the tag, which then cannot vouch for the sources.
  expect(etag).toMatch(/^"\d+"$/);
  expect((await ask(node, "GET", path, undefined, { "if-none-match": etag })).status).toBe(200);
  const withHash = etag.replace(/"$/, '-0123456789abcdef"');
  expect((await ask(node, "DELETE", path, undefined, { "if-match": withHash })).status).toBe(200);
}

const outputOf = (nodes) => nodes.map((node) => node.output).join("");

withRelease(
  "three nodes are upgraded one by one under load, whichever release leads, and end up alike",
  async () => {
    await using cluster = mixedCluster([0, 1, 2], ["--snapshot-threshold", "200"]);
    const nodes = [...cluster.nodes];
    await startAll(nodes);
    await whole(nodes);
    const stored = [await storeEverything(nodes[0], "before")];
    await using writers = new Writers(cluster);
    for (const node of nodes) {
      await writers.progress();
      await upgrade(node);
      for (const leader of [nodes[2], node]) {
        await makeLeader(leader);
        // Remembered answers and deadlines must be stored alike by both releases, or the last verification differs.
        stored.push(await storeEverything(node, `t${stored.length}`));
        await put(leader, `dated${stored.length}`, 1, { expiresAt: "2070-01-01T00:00:00Z" });
        const { seq } = await put(leader, "brief", 1, { ttlMs: 100 });
        await eventually("the expiry", async () => {
          const { changes } = await call(node, "GET", `/changes?after=${seq}&key=brief`);
          return changes.some(({ op }) => op === "expire");
        });
      }
      if (node !== nodes[0]) continue;
      const { hashes } = await call(node, "GET", "/cluster/verify");
      expect(hashes).toEqual({ n1: expect.any(String), n2: null, n3: null });
      const { error } = (await ask(node, "GET", `${KV}/dated1?at=${(await put(node, "twice", 1)).seq - 1}`)).body;
      expect(error).toMatchObject({ code: "history_gone", beforeUpgrade: true });
      await expectRulesOfRelease(node);
      for (const kind of ["streams", "queues", "series"]) {
        const early = await ask(node, "PUT", `/${kind}/tenant:acme%2Fearly/one`, {});
        expect(early.body.error.message).toContain("Finish the upgrade first");
      }
    }
    await writers.progress();
    await writers.expectKept(nodes);
    await whole(nodes);
    for (const each of stored) await expectEverything(nodes[1], each);
    await expectCollections(nodes[1], await storeCollections(nodes[0], "flows"));
    const { seq } = await put(nodes[0], "twice", 2);
    for (const node of nodes) expect((await call(node, "GET", `${KV}/twice?at=${seq - 1}`)).value).toBe(1);
    const { changes } = await call(nodes[1], "GET", `${KV.replace("/kv/", "/history/")}/twice`);
    expect(changes.map(({ value, previous }) => [value, previous?.value])).toEqual([
      [2, 1],
      [1, undefined],
    ]);
    expect(outputOf(nodes)).not.toMatch(/differ|damaged|malformed|Dropped/);

    const latecomer = cluster.add({ command: cluster.command, flags: ["--join", nodes[0].address] });
    await latecomer.start();
    await eventually("it to be turned away", () => /kept out.*older release than the cluster/.test(outputOf(nodes)));
    await whole(nodes);
  },
  120_000,
);

withRelease("a new founder takes in old nodes, and sends none of them a snapshot that it cannot read", async () => {
  await using cluster = mixedCluster([1, 2], ["--snapshot-threshold", "20"]);
  const [founder, , behind] = cluster.nodes;
  await startAll(cluster.nodes);
  await cluster.ready();
  await makeLeader(founder);
  const { commitIndex } = await behind.status();
  await behind.kill();
  await eventually("the log to be cut", async () => {
    await fill(founder, 20);
    return (await founder.status()).firstLogIndex > commitIndex + 10;
  });
  await behind.start();
  await printed(founder, /"peer":"n3".*needs a snapshot.*Upgrade it/);
  await put(founder, "meanwhile", "served");
  expect(behind.running).toBe(true);
  await upgrade(behind);
  expect(await get(behind, "meanwhile")).toMatchObject({ value: "served" });
});

withRelease("an old leader's snapshot is migrated by the new node that receives it", async () => {
  await using cluster = new LocalCluster(1, { flags: [...FORWARD, "--snapshot-threshold", "20"] });
  const [old] = cluster.nodes;
  old.options.command = unpackRelease(cluster.directory);
  await old.start();
  const stored = await storeEverything(old, "old");
  await eventually("the log to be cut", async () => (await fill(old, 20)) && (await old.status()).firstLogIndex > 1);
  const newcomer = cluster.add({ flags: [...FORWARD, "--join", old.address] });
  await newcomer.start();
  await printed(newcomer, /Installed a snapshot/);
  await expectEverything(newcomer, stored);
  await upgrade(old);
  await whole(cluster.nodes);
});
