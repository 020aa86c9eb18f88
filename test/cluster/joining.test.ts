/** Nodes and requests that must not get into a cluster, and what each is told. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { LocalCluster } from "../support/local-cluster.ts";
import { lose } from "./damage.ts";
import { ask, concordance, eventually, FORWARD, printed, put, startAll, whole } from "./operator.ts";

const cluster = new LocalCluster(3, { flags: FORWARD });
const members = [...cluster.nodes];
const [first, second, third] = members;

beforeAll(async () => {
  await startAll(members);
  await whole(members);
});
afterAll(() => cluster.stop());

test.each([
  ["a 5,000-character address", { nodeId: "n4", address: `${"a".repeat(5000)}:4100` }, "address"],
  ["an address just past its bound", { nodeId: "n4", address: `${"a".repeat(255)}:4100` }, "259"],
  ["a long id", { nodeId: "n".repeat(129), address: "127.0.0.1:1" }, "nodeId"],
])("a join with %s is refused, and writes go on", async (_name, body, cause) => {
  for (const node of members) {
    const { status, text } = await ask(node, "POST", "/cluster/join", body);
    expect([status, text]).toEqual([400, expect.stringContaining(cause)]);
  }
  await put(second, "after", "the refusal");
  await whole(members);
});

test.each([
  ["--advertise", `${"a".repeat(5000)}:4100`],
  ["--join", `${"a".repeat(5000)}:4100`],
  ["--public-url", `http://127.0.0.1/${"a".repeat(5000)}`],
])("a node with a %s that peers would refuse does not start", async (flag, value) => {
  const { code, stderr } = await concordance("--node-id", "n4", "--data-dir", cluster.add().dataDir, flag, value);
  expect([code, stderr]).toEqual([2, expect.stringMatching(`^concordance: ${flag} .{1,200}characters`)]);
});

async function expectKeptOut(node, cause) {
  await node.start();
  const reasons = [];
  await eventually("/ready to name the cause", async () => {
    reasons.push((await node.request("GET", "/ready")).body.reason);
    return cause.test(reasons.at(-1));
  });
  await printed(node, new RegExp(`kept out.*${cause.source.replaceAll('"', '\\\\"')}`));
  expect(reasons.at(-1) + node.output).not.toContain("recover");
  expect((await first.status()).members).toHaveLength(3);
  await node.kill();
}

test("an empty node under a live member's id is told so, and is not advised to recover", async () => {
  const twin = cluster.add({ flags: ["--node-id", third.id, "--join", first.address] });
  await expectKeptOut(twin, /running under the id "n3"/);
  await whole(members);
});

test("a node with a new id on a member's address is kept out until that member is removed", async () => {
  await third.kill();
  const heir = cluster.add({ flags: ["--join", first.address] });
  heir.port = third.port;
  await expectKeptOut(heir, /"n3" is a member at 127.0.0.1/);
  expect((await ask(first, "POST", "/cluster/remove", { nodeId: third.id })).status).toBe(200);
  lose(heir, ".");
  await heir.start();
  await whole([first, second, heir]);
});
