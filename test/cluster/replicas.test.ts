/** A replica whose state is replaced by a snapshot, because it fell behind or differed, is as good as the others. */
import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { LocalCluster } from "../support/local-cluster.ts";
import { expectCollections, storeCollections } from "./collections.ts";
import { forge, lose } from "./damage.ts";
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
  metric,
  printed,
  put,
  startAll,
  whole,
} from "./operator.ts";

const cluster = new LocalCluster(3, { flags: [...FORWARD, "--snapshot-threshold", "20"] });
const { nodes } = cluster;
const [first, second, third] = nodes;

beforeAll(() => startAll(nodes));
beforeEach(() => whole(nodes));
afterAll(() => cluster.stop());

test("a node that catches up by snapshot and then leads has rebuilt all that it keeps in memory", async () => {
  const doomed = await call(first, "POST", "/tokens", { tenant: "away", access: "read" });
  const whoami = () => ask(third, "GET", "/whoami", undefined, { authorization: `Bearer ${doomed.token}` });
  await call(first, "PUT", "/tenants/away", { maxKeys: 1 });
  await call(first, "PUT", "/kinds/away", { namespace: "tenant:away/things", schema: { type: "string" } });
  expect((await whoami()).status).toBe(200);
  const { commitIndex } = await third.status();
  await third.kill();

  await call(first, "DELETE", `/tokens/${doomed.id}`);
  await call(first, "PUT", "/tenants/away", {});
  await call(first, "DELETE", "/kinds/away");
  const stored = await storeEverything(first, "away");
  const collections = await storeCollections(first, "flows");
  const lease = await call(first, "POST", "/leases", { tenant: "acme", ttlMs: 3000 });
  await put(first, "leased", 1, { lease: lease.id });
  const { seq } = await put(first, "expiring", 1, { ttlMs: 3000 });
  await fill(first, 45);
  for (const node of [first, second]) {
    await eventually("the log to be cut", async () => (await node.status()).firstLogIndex > commitIndex + 10);
  }
  await third.start();
  await printed(third, /Installed a snapshot/);
  await makeLeader(third);

  await expectEverything(third, stored);
  await expectCollections(third, collections);
  expect((await whoami()).status).toBe(401);
  await eventually("both keys to expire", async () => {
    const { changes } = await call(third, "GET", `/changes?after=${seq}`);
    const ended = changes.filter(({ op }) => op !== "set").map(({ key }) => key);
    return Bun.deepEquals(ended.sort(), ["expiring", "leased"]);
  });
});

test.each([
  ["follower", second, first],
  ["leader", first, first],
])("verify finds a %s that differs from the majority, and it is rebuilt", async (_role, node, leader) => {
  await put(node, "theme", "dark");
  await node.kill("SIGTERM");
  forge(node, "theme", '"wrong"');
  const from = node.output.length;
  await node.start();
  for (let at = 0; at < 25; at++) {
    await put(node, "filler", at);
    // No node may fall behind, or it would be sent a snapshot before the verification.
    await Promise.all(nodes.map((each) => get(each, "filler")));
  }
  await makeLeader(leader);
  expect((await node.request("GET", `${KV}/theme?consistency=local`)).body.value).toBe("wrong");

  const { ok, hashes } = await call(leader, "GET", "/cluster/verify");
  const { [node.id]: odd, ...rest } = hashes;
  expect(ok).toBe(false);
  expect(new Set(Object.values(rest)).size).toBe(1);
  expect(Object.values(rest)).not.toContain(odd);
  await printed(node, /Installed a snapshot/, from);
  expect(await get(node, "theme")).toMatchObject({ value: "dark" });
  await whole(nodes);
  expect(await metric(node, "divergences_total")).toBe(1);

  // Its own snapshot held the difference, and must not bring it back.
  await node.kill();
  lose(node, "state.db");
  await node.start();
  expect(await get(node, "theme")).toMatchObject({ value: "dark" });
});

test("verify is not ok while a member is away, and is ok as soon as it is back", async () => {
  await third.kill();
  const { ok, hashes } = await call(first, "GET", "/cluster/verify");
  expect({ ok, hashes }).toEqual({ ok: false, hashes: { n1: expect.any(String), n2: hashes.n1, n3: null } });
  await third.start();
  // It is still hashing for the verification that it missed when the next one reaches it.
  await get(third, "theme");
  expect(await call(first, "GET", "/cluster/verify")).toMatchObject({ ok: true });
});

test("the leader verifies by itself, at --verify-interval", async () => {
  await put(third, "theme", "light");
  await third.kill("SIGTERM");
  forge(third, "theme", '"wrong"');
  await first.kill("SIGTERM");
  first.options = { flags: [...first.options.flags, "--verify-interval", "1s"] };
  const from = first.output.length;
  await startAll([first, third]);
  await eventually("the leader to notice", async () => {
    await makeLeader(first);
    return /"member":"n3".*differs/.test(first.output.slice(from));
  });
  await eventually("the right value", async () => (await get(third, "theme")).value === "light");
});
