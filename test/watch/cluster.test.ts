/** The promise of a watch on a node that lags, changes leader, catches up by snapshot or loses its quorum. */
import { expect } from "bun:test";
import { until } from "../support/local-cluster.ts";
import { suite } from "../support/suite.ts";

const KEPT = 100;
const flags = ["--history-size", `${KEPT}`, "--snapshot-threshold", "10", "--proposal-timeout", "2s"];
const { once } = suite({ size: 3, flags: [...flags, "--follower-writes", "forward"] });
const key = "k";

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);
const seqsOf = (changes) => changes.map(({ seq }) => seq);
const increments = (namespace, count) => ({ operations: Array(count).fill({ op: "increment", namespace, key }) });

async function whileFrozen(node, work) {
  node.process.kill("SIGSTOP");
  try {
    return await work();
  } finally {
    node.process.kill("SIGCONT");
  }
}

/** Fills the leader's window to a frozen follower with writes that fail, so that later ones are not sent to it. */
function fillWindow(writer, namespace) {
  const filler = { namespace, key, value: "x".repeat(1_000_000), cas: 999 };
  return Promise.all(range(1, 5).map(() => writer.request("kv/set", filler)));
}

/**
 * Watches on a follower that misses `count` changes and then needs a snapshot. Gives how that ended, having checked
 * that what came before was unbroken. On a busy machine the follower may be away so long that it closes its watchers.
 */
async function watchThroughSnapshot({ cluster, namespace, socket }, count) {
  await cluster.ready();
  const [follower] = await cluster.followers();
  const [watcher, writer] = [await socket(undefined, follower), await socket(undefined, await cluster.leader())];
  const { seq } = await watcher.call("watch/subscribe", { namespace });
  const installs = () => follower.output.split("Installed a snapshot").length;
  const before = installs();
  await whileFrozen(follower, async () => {
    await fillWindow(writer, namespace);
    const { commitIndex } = await writer.call("cluster/status");
    await writer.call("kv/batch", increments(namespace, count));
    if (count > KEPT) await until("the trim", async () => (await writer.request("kv/changes", { after: seq })).error);
    await until("the log to be compacted", async () => {
      await Promise.all(range(1, 10).map(() => writer.call("timestamp/next")));
      return (await writer.call("cluster/status")).firstLogIndex > commitIndex + 1;
    });
  });
  await until("the snapshot", () => installs() > before);
  const last = await writer.call("kv/increment", { namespace, key });
  const outcome = await until("the outcome", () => {
    if (watcher.received("watch/reset").length > 0) return "reset";
    return watcher.received().at(-1)?.seq === last.seq ? "complete" : watcher.closeCode;
  });
  expect(seqsOf(watcher.received())).toEqual(range(seq + 1, seq + watcher.received().length));
  expect(outcome).toBeOneOf(["complete", 4503, ...(count > KEPT ? ["reset"] : [])]);
  return outcome;
}

once(
  "a watch on each node sees each change once through changes of leader",
  async ({ api, cluster, namespace, socket }) => {
    const watchers = await Promise.all(cluster.nodes.map((node) => socket(undefined, node)));
    const [{ seq }] = await Promise.all(watchers.map((watcher) => watcher.call("watch/subscribe", { namespace })));
    for (let round = 0; round < 3; round++) {
      const writes = range(1, 20).map(() => api.send("kv/increment", { namespace, key }));
      await Promise.all([api.call("cluster/transfer"), ...writes]);
    }
    const last = await api.call("kv/increment", { namespace, key });
    for (const watcher of watchers) {
      await until("the last change", () => watcher.received().at(-1)?.seq === last.seq);
      expect(seqsOf(watcher.received())).toEqual(range(seq + 1, last.seq));
      expect(watcher.received()).toEqual(watchers[0].received());
    }
  },
);

once("a node that lags behind the cursor sends nothing at or below it", async ({ cluster, namespace, socket }) => {
  const [follower] = await cluster.followers();
  const [watcher, writer] = [await socket(undefined, follower), await socket(undefined, await cluster.leader())];
  const { after, replies } = await whileFrozen(follower, async () => {
    await fillWindow(writer, namespace);
    const { seq: after } = await writer.call("kv/set", { namespace, key, value: 0 });
    const polled = watcher.call("kv/changes", { after, consistency: "local" });
    return { after, replies: [watcher.call("watch/subscribe", { namespace, after }), polled] };
  });
  expect(await Promise.all(replies)).toMatchObject([{ seq: after }, { lastSeq: after, changes: [] }]);
  await writer.call("kv/increment", { namespace, key });
  expect(seqsOf(await watcher.receive(1))).toEqual([after + 1]);
});

once(
  "a watch resumes from just before the oldest change kept, and no earlier",
  async ({ api, cluster, namespace, socket }) => {
    const { seq: latest } = await api.call("kv/batch", increments(namespace, KEPT + 10));
    const oldest = latest - KEPT + 1;
    await until("the trim", async () => (await api.send("kv/changes", { after: oldest - 2 })).error);
    for (const node of cluster.nodes) {
      for (const after of [oldest - 1, oldest, oldest + 1]) {
        const watcher = await socket(undefined, node);
        await watcher.call("watch/subscribe", { namespace, after });
        expect(seqsOf(await watcher.receive(latest - after))).toEqual(range(after + 1, latest));
      }
      const watcher = await socket(undefined, node);
      for (const after of [oldest - 2, latest + 1]) {
        const { error } = await watcher.request("watch/subscribe", { namespace, after });
        expect(error).toMatchObject({ code: -32009, data: { code: "history_gone", oldestSeq: oldest } });
      }
    }
  },
);

once("a node that catches up by snapshot sends every change in between", async (fixture) => {
  while ((await watchThroughSnapshot(fixture, 20)) !== "complete");
});

once("a node that catches up by a snapshot that lacks those changes resets the watch", async (fixture) => {
  while ((await watchThroughSnapshot(fixture, KEPT + 10)) !== "reset");
});

once("without a quorum, watchers are closed and only local reads with a key work", async (fixture) => {
  const { cluster, tenant, namespace, socket, connect, restAs } = fixture;
  const leader = await connect(undefined, await cluster.leader());
  const { token: secret } = await leader.call("token/create", { tenant, access: "read" });
  const entry = await leader.call("kv/set", { namespace, key, value: 1 });
  const [node] = await cluster.followers();
  const [watcher, idle, api] = [
    await socket(undefined, node),
    await socket(secret, node),
    await connect(undefined, node),
  ];
  await watcher.call("watch/subscribe", { namespace });
  await Promise.all(cluster.nodes.filter((other) => other !== node).map((other) => other.kill()));
  expect(await watcher.closed()).toBe(4503);
  const local = { namespace, key, consistency: "local" };
  expect(await api.call("kv/get", local)).toEqual(entry);
  const ready = await restAs(null, node).request("GET", "/ready");
  expect([ready.status, ready.body]).toEqual([503, { ok: false, reason: expect.stringContaining("leader") }]);
  expect(await api.call("node/health")).toEqual({ ok: true });
  expect((await api.call("cluster/status")).leader).toBeNull();
  const [{ error }] = await Promise.all([
    idle.request("kv/get", local),
    (await connect(secret, node)).refused("unavailable", "kv/get", local),
    api.refused("unavailable", "kv/get", { namespace, key }),
    api.refused("unavailable", "kv/get", { ...local, minSeq: entry.seq + 1 }),
    api.refused("unavailable", "kv/set", { namespace, key, value: 2 }),
  ]);
  expect(error).toMatchObject({ code: -32007, data: { code: "unavailable" } });
});
