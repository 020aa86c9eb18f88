/** What a client sees of a cluster: status, writes on a follower, tokens on every node, and the loss of a quorum. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";
import { RpcTransport } from "../../support/transports.ts";

const { both, once } = suite({ size: 3 });
const key = "k";

both("every node names the same leader and members, and hashes alike", async ({ cluster, connect }) => {
  const leader = await cluster.leader();
  const members = cluster.nodes.map(({ id, address }) => ({ nodeId: id, address, voter: true }));
  const { clusterId, term } = await leader.status();
  for (const node of cluster.nodes) {
    const api = await connect(undefined, node);
    // A default read waits for the node to catch up, on its membership too.
    await api.call("kv/namespaces");
    const status = await api.call("cluster/status");
    const role = node === leader ? "leader" : "follower";
    expect(status).toMatchObject({
      nodeId: node.id,
      clusterId,
      term,
      role,
      leader: { nodeId: leader.id, address: leader.address },
    });
    expect(status.members.toSorted((a, b) => a.nodeId.localeCompare(b.nodeId))).toMatchObject(members);
    const viewed = await api.call("cluster/status", { from: "leader" });
    for (const member of viewed.members) expect(member).toContainKeys(["lag", "lastContactMs", "state"]);
    expect(await api.call("node/ready")).toEqual({ ok: true });
  }
  const { ok, hashes } = await (await connect(undefined, (await cluster.followers())[0])).call("cluster/verify");
  expect([ok, Object.keys(hashes).sort(), new Set(Object.values(hashes)).size]).toEqual([true, ["n1", "n2", "n3"], 1]);
});

both("a follower names the leader, unless it is asked to forward", async ({ cluster, namespace, connect }) => {
  const leader = await cluster.leader();
  const api = await connect(undefined, (await cluster.followers())[0]);
  for (const [method, params] of Object.entries({ "kv/set": { namespace, key, value: 1 }, "cluster/transfer": {} })) {
    const error = await api.refused("not_leader", method, params);
    expect(error).toMatchObject({ leader: leader.url, message: expect.stringContaining("forward") });
  }
  const entry = await api.call("kv/set", { namespace, key, value: 1, cas: 0, forward: true });
  expect(await api.call("kv/get", { namespace, key, consistency: "local" })).toEqual(entry);
  const error = await api.refused("cas_conflict", "kv/delete", { namespace, key, cas: 5, forward: true });
  expect(error.currentVersion).toBe(1);
});

once("a redirect keeps the path and query", async ({ cluster, tenant, restAs }) => {
  const path = `/kv/tenant:${tenant}%2Fa/b%20c/%C3%A9?actor=a%26b&cas=0`;
  const { status, headers, body } = await restAs(undefined, (await cluster.followers())[0]).request("DELETE", path);
  expect([status, headers.get("location")]).toEqual([307, `${(await cluster.leader()).url}/api/v1${path}`]);
  expect(body.error.message).toContain("Authorization");
});

both("every node reads a write back at once", async ({ cluster, namespace, connect }) => {
  const apis = await Promise.all(cluster.nodes.map((node) => connect(undefined, node)));
  for (let value = 0; value < 9; value++) {
    const entry = await apis[value % 3].call("kv/set", { namespace, key, value, forward: true });
    const read = await Promise.all(apis.map((api) => api.call("kv/get", { namespace, key })));
    expect(read).toEqual([entry, entry, entry]);
  }
});

once(
  "the writes of one socket apply in order, through a change of leader",
  async ({ api, cluster, namespace, socket }) => {
    const writer = await socket(undefined, (await cluster.followers())[0]);
    const replies = [];
    let moved = false;
    const transfer = api.call("cluster/transfer", { forward: true }).finally(() => {
      moved = true;
    });
    for (let rounds = 5; rounds > 0; rounds -= Number(moved)) {
      for (let count = 0; count < 20; count++) {
        replies.push(writer.request("kv/set", { namespace, key, value: replies.length, forward: true }));
      }
      await Bun.sleep(5);
    }
    await transfer;
    const versions = (await Promise.all(replies)).flatMap(({ result }) => result?.version ?? []);
    expect(versions.length).toBeGreaterThanOrEqual(80);
    expect(versions).toEqual(versions.toSorted((a, b) => a - b));
  },
);

both(
  "a retry gets the first answer from another node and leader",
  async ({ api, cluster, tenant, namespace, connect }) => {
    const params = { namespace, key, requestId: tenant, forward: true };
    const first = await api.call("kv/increment", params);
    const [next] = await cluster.followers();
    const status = await api.call("cluster/transfer", { nodeId: next.id, forward: true });
    expect(status.leader.nodeId).toBe(next.id);
    expect(await (await connect(undefined, next)).call("kv/increment", params)).toEqual(first);
  },
);

both("a member that is added and removed shows in the status", async ({ api, cluster }) => {
  const member = { nodeId: `absent-${crypto.randomUUID().slice(0, 8)}`, forward: true };
  const { address } = cluster.add();
  cluster.nodes.pop();
  const joined = await api.call("cluster/join", { ...member, address });
  expect(joined.members.find(({ nodeId }) => nodeId === member.nodeId)).toMatchObject({ address, voter: false });
  expect((await api.call("cluster/remove", member)).members).toHaveLength(3);
});

once(
  "a token works at once on every node, and is revoked on every node",
  async ({ api, cluster, namespace, token, restAs, socket }) => {
    const { id, token: secret } = await token();
    const watchers = await Promise.all(cluster.nodes.map((node) => socket(secret, node)));
    await Promise.all(watchers.map((watcher) => watcher.call("watch/subscribe", { namespace })));
    await api.call("token/revoke", { id, forward: true });
    const path = `/kv/${encodeURIComponent(namespace)}`;
    const outcome = (reply) =>
      reply.then(
        ({ error }) => error?.data.code,
        () => "unauthorized",
      );
    const attempts = cluster.nodes.flatMap((node, at) => [
      restAs(secret, node)
        .request("GET", path)
        .then(({ body }) => body.error?.code),
      restAs(secret, node)
        .request("PUT", `${path}/k?forward=true`, { value: 1 })
        .then(({ body }) => body.error?.code),
      outcome(watchers[at].request("kv/list", { namespace })),
      outcome(watchers[at].request("kv/set", { namespace, key, value: 1, forward: true })),
    ]);
    expect(await Promise.all(attempts)).toEqual(Array(12).fill("unauthorized"));
    expect(await Promise.all(watchers.map((watcher) => watcher.closed()))).toEqual([4401, 4401, 4401]);
    expect((await api.call("kv/list", { namespace })).items).toEqual([]);
  },
);

once(
  "with --follower-writes forward, a request can still ask for a redirect",
  async ({ cluster, namespace, connect, socket }) => {
    const [follower] = await cluster.followers();
    const watcher = await socket(undefined, follower);
    await follower.kill("SIGTERM");
    expect(await watcher.closed()).toBe(1001);
    follower.options.flags.push("--follower-writes", "forward");
    await follower.start();
    await until("a ready cluster", () => cluster.ready().then(() => cluster.leader()));
    const api = await connect(undefined, follower);
    expect((await api.call("kv/set", { namespace, key, value: 1 })).version).toBe(1);
    await api.refused("not_leader", "kv/set", { namespace, key, value: 2, forward: false });
  },
);

once("a write lost with its leader is outcome_unknown, and a retry applies it once", async (fixture) => {
  const { cluster, tenant, namespace, connect, restAs, socket } = fixture;
  const [leader, [follower, bystander]] = [await cluster.leader(), await cluster.followers()];
  const apis = [await connect(undefined, follower), new RpcTransport(await socket(undefined, follower))];
  const params = { namespace, key, requestId: tenant, forward: true };
  for (const node of [leader, bystander]) node.process.kill("SIGSTOP");
  const refusals = apis.map((api) => api.refused("outcome_unknown", "kv/increment", params));
  const metrics = async () => (await restAs(undefined, follower).request("GET", "/metrics")).text;
  await until("both writes to arrive", async () => (await metrics()).includes("concordance_pending_writes 2"));
  await Promise.all([leader.kill(), ...refusals]);
  bystander.process.kill("SIGCONT");
  await cluster.leader();
  for (const api of apis) expect(await api.call("kv/increment", params)).toMatchObject({ value: 1, version: 1 });
});
