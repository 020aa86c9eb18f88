/** Growing, shrinking and moving a cluster of real processes. */
import { expect, test } from "bun:test";
import { freePort, LocalCluster } from "../support/local-cluster.ts";
import {
  ask,
  call,
  eventually,
  FORWARD,
  get,
  KV,
  killAll,
  makeLeader,
  printed,
  put,
  startAll,
  Writers,
  whole,
} from "./operator.ts";

const members = async (node) => (await call(node, "GET", "/cluster/status?from=leader")).members;
const member = async (node, id) => (await members(node)).find(({ nodeId }) => nodeId === id);
const joining = (...nodes) => ({ flags: [...FORWARD, "--join", nodes.map((node) => node.address).join()] });

async function remove(node, nodeId) {
  // A try whose answer was lost to an election may have removed it already.
  await eventually(`${nodeId} to be removed`, async () => {
    const { status, text } = await ask(node, "POST", "/cluster/remove", { nodeId });
    if (status !== 200 && status !== 404) throw new Error(text);
    return true;
  });
}

test.concurrent("a member that never answers holds up no write, and can be removed", async () => {
  await using cluster = await LocalCluster.start(1);
  const [node] = cluster.nodes;
  using silent = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  await call(node, "POST", "/cluster/join", { nodeId: "n2", address: `127.0.0.1:${silent.port}` });
  await put(node, "theme", "dark");
  expect(await member(node, "n2")).toMatchObject({ voter: false, state: "joining", lag: expect.any(Number) });

  const refusal = async (route, body) => (await ask(node, "POST", `/cluster/${route}`, body)).body.error.code;
  expect(await refusal("transfer", { nodeId: "n2" })).toBe("conflict");
  expect(await refusal("remove", { nodeId: "n1" })).toBe("conflict");
  expect(await refusal("remove", { nodeId: "n9" })).toBe("not_found");
  expect(await refusal("join", { nodeId: "n3", address: node.address })).toBe("conflict");
  expect(await refusal("join", { nodeId: "n3", address: "no port" })).toBe("invalid_request");
  await call(node, "POST", "/cluster/remove", { nodeId: "n2" });
  await whole([node]);
});

test.concurrent("one node grows to three under load; its leader is removed, says so, and can be added again", async () => {
  await using cluster = await LocalCluster.start(1, { flags: FORWARD });
  const { nodes } = cluster;
  const [first] = nodes;
  const second = cluster.add(joining(first));
  // It knows only a follower, through which it finds the leader.
  const third = cluster.add(joining(second));
  await using writers = new Writers(cluster);
  await writers.progress();
  await startAll([second, third]);
  await whole(nodes);

  await makeLeader(third);
  await remove(first, third.id);
  await whole([first, second]);
  await printed(third, /was removed/);
  await third.kill();
  await third.start();
  expect(await third.status()).toMatchObject({ ready: false, reason: expect.stringContaining("was removed") });
  expect((await third.request("PUT", `${KV}/theme`, { value: 1 })).body.error.code).toBe("unavailable");
  await writers.progress();
  expect(await members(first)).toHaveLength(2);

  await call(first, "POST", "/cluster/join", { nodeId: third.id, address: third.address });
  await whole(nodes);
  await writers.expectKept(nodes);
});

test.concurrent("a silent member is suspect and then dead; removed while away, it learns so when it returns", async () => {
  // Slow elections keep one leader, whose clock counts the silence.
  const patient = ["--election-timeout-min", "500", "--election-timeout-max", "700"];
  await using cluster = await LocalCluster.start(3, { flags: [...FORWARD, ...patient] });
  const [first, second, third] = cluster.nodes;
  await eventually("it to be alive", async () => (await member(first, "n3")).state === "alive");
  await third.kill();
  await eventually("it to be suspect", async () => (await member(first, "n3")).state === "suspect");
  await put(first, "theme", "dark");
  await eventually("it to be dead", async () => (await member(first, "n3")).state === "dead");
  expect((await member(first, "n3")).lag).toBeGreaterThan(0);
  const noQuorum = await ask(first, "POST", "/cluster/remove", { nodeId: "n2" });
  expect(noQuorum.body.error).toMatchObject({ code: "conflict", message: expect.stringContaining("quorum") });
  await remove(first, "n3");
  await third.start();
  await printed(third, /was removed/);
  await whole([first, second]);
});

test.concurrent("a cluster forms again with every node on a new address, one of them another's old one", async () => {
  await using cluster = await LocalCluster.start(3, { flags: FORWARD });
  const { nodes } = cluster;
  await put(nodes[0], "theme", "dark");
  await killAll(nodes);
  const ports = [nodes[1].port, nodes[0].port, freePort()];
  for (const [at, node] of nodes.entries()) node.port = ports[at];
  for (const node of nodes) node.options = joining(...nodes);
  await startAll(nodes);
  await whole(nodes);
  await eventually("the new addresses to be recorded", async () => {
    const recorded = Object.fromEntries((await members(nodes[0])).map(({ nodeId, address }) => [nodeId, address]));
    return nodes.every((node) => recorded[node.id] === node.address);
  });
  for (const node of nodes) expect(await get(node, "theme")).toMatchObject({ value: "dark" });
});

test.concurrent("a node of another cluster is refused with both ids, and one with another key with the remedy", async () => {
  await using ours = await LocalCluster.start(1);
  await using theirs = await LocalCluster.start(1);
  const [[node], [stranger]] = [ours.nodes, theirs.nodes];
  await put(stranger, "theme", "theirs");
  const [own, other] = [(await node.status()).clusterId, (await stranger.status()).clusterId];
  await stranger.kill();
  stranger.options = joining(node);
  const keyless = ours.add({ flags: [...joining(node).flags, "--cluster-key", "another-cluster-key"] });
  await startAll([stranger, keyless]);
  await printed(stranger, new RegExp(`cluster ${own}, and this node to ${other}.*empty the data directory`));
  await printed(node, new RegExp(`cluster ${other}, and this node to ${own}`));
  for (const each of [node, keyless]) await printed(each, /same --api-key or --cluster-key/);
  await whole([node]);
  expect((await ask(node, "GET", `${KV}/theme`)).status).toBe(404);
});
