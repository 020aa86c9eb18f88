/** Locks through the API alone, as a program in any language uses them. */
import { expect } from "bun:test";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite({ size: 3, flags: ["--follower-writes", "forward"] });
const key = "job";

const grant = async (api, tenant, ttlMs = 600_000) => (await api.call("lease/grant", { tenant, ttlMs })).id;
const queued = (api, namespace, count) =>
  until(`${count} to wait`, async () => (await api.call("lock/get", { namespace, key })).waiting === count);

both("a place is kept until it is released, and the first one holds the lock", async ({ api, tenant, namespace }) => {
  const [a, b] = [await grant(api, tenant), await grant(api, tenant)];
  const lock = { namespace, key };
  expect(await api.call("lock/get", lock)).toEqual({ holder: null, waiting: 0 });
  const first = await api.call("lock/acquire", { ...lock, lease: a, value: { host: "a" } });
  expect(first).toEqual({ held: true, token: (await api.call("kv/get", { namespace, key: `${key}/${a}` })).seq });
  const second = await api.call("lock/acquire", { ...lock, lease: b, wait: 20 });
  expect(second).toEqual({ held: false, token: first.token + 1 });
  expect(await api.call("lock/acquire", { ...lock, lease: b })).toEqual(second);
  expect(await api.call("lock/get", lock)).toEqual({
    holder: { lease: a, value: { host: "a" }, token: first.token },
    waiting: 1,
  });
  expect(await api.call("lock/release", { ...lock, lease: a })).toEqual({ released: true });
  expect(await api.call("lock/release", { ...lock, lease: a })).toEqual({ released: false });
  expect(await api.call("lock/wait", { ...lock, lease: b })).toEqual({ ...second, held: true });
  expect((await api.call("lock/acquire", { ...lock, lease: a })).held).toBe(false);
});

both("a holder publishes a new value, and keeps its place and token", async ({ api, tenant, namespace }) => {
  const [a, b] = [await grant(api, tenant), await grant(api, tenant)];
  const lock = { namespace, key };
  const turn = await api.call("lock/acquire", { ...lock, lease: a, value: 1 });
  await api.call("lock/acquire", { ...lock, lease: b });
  for (const value of [2, undefined, 1]) {
    expect(await api.call("lock/acquire", { ...lock, lease: a, value })).toEqual(turn);
    expect((await api.call("lock/get", lock)).holder).toEqual({ lease: a, value: value ?? 2, token: turn.token });
  }
  await api.call("lock/release", { ...lock, lease: a });
  expect((await api.call("kv/list", { namespace })).items.map((item) => item.key)).toEqual([`${key}/${b}`]);
});

once(
  "waiters on every node are woken in order, however the one ahead goes",
  async ({ api, cluster, connect, tenant, namespace }) => {
    const ways = [
      (lease) => api.call("lock/release", { namespace, key, lease }),
      (id) => api.call("lease/revoke", { id }),
      (lease) => api.call("kv/delete", { namespace, key: `${key}/${lease}` }),
      (lease) => api.call("kv/set", { namespace, key: `${key}/${lease}`, value: "no longer a place" }),
      () => api.call("tenant/delete", { id: tenant }),
    ];
    const [leases, turns] = [[], []];
    for (let at = 0; at <= ways.length; at++) {
      const through = await connect(undefined, cluster.nodes[at % 3]);
      leases.push(await grant(api, tenant));
      turns.push(through.send("lock/acquire", { namespace, key, lease: leases[at], wait: "60s" }));
      await (at === 0 ? turns[0] : queued(api, namespace, at));
    }
    for (const [at, end] of ways.entries()) {
      expect((await turns[at]).result.held).toBe(true);
      expect(await api.call("lock/get", { namespace, key })).toMatchObject({
        holder: { lease: leases[at] },
        waiting: ways.length - at,
      });
      await end(leases[at]);
    }
    expect((await turns.at(-1)).error.code).toBe("not_found");
  },
);

once("one that polls gets its turn only once the lease ahead has ended", async ({ api, tenant, namespace }) => {
  const next = await grant(api, tenant);
  const brief = await api.call("lease/grant", { tenant, ttlMs: 1500 });
  const { token } = await api.call("lock/acquire", { namespace, key, lease: brief.id });
  // With no pause, it asks between the deadline and the `expire` change.
  while (!(await api.call("lock/acquire", { namespace, key, lease: next })).held);
  const work = { op: "set", namespace, key: "work", value: 1 };
  const fence = { op: "check", namespace, key: `${key}/${brief.id}`, ifSeq: token };
  const [late, renewal, done] = await Promise.all([
    api.send("kv/batch", { operations: [fence, work] }),
    api.send("lease/renew", { id: brief.id }),
    api.call("kv/set", { namespace, key: "work", value: 2 }),
  ]);
  expect([late.error?.code, renewal.error?.code]).toEqual(["cas_conflict", "not_found"]);
  expect(done.updatedAt).toBeGreaterThanOrEqual(brief.expiresAt);
  // That change takes a seq, which must not fall among those of the next test.
  await until("the place to expire", async () =>
    (await api.call("kv/changes", { namespace, after: token })).changes.some(({ op }) => op === "expire"),
  );
});

once("the lock passes on when its holder's lease runs out", async ({ api, tenant, namespace }) => {
  const [brief, next] = [await grant(api, tenant, 1500), await grant(api, tenant)];
  const { token } = await api.call("lock/acquire", { namespace, key, lease: brief });
  expect(await api.call("lock/acquire", { namespace, key, lease: next, wait: "60s" })).toEqual({
    held: true,
    token: token + 1,
  });
  await api.refused("not_found", "lease/get", { id: brief });
});

both("nobody takes or gives up a place under another's lease", async ({ api, tenant, token, connect }) => {
  const namespace = `tenant:${tenant}/projects/p`;
  const [ann, bob] = [
    await connect((await token({ user: "ann" })).token),
    await connect((await token({ user: "bob" })).token),
  ];
  const claim = { namespace, key, lease: await grant(ann) };
  await ann.call("lock/acquire", claim);
  await bob.refused("not_found", "lock/acquire", { ...claim, value: "mine" });
  await bob.refused("not_found", "lock/release", claim);
  await api.refused("not_found", "lock/acquire", { ...claim, lease: await grant(api, `${tenant}2`) });
  await ann.refused("invalid_request", "lock/acquire", { ...claim, key: "k".repeat(1020) });
  expect(await bob.call("lock/get", { namespace, key })).toMatchObject({ holder: { value: null }, waiting: 0 });
});
