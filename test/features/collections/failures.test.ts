/** Streams and queues while nodes are killed. */
import { expect, test } from "bun:test";
import { ConcordanceClient } from "../../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../../support/local-cluster.ts";
import { queueOf } from "../queues/queue.ts";

const namespace = "tenant:a/work";
const stream = { namespace, name: "events" };

async function start(flags = []) {
  const cluster = await LocalCluster.start(3, { flags });
  const client = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
  const stop = async () => {
    await client.close();
    await cluster.stop();
  };
  return { cluster, client, queue: queueOf(client, namespace), [Symbol.asyncDispose]: stop };
}

test("offsets and ids go on past emptying, a snapshot, a kill of every node and a deletion", async () => {
  await using running = await start(["--snapshot-threshold", "20"]);
  const { cluster, client, queue } = running;
  const restart = async () => {
    const { commitIndex } = await (await cluster.leader()).status();
    for (let value = 0; value < 60; value++) await client.call("kv/set", { namespace, key: "filler", value });
    for (const node of cluster.nodes)
      await until("a snapshot", async () => (await node.status()).snapshotIndex > commitIndex);
    await Promise.all(cluster.nodes.map((node) => node.kill()));
    await Promise.all(cluster.nodes.map((node) => node.start()));
    await cluster.ready();
  };
  const old = [];
  for (const [at, how] of ["empty", "delete", "end"].entries()) {
    const next = at + 1;
    expect(await client.call("stream/append", { ...stream, records: [{ value: 0 }] })).toEqual({
      first: next,
      last: next,
    });
    expect(await queue.send({ value: 0 })).toEqual([next]);
    const held = await queue.receive();
    expect(await queue.settle("ack", old)).toEqual({ done: 0, stale: old.map(({ receipt }) => receipt) });
    old.push(...held);
    if (how === "end") break;
    await (how === "empty"
      ? client.call("stream/trim", { ...stream, through: next })
      : client.call("stream/delete", stream));
    await queue.call(how === "empty" ? "purge" : "delete");
    await restart();
  }
});

test("with one in ten never acknowledged, leaders dying and a full quota, each id is acked, waiting or dead", async () => {
  await using running = await start();
  const { cluster, client, queue } = running;
  await queue.call("put", { visibilityMs: 300, maxAttempts: 3 });
  const ids = await queue.send(
    ...Array.from({ length: 600 }, (_, value) => ({ value, key: value % 2 ? `k${value % 99}` : null })),
  );
  await client.call("tenant/put", { id: "a", maxBytes: (await client.call("tenant/get", { id: "a" })).usage.bytes });
  const acked = [];
  let isOver = false;
  const workers = [1, 2, 3].map(async () => {
    while (!isOver)
      for (const message of await queue.receive({ count: 3, wait: 100 }))
        if (message.id % 10 !== 0 && (await queue.settle("ack", [message])).done) acked.push(message.id);
  });
  for (const share of [100, 300]) {
    await until("acknowledgements", () => acked.length >= share);
    const leader = await cluster.leader();
    await leader.kill();
    await leader.start();
  }
  await until("dead messages", async () => (await queue.call("get")).dead >= 20);
  isOver = true;
  await Promise.all(workers);
  await queue.reaches({ inFlight: 0 });
  const kept = [...(await queue.peek("ready")), ...(await queue.peek("dead"))].map(({ id }) => id);
  expect([...acked, ...kept].sort((a, b) => a - b)).toEqual(ids);
});
