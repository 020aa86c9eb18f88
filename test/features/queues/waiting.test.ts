/** Receives that wait: what they cost the log, and who is woken. */
import { expect } from "bun:test";
import { API_KEY, until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";
import { queueOf } from "./queue.ts";

const { both, once } = suite({ size: 3 });

async function onLeader({ cluster, connect, namespace }) {
  const leader = await cluster.leader();
  const api = await connect(undefined, leader);
  return { leader, api, queue: queueOf(api, namespace), index: async () => (await leader.status()).commitIndex };
}

both("waiting writes nothing, and one message wakes one waiter", async (fixture) => {
  const { queue, index } = await onLeader(fixture);
  await queue.call("put", { visibilityMs: 3_600_000 });
  const before = await index();
  const answers = [];
  const waiters = Array.from({ length: 20 }, () =>
    queue.receive({ count: 1, wait: "30s" }).then((got) => answers.push(got)),
  );
  expect(await queue.receive({ wait: 300, requestId: fixture.tenant })).toEqual([]);
  expect(await index()).toBe(before);
  await queue.send({ value: 0 });
  await until("one answer", () => answers.length > 0);
  expect(await queue.receive({ wait: 50 })).toEqual([]);
  expect([answers.length, await index()]).toEqual([1, before + 2]);
  await queue.send(...Array(19).fill({ value: 1 }));
  await Promise.all(waiters);
  expect(new Set(answers.map(([message]) => message.id)).size).toBe(20);
  expect(await index()).toBe(before + 22);
});

once("after a waiting receive has been closed, a live one gets the message as attempt 1", async (fixture) => {
  const { leader, queue } = await onLeader(fixture);
  const params = { ...queue.named, wait: "30s" };
  for (let round = 0; round < 10; round++) {
    const socket = await fixture.socket(API_KEY, leader);
    socket.request("queue/receive", params).catch(() => {});
    const leaving = new AbortController();
    const url = `${leader.url}/api/v1/queues/${encodeURIComponent(params.namespace)}/${params.name}/receive?wait=30s`;
    fetch(url, { method: "POST", headers: { authorization: `Bearer ${API_KEY}` }, signal: leaving.signal }).catch(
      () => {},
    );
    await queue.receive({ wait: 20 });
    const live = queue.receive({ wait: "20s" });
    socket.ws.terminate();
    leaving.abort();
    await queue.send({ value: round });
    expect(await live).toMatchObject([{ value: round, attempts: 1 }]);
  }
});

both("a follower redirects a receive before it waits, or else forwards it", async (fixture) => {
  const { queue } = await onLeader(fixture);
  const followers = await Promise.all(
    (await fixture.cluster.followers()).map((node) => fixture.connect(undefined, node)),
  );
  await followers[0].refused("not_leader", "queue/receive", { ...queue.named, wait: "30s" });
  const waiting = followers.map((api) => queueOf(api, fixture.namespace).receive({ wait: "20s", forward: true }));
  await queue.send({ value: 1 });
  await Promise.race(waiting);
  await queue.send({ value: 2, delayMs: 50 });
  expect((await Promise.all(waiting)).map(([{ value }]) => value).sort()).toEqual([1, 2]);
});
