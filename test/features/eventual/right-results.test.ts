/** What eventual namespaces must come to after faults, on real processes. Power cuts and long absences are simulated. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { concordance } from "../../cluster/operator.ts";
import { LocalCluster } from "../../support/local-cluster.ts";
import { KV, Loose, MODE, NAMESPACE } from "./fixture.ts";

const HOUR_MS = 3_600_000;

test("with two of three stopped, a write outlasts a kill of the third, is read there, and reaches all", async () => {
  await using bed = await Loose.start();
  const { a, b, c } = bed;
  await bed.set(c, "before", 1, { acks: "all" });
  await bed.kill([a, b]);
  expect(await bed.set(c, "alone", 2)).toMatchObject({ pending: true, version: null, seq: null });
  const refused = await bed.until("a refusal", async () => {
    const { body } = await c.request("PUT", `${KV}/unsure`, { value: 0 });
    return body.error.code === "unavailable" && body.error;
  });
  expect(refused.message).toContain("Nothing was written");
  await bed.delete(c, "unsure");
  expect((await c.request("PUT", `${KV}/refused`, { value: 0, acks: "all" })).status).toBe(503);
  expect((await c.request("GET", `${KV}/alone?consistency=quorum`)).status).toBe(503);
  await bed.kill([c]);
  await bed.start([c]);
  expect([await bed.value(c, "before"), await bed.value(c, "alone")]).toEqual([1, 2]);
  await bed.set(c, "again", 3);
  const own = (await c.status()).members.find(({ nodeId }) => nodeId === c.id);
  expect(own.pendingWrites).toBeGreaterThanOrEqual(3);
  expect(own.pendingAgeMs).toBeGreaterThan(0);
  const metrics = await (await fetch(`${c.url}/metrics`, { headers: { authorization: "Bearer dev" } })).text();
  expect(metrics).toContain(`concordance_eventual_pending_writes{member="${c.id}"} ${own.pendingWrites}`);
  await bed.start([a, b]);
  expect(await bed.agreed()).toEqual({ before: 1, alone: 2, again: 3 });
});

test("a quorum write survives the destruction of the node that took it, before any fold", async () => {
  // With these timeouts the two that are left elect nobody while the test writes.
  await using bed = await Loose.start({}, ["--election-timeout-min", "4s", "--election-timeout-max", "5s"]);
  const { a, b, c } = bed;
  await bed.kill([a]);
  const { stamp } = await bed.set(b, "k", "kept", { acks: "quorum" });
  await bed.kill([b]);
  bed.erase(b, ["."]);
  expect(await bed.ok(c, "GET", `${KV}/k`)).toMatchObject({ stamp, pending: true });
  await bed.start([a, b]);
  expect(await bed.agreed()).toEqual({ k: "kept" });
  expect((await bed.set(b, "k", "new")).stamp > stamp).toBe(true);
});

test("split three ways, the last write wins on every node, whatever the clocks and the order of healing", async () => {
  await using bed = await Loose.start();
  const { a, b, c } = bed;
  bed.clock(b).set(HOUR_MS);
  for (const key of ["deleted", "expired"]) await bed.set(a, key, "first", { acks: "all" });
  bed.isolate(a, b, c);
  await bed.set(c, "deleted", "old");
  await bed.set(c, "expired", "old");
  const orders = { one: [a, b, c], two: [b, c, a], three: [c, a, b] };
  for (const [key, nodes] of Object.entries(orders)) {
    for (const node of nodes) {
      await bed.set(node, key, node.id);
      // A follower's steady time is behind the leader's by the time that a frame takes.
      await bed.sleep(100);
    }
  }
  await bed.delete(a, "deleted");
  await bed.set(b, "expired", "brief", { ttlMs: 50 });
  bed.shape(a, b, { cut: false });
  await bed.until("the expiry", async () =>
    (await bed.ok(a, "GET", "/changes")).changes.some(({ op }) => op === "expire"),
  );
  // From here c has a link only to a follower, or only to the leader.
  bed.shape(b, c, { cut: false });
  await bed.until("a write to cross the chain", async () => (await bed.value(a, "one")) === c.id);
  expect(await bed.agreed()).toEqual({ one: c.id, two: a.id, three: b.id });
  const { changes } = await bed.ok(c, "GET", "/changes");
  expect(changes.filter(({ value }) => value === "old")).toEqual([]);
});

test("a node that restarts cut off with a wrong clock neither wins for hours nor repeats a stamp", async () => {
  await using bed = await Loose.start();
  const { a, c } = bed;
  const stamps = [(await bed.set(c, "own", 0, { acks: "all" })).stamp];
  bed.isolate(c);
  for (const skewMs of [-HOUR_MS, HOUR_MS]) {
    await bed.kill([c]);
    bed.clock(c).set(skewMs);
    await bed.start([c]);
    stamps.push((await bed.set(c, `after${skewMs}`, 1)).stamp);
  }
  await bed.set(c, "k", "from the future");
  expect(stamps).toEqual([...new Set(stamps)].sort());
  await bed.sleep(1000);
  await bed.set(a, "k", "the overwrite");
  expect((await bed.agreed()).k).toBe("the overwrite");
});

test("a switch to strong under load loses no acknowledged write, and none lands after it", async () => {
  await using bed = await Loose.start({ acks: "one" });
  const acknowledged = [];
  let isSwitched = false;
  const writers = bed.members.map(async (node) => {
    for (let count = 0; !isSwitched; count++) {
      const { status, body } = await node.request("PUT", `${KV}/${node.id}-${count}`, { value: count });
      if (status === 200) acknowledged.push(body);
      else expect(body.error).toMatchObject({ code: "unavailable", mode: "draining" });
    }
  });
  await bed.until("some load", () => acknowledged.length > 60);
  await bed.ok(bed.b, "PUT", MODE, { mode: "strong" });
  await bed.until("the switch", async () => (await bed.ok(bed.c, "GET", MODE)).mode === "strong");
  const { seq } = await bed.ok(bed.c, "PUT", `${KV}/counter`, { value: 1, cas: 0 });
  isSwitched = true;
  await Promise.all(writers);
  const { items } = await bed.ok(bed.a, "GET", `${KV}?limit=10000`);
  const stored = new Map(items.map((entry) => [entry.key, entry]));
  for (const { key, pending } of acknowledged) expect(stored.get(key).seq).toBeLessThan(pending ? seq : Infinity);
  expect(items.filter((entry) => "stamp" in entry)).toEqual([]);
  expect((await bed.a.status()).members[0].pendingWrites).toBeUndefined();
});

test("draining waits for a member that is away, and force or a removal gives up on it, which it counts", async () => {
  await using bed = await Loose.start();
  const { a, b, c } = bed;
  bed.isolate(c);
  for (const key of ["lost1", "lost2"]) await bed.set(c, key, 1);
  await bed.set(b, "kept", 1, { acks: "quorum" });
  expect((await bed.ok(a, "PUT", MODE, { mode: "strong" })).mode).toBe("draining");
  expect((await a.request("PUT", `${KV}/k`, { value: 1 })).body.error).toMatchObject({
    code: "unavailable",
    mode: "draining",
  });
  expect((await a.request("PUT", `${KV}/k`, { value: 1, cas: 0 })).body.error).toMatchObject({
    code: "conflict",
    mode: "draining",
  });
  expect((await bed.ok(a, "PUT", MODE, { mode: "strong", force: true })).warning).toContain("lost");
  await bed.until("the switch", async () => (await bed.ok(a, "GET", MODE)).mode === "strong");
  await bed.ok(a, "PUT", MODE, { mode: "eventual" });
  expect(await bed.agreed()).toEqual({ kept: 1 });
  expect(c.output).toContain("2 pending writes are lost");

  bed.isolate(c);
  await bed.set(c, "lost3", 1);
  await bed.kill([c]);
  const { address } = (await a.status()).members.find(({ nodeId }) => nodeId === c.id);
  expect((await bed.answer(a, "POST", "/cluster/remove", { nodeId: c.id })).warning).toContain("lost");
  await bed.answer(a, "POST", "/cluster/join", { nodeId: c.id, address });
  await bed.start([c]);
  expect(await bed.agreed()).toEqual({ kept: 1 });
  expect(c.output).toContain("1 pending write is lost");
});

test("a backup holds the quorum writes that were pending when it began, and recovery keeps a survivor's own", async () => {
  await using bed = await Loose.start({}, ["--election-timeout-min", "2s", "--election-timeout-max", "2500ms"]);
  const { a, b, c } = bed;
  await bed.kill([a]);
  await bed.set(b, "k", "pending", { acks: "quorum" });
  const file = join(a.dataDir, "saved.backup");
  expect(await concordance("backup", file, "--url", c.url, "--timeout", "30s")).toMatchObject({ code: 0 });
  await bed.kill([b]);
  await bed.set(c, "own", "alone");
  await bed.kill([c]);

  await using restored = new LocalCluster(1);
  const [node] = restored.nodes;
  expect(await concordance("restore", file, "--data-dir", node.dataDir)).toMatchObject({ code: 0 });
  await node.start();
  expect((await bed.answer(node, "GET", `${KV}?consistency=linearizable`)).items).toMatchObject([{ value: "pending" }]);
  expect(await bed.answer(node, "PUT", `${KV}/k`, { value: "new" })).toMatchObject({
    namespace: NAMESPACE,
    pending: true,
  });

  expect(await concordance("recover", "--data-dir", c.dataDir, "--yes")).toMatchObject({ code: 0 });
  bed.members = [c];
  await bed.start([c]);
  expect(await bed.agreed()).toEqual({ k: "pending", own: "alone" });
});
