/** The keys of a scope. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both } = suite();
const key = "k";

both("each scope stands for its namespace, for a token and for a gateway", async ({ api, tenant, token, connect }) => {
  const user = await connect((await token({ user: "auth0|u1" })).token);
  const scopes = [
    [{ scope: "user" }, "user:auth0|u1/preferences"],
    [{ scope: "tenant" }, "settings"],
    [{ scope: "session", sessionId: "s1" }, "sessions/s1"],
    [{ scope: "project", projectId: "p1" }, "projects/p1"],
    [{ scope: "device", deviceId: "d1" }, "user:auth0|u1/devices/d1"],
    [{ scope: "device" }, "user:auth0|u1/devices"],
  ];
  for (const [place, path] of scopes) {
    const named = { ...place, tenantId: tenant, userId: "auth0|u1", key: "a/b" };
    const entry = await api.call("config/set", { ...named, value: path });
    expect(entry).toMatchObject({ namespace: `tenant:${tenant}/${path}`, key: "a/b" });
    expect(await user.call("config/get", { ...place, key: "a/b" })).toEqual(entry);
    expect((await user.call("config/list", place)).items).toEqual([entry]);
    expect(await api.call("config/delete", named)).toEqual({ deleted: true, seq: entry.seq + 1 });
  }
});

both("a scope needs its ids, and none reaches outside its segment", async ({ api, tenant }) => {
  const ids = { tenantId: tenant, userId: "u", sessionId: "s", projectId: "p", deviceId: "d" };
  const scopeOf = {
    tenantId: "tenant",
    userId: "user",
    sessionId: "session",
    projectId: "project",
    deviceId: "device",
  };
  for (const [name, scope] of Object.entries(scopeOf)) {
    for (const id of ["a/b", "..", ".", "", "a\n", ...(name === "deviceId" ? [] : [undefined])]) {
      const error = await api.refused("invalid_request", "config/set", { scope, ...ids, [name]: id, key, value: 1 });
      expect(error.message).toContain(name);
    }
  }
  await api.refused("invalid_request", "config/list", { scope: "user", ...ids, userId: "u".repeat(500) });
  await api.refused("invalid_request", "config/list", { scope: "global", ...ids });
});

both("a batch can span scopes", async ({ tenant, token, connect }) => {
  const user = await connect((await token({ user: "u" })).token);
  const operations = [
    { op: "check", scope: "tenant", key, cas: 0 },
    { op: "set", key, value: 1 },
    { op: "increment", scope: "project", projectId: "p", key },
  ];
  expect((await user.call("config/batch", { scope: "user", operations })).results).toMatchObject([
    { ok: true },
    { namespace: `tenant:${tenant}/user:u/preferences` },
    { namespace: `tenant:${tenant}/projects/p` },
  ]);
  operations.push({ op: "delete", scope: "session", key });
  expect((await user.refused("invalid_request", "config/batch", { scope: "user", operations })).index).toBe(3);
});
