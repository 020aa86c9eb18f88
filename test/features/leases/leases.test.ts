/** Leases, and the keys that end with them. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { once, both, bothAtOnce } = suite();
const key = "k";

both("a lease is renewed without a change, and revoked with its keys", async ({ api, tenant, namespace, set }) => {
  const { id, expiresAt } = await api.call("lease/grant", { tenant, ttlMs: 60_000 });
  const held = await set("a", 1, { lease: id });
  expect(held).toMatchObject({ lease: id, expiresAt: null });
  await set("b", 1, { lease: id });
  expect((await api.call("kv/increment", { namespace, key: "b" })).lease).toBe(id);
  await set("freed", 1, { lease: id });
  const freed = await set("freed", 2);
  expect(freed).not.toHaveProperty("lease");
  const renewed = await api.call("lease/renew", { id });
  expect(renewed.expiresAt).toBeGreaterThanOrEqual(freed.updatedAt + 60_000);
  expect(renewed.expiresAt).toBeGreaterThan(expiresAt);
  expect(await api.call("kv/get", { namespace, key: "a" })).toEqual(held);
  const keys = ["a", "b"].map((key) => ({ namespace, key }));
  expect(await api.call("lease/get", { id })).toEqual({ ...renewed, keys });
  await api.refused("not_found", "kv/set", { namespace: `tenant:${tenant}2/a`, key, value: 1, lease: id });
  expect(await api.call("lease/revoke", { id })).toEqual({ revoked: true, seq: freed.seq + 2 });
  expect((await api.call("kv/list", { namespace })).items).toEqual([freed]);
  for (const method of ["lease/get", "lease/renew", "lease/revoke"]) await api.refused("not_found", method, { id });
  await api.refused("invalid_request", "lease/grant", { ttlMs: 1000 });
});

bothAtOnce("a lease's keys expire at one moment", async ({ api, tenant, namespace }) => {
  // On a busy machine a short lease can end before its keys are attached.
  for (let ttlMs = 150; ; ttlMs *= 2) {
    const { id, expiresAt } = await api.call("lease/grant", { tenant, ttlMs });
    const operations = ["a", "b"].map((key) => ({ op: "set", namespace, key, value: 1, lease: id }));
    const { result, error } = await api.send("kv/batch", { operations });
    if (error?.code === "not_found") continue;
    const { changes } = await api.call("kv/changes", { namespace, after: result.seq, wait: "30s" });
    const { timestamp } = changes[0];
    expect(changes).toMatchObject(["a", "b"].map((key) => ({ op: "expire", key, timestamp })));
    expect(timestamp).toBeGreaterThanOrEqual(expiresAt);
    await api.refused("not_found", "lease/renew", { id });
    return;
  }
});

both("a lease holds at most 1,000 keys", async ({ api, tenant, namespace }) => {
  const { id: lease } = await api.call("lease/grant", { tenant, ttlMs: 60_000 });
  const operations = Array.from({ length: 1000 }, (_, at) => ({ op: "set", namespace, key: `${at}`, value: 1, lease }));
  await api.call("kv/batch", { operations });
  expect((await api.refused("too_large", "kv/set", { namespace, key, value: 1, lease })).limit).toBe(1000);
});

both("leases are listed in pages, and a user sees only its own", async ({ api, tenant, token, connect }) => {
  const user = await connect((await token({ user: "u" })).token);
  const terms = { tenant, ttlMs: 600_000 };
  const own = await user.call("lease/grant", terms);
  const all = [own, await api.call("lease/grant", terms), await api.call("lease/grant", terms)];
  all.sort((left, right) => left.id.localeCompare(right.id));
  await api.call("lease/grant", { ...terms, tenant: `${tenant}2` });
  expect(await api.call("lease/list", { tenant, limit: 2 })).toEqual({
    items: all.slice(0, 2),
    hasMore: true,
    nextKey: all[2].id,
  });
  expect(await api.call("lease/list", { tenant, start: all[2].id })).toEqual({
    items: [all[2]],
    hasMore: false,
    nextKey: null,
  });
  expect((await user.call("lease/list", {})).items).toEqual([own]);
});

once("a user's page passes over any number of others' leases and hidden keys, and names none", async (fixture) => {
  const { tenant, token, connect, socket, set } = fixture;
  const [user, other] = [
    await connect((await token({ user: "u" })).token),
    await socket((await token({ user: "v" })).token),
  ];
  await Promise.all(Array.from({ length: 3000 }, () => other.call("lease/grant", { ttlMs: 600_000 })));
  expect(await user.call("lease/list", {})).toEqual({ items: [], hasMore: false, nextKey: null });
  const { id } = await user.call("lease/grant", { ttlMs: 600_000 });
  const [hidden, own] = [`tenant:${tenant}/hidden`, `tenant:${tenant}/user:u/things`];
  for (const namespace of [hidden, own]) for (const key of "abcd") await set(key, 1, { namespace, lease: id });
  const firstKeys = [..."abc"].map((key) => ({ namespace: own, key }));
  expect(await user.call("lease/list", { details: true })).toMatchObject({ items: [{ id, firstKeys }], nextKey: null });
});
