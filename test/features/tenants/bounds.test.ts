/** The quotas on leases, subscriptions, connections and remembered answers. */
import { expect, test } from "bun:test";
import { LIMITS } from "../../../src/limits.ts";
import { Machine, step } from "../../fsm/machine.ts";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();
const key = "k";

both("a newer quota stays unless it is named, and null lifts it", async ({ api, tenant: id }) => {
  const newer = { maxLeases: 1, maxSubscriptions: 2, maxConnections: 3 };
  expect(await api.call("tenant/put", { id, maxKeys: 9, ...newer })).toMatchObject({ maxKeys: 9, ...newer });
  expect(await api.call("tenant/put", { id })).toMatchObject({ maxKeys: null, ...newer });
  await api.call("tenant/put", { id, maxLeases: null });
  expect(await api.call("tenant/get", { id })).toMatchObject({ ...newer, maxLeases: null });
});

both("a tenant has at most maxLeases", async ({ api, tenant }) => {
  const terms = { tenant, ttlMs: 600_000 };
  const { id } = await api.call("lease/grant", terms);
  await api.call("tenant/put", { id: tenant, maxLeases: 2 });
  await api.call("lease/grant", terms);
  expect(await api.refused("quota_exceeded", "lease/grant", terms)).toMatchObject({ quota: "maxLeases", limit: 2 });
  await api.call("lease/revoke", { id });
  await api.call("lease/grant", terms);
});

once("maxSubscriptions counts over all of a tenant's sockets", async ({ api, tenant, namespace, token, socket }) => {
  await api.call("tenant/put", { id: tenant, maxSubscriptions: 2 });
  const [one, other] = [await socket((await token()).token), await socket((await token()).token)];
  for (const topic of ["a", "b", "b"]) await one.call("watch/subscribe", { namespace, topic });
  const { error } = await other.request("watch/subscribe", { namespace });
  expect(error.data).toEqual({ code: "quota_exceeded", quota: "maxSubscriptions", limit: 2 });
  await (await socket()).call("watch/subscribe", { namespace });
  one.ws.close();
  await until("room", () => other.call("watch/subscribe", { namespace }));
});

once(
  "maxConnections counts sockets and waiting requests",
  async ({ api, tenant, namespace, token, socket, connect, set }) => {
    await api.call("tenant/put", { id: tenant, maxConnections: 1 });
    const { token: secret } = await token();
    const rest = await connect(secret);
    const first = await socket(secret);
    await expect(socket(secret)).rejects.toThrow("refused");
    const poll = { namespace, after: (await set(key, 1)).seq, wait: 1 };
    expect(await rest.refused("quota_exceeded", "kv/changes", poll)).toMatchObject({ quota: "maxConnections" });
    await rest.call("kv/get", { namespace, key });
    first.ws.close();
    await until("room", () => rest.call("kv/changes", poll));
    await socket(secret);
  },
);

both(
  "remembered answers are bounded by maxBytes, and those that were given stay",
  async ({ api, tenant, namespace, set }) => {
    await api.call("tenant/put", { id: tenant, maxBytes: 1_500_000 });
    await set(key, { large: "x".repeat(1_000_000) });
    const patch = (n) => ({ namespace, key, value: { n }, requestId: `${tenant} ${n}` });
    const replies = [];
    for (let n = 0; n < 10; n++) replies.push(await api.send("kv/patch", patch(n)));
    expect(replies.map(({ error }) => error?.code)).toEqual([
      ...Array(7).fill(undefined),
      ...Array(3).fill("overloaded"),
    ]);
    expect((await api.call("kv/get", { namespace, key })).value.n).toBe(6);
    expect(await api.call("kv/patch", patch(0))).toEqual(replies[0].result);
    await api.call("kv/patch", { ...patch(9), requestId: undefined });
    await set("small", 1, { requestId: `${tenant} small` });
  },
);

test("room for answers and for new keys comes back with time", () => {
  using machine = new Machine();
  machine.run("tenant/put", { id: "a", maxKeys: null, maxBytes: 2_000_000, maxWritesPerSecond: null });
  machine.write("set", key, { value: JSON.stringify({ large: "x".repeat(1_000_000) }) });
  let count = 0;
  const patch = () =>
    machine.run("kv/write", step("patch", key, { value: "{}" }), {
      request: { credential: "c", id: `r${count++}`, fingerprint: "f" },
    });
  while (!patch().code) expect(count).toBeLessThan(10);
  machine.time += LIMITS.requestMemoryMs + 1;
  machine.settle();
  expect([patch().code, machine.store.get("SELECT sum(bytes) < 1001000 AS one FROM answer_bytes").one]).toEqual([
    undefined,
    1,
  ]);

  const churn = (name) =>
    machine.run(
      "kv/batch",
      Array.from({ length: 1000 }, (_, at) =>
        step(at % 2 ? "delete" : "set", `${name}/${at >> 1}`.padEnd(1000, "x"), { value: "1" }),
      ),
    );
  let rounds = 0;
  while (!churn(rounds).code) expect(++rounds).toBeLessThan(80);
  expect(rounds).toBeGreaterThan(60);
  machine.time += LIMITS.tombstoneMs / 10;
  expect(churn(rounds).code).toBeUndefined();
});
