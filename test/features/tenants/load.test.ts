/** How close tenants are to their quotas. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();

once("a tenant is near a quota from 90% on, also after a refused batch and a restart", async (fixture) => {
  const { api, rest, node, tenant, namespace, set } = fixture;
  const near = async () => {
    const { text } = await rest.request("GET", "/metrics");
    const counts = Array.from(text.matchAll(/^concordance_tenants_near_quota\{.*\} (\d+)$/gm), ([, n]) => Number(n));
    const { items } = await api.call("tenant/list", { nearQuota: true });
    return [...counts, ...items.map(({ id }) => id)];
  };
  const refusedWith = (step) =>
    api.refused("cas_conflict", "kv/batch", { operations: [step, { op: "check", namespace, key: "k1", cas: 99 }] });
  await api.call("tenant/put", { id: `${tenant}-suspended`, maxKeys: 0 });
  await api.call("tenant/put", { id: tenant, maxKeys: 10, maxBytes: 1000 });
  for (let n = 0; n < 8; n++) await set(`k${n}`, n);
  await refusedWith({ op: "set", namespace, key: "k8", value: 8 });
  expect(await near()).toEqual([0, 0]);
  await set("k8", 8);
  await refusedWith({ op: "delete", namespace, key: "k8" });
  expect(await near()).toEqual([1, 0, tenant]);
  await set("k0", "x".repeat(900));
  await node.kill();
  await node.start();
  await node.ready();
  expect(await near()).toEqual([1, 1, tenant]);
  await api.call("kv/delete", { namespace, key: "k8" });
  expect(await near()).toEqual([0, 1, tenant]);
  await api.call("tenant/put", { id: tenant });
  expect(await near()).toEqual([0, 0]);
});

both("details give the use of each of the other quotas", async ({ api, tenant, namespace, token, socket }) => {
  const loadOf = async () => (await api.call("tenant/get", { id: tenant, details: true })).load;
  expect(await loadOf()).toEqual({ writesPerSecond: null, leases: 0, subscriptions: 0, connections: 0 });
  await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 1000 });
  const own = await socket((await token()).token);
  for (const topic of ["a", "b"]) await own.call("watch/subscribe", { namespace, topic });
  for (let n = 0; n < 3; n++) await api.call("lease/grant", { tenant, ttlMs: 60_000 });
  const operations = Array.from({ length: 97 }, (_, n) => ({ op: "set", namespace, key: `k${n}`, value: n }));
  await api.call("kv/batch", { operations });
  const { items } = await api.call("tenant/list", { start: tenant, limit: 1, details: true });
  expect(items[0].load).toMatchObject({ leases: 3, subscriptions: 2, connections: 1 });
  // A hundred writes, averaged over five seconds, and then less as time passes without any.
  expect(items[0].load.writesPerSecond).toBeWithin(10, 20.1);
  await until("the rate to fall", async () => (await loadOf()).writesPerSecond < items[0].load.writesPerSecond);
});

once("a list pages through many tenants, with or without a filter", async ({ api, tenant }) => {
  const ids = Array.from({ length: 250 }, (_, n) => `${tenant}.${100 + n}`);
  await api.call("kv/batch", {
    operations: ids.map((id) => ({ op: "set", namespace: `tenant:${id}/a`, key: "k", value: 1 })),
  });
  const page = await api.call("tenant/list", { start: ids[0], limit: 200 });
  expect([page.items.map(({ id }) => id), page.nextKey]).toEqual([ids.slice(0, 200), ids[200]]);
  for (const id of [ids[3], ids[240]]) await api.call("tenant/put", { id, maxKeys: 1 });
  expect(await api.call("tenant/list", { nearQuota: true, limit: 1 })).toMatchObject({
    items: [{ id: ids[3] }],
    nextKey: ids[240],
  });
});
