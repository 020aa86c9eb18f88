/** Tokens and quotas. */
import { expect } from "bun:test";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, once, onceAtOnce } = suite({ flags: ["--log-level", "trace"] });
const key = "k";

both("a token is shown once, and works until it is revoked", async ({ api, tenant, token, connect, restAs }) => {
  const { token: secret, ...listed } = await token({ user: "u", access: "read", label: "phone" });
  await token({ tenant: `${tenant}2` });
  expect(listed).toMatchObject({ tenant, user: "u", access: "read", label: "phone", expiresAt: null });
  expect(await api.call("token/list", { tenant })).toEqual({ items: [listed], hasMore: false, nextKey: null });
  const whoami = await (await connect(secret)).call("auth/whoami");
  expect(whoami).toEqual({ type: "token", access: "read", tenant, user: "u", tokenId: listed.id });
  expect(await api.call("token/revoke", { id: listed.id })).toEqual({ revoked: true });
  expect((await restAs(secret).request("GET", "/whoami")).status).toBe(401);
  expect(await api.call("token/revoke", { id: listed.id })).toEqual({ revoked: false });
  expect((await api.call("token/list", { tenant })).items).toEqual([]);
});

once("no file holds a token, and no log line a token or a value", async ({ api, node, namespace, token, connect }) => {
  const { token: secret } = await token({ requestId: "remembered", label: "find-this-label" });
  const own = await connect(secret);
  await own.call("kv/set", { namespace, key, value: "private-value", requestId: "remembered" });
  await own.refused("cas_conflict", "kv/set", { namespace, key, value: "private-value", cas: 0 });
  expect((await api.send("cluster/backup")).text).not.toContain(secret);
  const paths = readdirSync(node.dataDir, { recursive: true }).map((name) => join(node.dataDir, name));
  const files = paths.filter(
    (path) => statSync(path, { throwIfNoEntry: false })?.isFile() && /\.db(-wal)?$/.test(path),
  );
  const stored = Buffer.concat(files.map((path) => readFileSync(path)));
  expect([stored.includes("find-this-label"), stored.includes(secret)]).toEqual([true, false]);
  expect(node.output).toContain("listening");
  expect(node.output).not.toMatch(new RegExp(`${secret}|private-value`));
});

onceAtOnce("a token that expires loses its socket", async ({ token, socket, restAs }) => {
  let ttlMs = 200;
  const { secret, watcher, expiresAt } = await until("a socket before the deadline", async () => {
    ttlMs *= 2;
    const { token: secret, expiresAt } = await token({ ttlMs });
    return { secret, expiresAt, watcher: await socket(secret) };
  });
  expect(await watcher.closed()).toBe(4401);
  expect(Date.now()).toBeGreaterThan(expiresAt - 50);
  expect((await restAs(secret).request("GET", "/whoami")).status).toBe(401);
});

both("a user's writes are signed with the user's id", async ({ api, tenant, token, connect }) => {
  const namespace = `tenant:${tenant}/projects/p`;
  const [user, service] = [await connect((await token({ user: "u" })).token), await connect((await token()).token)];
  const forged = { namespace, key, actor: "boss" };
  await user.call("kv/set", { ...forged, value: 1 });
  await user.call("kv/delete", forged);
  await user.call("kv/batch", { operations: [{ op: "increment", ...forged }], actor: "boss" });
  await user.call("kv/delete", { namespace, prefix: "", actor: "boss" });
  await service.call("kv/set", { ...forged, value: 1 });
  const { changes } = await api.call("kv/changes", { tenant });
  expect(changes.map(({ actor }) => actor)).toEqual(["u", "u", "u", "u", "boss"]);
});

both("a tenant at its quota can still read, shrink and delete", async ({ api, tenant: id, namespace, set }) => {
  await set("a", "é");
  const quotas = { id, maxKeys: 2, maxBytes: 20, maxWritesPerSecond: null };
  const unset = { maxLeases: null, maxSubscriptions: null, maxConnections: null };
  expect(await api.call("tenant/put", quotas)).toEqual({ ...quotas, ...unset, usage: { keys: 1, bytes: 5 } });
  await set("b", "twelve bytes");
  const refusal = (key, value) => api.refused("quota_exceeded", "kv/set", { namespace, key, value });
  expect(await refusal("c", 1)).toMatchObject({ quota: "maxKeys", limit: 2 });
  expect(await refusal("a", "éa")).toMatchObject({ quota: "maxBytes", limit: 20 });
  await api.refused("quota_exceeded", "kv/assert", { namespace, key: "a", value: "é", source: "s" });
  await set("c", 1, { namespace: `tenant:${id}2/settings` });
  await api.call("tenant/put", { id, maxKeys: 0, maxBytes: 0 });
  await set("b", 1);
  expect((await api.call("kv/get", { namespace, key: "a" })).value).toBe("é");
  await api.call("kv/delete", { namespace, key: "a" });
  const shown = await api.call("tenant/get", { id });
  expect(shown.usage).toEqual({ keys: 1, bytes: 2 });
  const page = await api.call("tenant/list", { start: id, limit: 1 });
  expect(page).toEqual({ items: [shown], hasMore: true, nextKey: `${id}2` });
  expect(await api.call("tenant/put", { id })).toMatchObject({ maxKeys: null, maxBytes: null });
  await set("c", 1);
});

both(
  "a tenant over its rate is told when to retry, and can still read and delete",
  async ({ api, tenant, namespace, set }) => {
    await api.call("tenant/put", { id: tenant, maxWritesPerSecond: 1 });
    await api.call("kv/batch", { operations: Array(100).fill({ op: "increment", namespace, key }) });
    const error = await api.refused("overloaded", "kv/increment", { namespace, key });
    expect(error).toMatchObject({ quota: "maxWritesPerSecond", retryAfterMs: expect.any(Number) });
    await api.refused("overloaded", "lease/grant", { tenant, ttlMs: 1000 });
    expect((await api.call("kv/get", { namespace, key })).value).toBe(100);
    expect((await api.call("kv/delete", { namespace, key })).deleted).toBe(true);
    await set(key, 1, { namespace: `tenant:${tenant}2/settings` });
  },
);
