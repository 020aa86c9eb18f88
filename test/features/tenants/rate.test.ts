/** A write rate bounds the log entries that a tenant can cause, whichever operation it uses. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();
const key = "k";
const FLOOD = 300;

/** Puts the tenant so far over its rate that nothing is paid off during a test. */
async function exhaust({ api, tenant, namespace }) {
  await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 1 });
  await api.call("kv/batch", { operations: Array(500).fill({ op: "increment", namespace, key }) });
}

const FLOODS = {
  "deleting what is absent": ({ namespace }) => ["kv/delete", { namespace, key: "absent" }],
  "deleting one key again and again": ({ namespace }) => ["kv/delete", { namespace, key }],
  "deleting an empty prefix": ({ namespace }) => ["kv/delete", { namespace, prefix: "absent" }],
  "retracting an absent source": ({ namespace }) => ["kv/retract", { namespace, key, source: "absent" }],
  "asserting what is there": ({ namespace }) => ["kv/assert", { namespace, key, value: 1, source: "s" }],
  "failing a cas": ({ namespace }) => ["kv/set", { namespace, key, value: 1, cas: 9 }],
  "a deletion that then fails a check": ({ namespace }) => [
    "kv/batch",
    {
      operations: [
        { op: "delete", namespace, key },
        { op: "check", namespace, key, cas: 1 },
      ],
    },
  ],
  "an empty batch": () => ["kv/batch", { operations: [] }],
  "asking for timestamps": () => ["timestamp/next", {}],
  "renewing one lease": ({ lease }) => ["lease/renew", { id: lease }],
  "renewing no lease": () => ["lease/renew", { id: "absent" }],
  "keeping a place": ({ namespace, lease }) => ["lock/acquire", { namespace, key, lease }],
  "releasing no place": ({ namespace, lease }) => ["lock/release", { namespace, key, lease }],
};

for (const [what, callOf] of Object.entries(FLOODS)) {
  once(`${what} is no free way into the log`, async ({ api, node, tenant, namespace, token, socket }) => {
    const own = await socket((await token()).token);
    const { id: lease } = await own.call("lease/grant", { ttlMs: 3_600_000 });
    await own.call("kv/assert", { namespace, key, value: 1, source: "s" });
    await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 2 });
    const [method, params] = callOf({ namespace, lease });
    const [before, startedAt] = [(await node.status()).commitIndex, performance.now()];
    for (const idOf of [() => undefined, (at) => `r${at}`, () => "same"]) {
      await Promise.all(
        Array.from({ length: FLOOD }, (_, at) => own.request(method, { ...params, requestId: idOf(at) })),
      );
      for (let at = 0; at < 20; at++) await own.request(method, { ...params, requestId: idOf(FLOOD + at) });
    }
    // The burst, the rate since, and the free renewals.
    const allowed = 2 + (2 * (performance.now() - startedAt)) / 1000 + 8 + 1;
    expect((await node.status()).commitIndex - before).toBeLessThanOrEqual(allowed);
  });
}

both("over its rate, a tenant still removes, renews, and hears that a write would change nothing", async (fixture) => {
  const { api, tenant, namespace, set } = fixture;
  const { id: lease } = await api.call("lease/grant", { tenant, ttlMs: 600_000 });
  const asserted = await api.call("kv/assert", { namespace, key: "a", value: { x: 1, y: 2 }, source: "s" });
  await api.call("lock/acquire", { namespace, key: "job", lease });
  for (const name of ["b", "p/1", "p/2"]) await set(name, 1);
  await exhaust(fixture);
  expect(await api.call("kv/assert", { namespace, key: "a", value: { y: 2, x: 1 }, source: "s" })).toEqual(asserted);
  await api.refused("overloaded", "kv/assert", { namespace, key: "a", value: 2, source: "s" });
  await api.refused("cas_conflict", "kv/set", { namespace, key, value: 1, cas: 0 });
  expect((await api.call("kv/delete", { namespace, key: "absent" })).deleted).toBe(false);
  expect((await api.call("lease/renew", { id: lease })).id).toBe(lease);
  expect((await api.call("lock/acquire", { namespace, key: "job", lease })).held).toBe(true);
  const guarded = [
    { op: "check", namespace, key: "a", cas: 1 },
    { op: "delete", namespace, key: "b" },
  ];
  expect((await api.call("kv/batch", { operations: guarded, requestId: tenant })).results[1].deleted).toBe(true);
  expect((await api.call("kv/retract", { namespace, key: "a", source: "s" })).deleted).toBe(true);
  expect((await api.call("kv/delete", { namespace, prefix: "p/" })).deleted).toBe(2);
  expect((await api.call("lock/release", { namespace, key: "job", lease })).released).toBe(true);
  expect((await api.call("lease/revoke", { id: lease })).revoked).toBe(true);
});

both("over its rate, a retry still gets its first answer", async (fixture) => {
  const { api, tenant, namespace } = fixture;
  const write = { namespace, key: "n", requestId: tenant };
  const first = await api.call("kv/increment", write);
  await exhaust(fixture);
  expect(await api.call("kv/increment", write)).toEqual(first);
  await api.refused("conflict", "kv/increment", { ...write, by: 2 });
});

once(
  "a socket's writes keep their order when some are answered as reads",
  async ({ api, tenant, namespace, socket }) => {
    await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 100_000 });
    const own = await socket();
    for (let round = 0; round < 20; round++) {
      const address = { namespace, key: `k${round}` };
      const assert = (value) => own.call("kv/assert", { ...address, value, source: "s" });
      const answers = await Promise.all([own.call("kv/delete", address), assert(1), assert(2), assert(1), assert(1)]);
      expect(answers.map(({ deleted, version }) => deleted ?? version)).toEqual([false, 1, 2, 3, 3]);
      expect((await Promise.all([assert(1), assert(2), assert(1)])).map(({ version }) => version)).toEqual([3, 4, 5]);
    }
  },
);

once("a repeat is not refused while its first attempt is on its way", async ({ api, tenant, namespace, socket }) => {
  await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 1 });
  const own = await socket();
  const repeats = Array.from({ length: 8 }, () => own.call("kv/increment", { namespace, key, requestId: tenant }));
  expect((await Promise.all(repeats)).map(({ value }) => value)).toEqual(Array(8).fill(1));
});
