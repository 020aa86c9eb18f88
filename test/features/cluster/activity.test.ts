import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { once } = suite({ size: 3 });

once("any node shows every member's recent work, and keeps that of one that has died", async (fixture) => {
  const { cluster, namespace, connect } = fixture;
  const leader = await cluster.leader();
  const [viewer, doomed] = await cluster.followers();
  const [api, writer] = [await connect(undefined, viewer), await connect(undefined, doomed)];
  const write = (through) => through.call("kv/set", { namespace, key: "k", value: 1, forward: true });
  const readingsOf = async ({ id }) =>
    (await api.call("cluster/activity")).readings.filter(({ nodeId }) => nodeId === id);
  const busy = await until("a reading of the writes", async () => {
    await write(writer);
    return (await readingsOf(doomed)).find(({ requestsPerSecond, flushMs }) => requestsPerSecond > 2 && flushMs > 0);
  });
  expect(busy).toMatchObject({ failuresPerSecond: 0, lags: [] });
  expect(busy.latencyMs).toBeGreaterThan(0);
  await doomed.kill();
  await write(api);
  await until("the leader to tell of the lag", async () => {
    const { lags } = (await readingsOf(leader)).at(-1);
    return lags.some(({ nodeId, lag }) => nodeId === doomed.id && lag > 0);
  });
  expect(await readingsOf(doomed)).toContainEqual({ ...busy, ageMs: expect.any(Number) });
});
