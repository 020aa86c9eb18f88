/** Kinds: what they cover, refuse and report. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();
const key = "k";

const PORT = { type: "object", properties: { port: { type: "integer", maximum: 9 } }, required: ["port"] };

both("a kind holds for the result of every way of writing", async ({ api, tenant, namespace, set }) => {
  await api.call("kind/put", { name: tenant, namespace, schema: PORT });
  const stored = await set(key, { port: 1 });
  const address = { namespace, key };
  const writes = [
    ["kv/set", { ...address, value: { port: 10 } }, "/port"],
    ["kv/patch", { ...address, value: { port: "1" } }, "/port"],
    ["kv/assert", { ...address, value: { port: 10 }, source: "s" }, "/port"],
    ["kv/increment", { namespace, key: "counter" }, ""],
    ["kv/batch", { operations: [{ op: "patch", ...address, value: { port: 10 } }] }, "/port"],
    ["config/set", { scope: "tenant", tenantId: tenant, key, value: { port: 10 } }, "/port"],
  ];
  for (const [method, params, path] of writes) {
    const error = await api.refused("schema_violation", method, params);
    expect(error).toMatchObject({ kind: tenant, path, message: expect.stringMatching(`${tenant}.*${path}`) });
  }
  await api.refused("schema_violation", "kv/patch", { ...address, value: { port: null } });
  expect((await api.call("kv/list", { namespace })).items).toEqual([stored]);
  expect((await api.call("kv/patch", { ...address, value: { host: "h" } })).value).toEqual({ port: 1, host: "h" });
});

both("a star in a kind stands for one id or segment", async ({ api, tenant }) => {
  await api.call("kind/put", {
    name: tenant,
    namespace: `tenant:*/user:*/*/${tenant}`,
    keyPrefix: "a_",
    schema: false,
  });
  const covers = async (path, key) =>
    (await api.send("kv/set", { namespace: `tenant:${path}`, key, value: 1 })).error?.code === "schema_violation";
  expect(await covers(`x/user:u/s/${tenant}`, "a_1")).toBe(true);
  expect(await covers(`x/user:u/s/${tenant}`, "ab1")).toBe(false);
  for (const path of [`x/team:u/s/${tenant}`, `x/user:u/s/s/${tenant}`, `x/user:u/s/${tenant}/s`]) {
    expect(await covers(path, "a_1")).toBe(false);
  }
});

both(
  "a changed kind gets a new version, and reports the keys that do not fit",
  async ({ api, tenant, namespace, set }) => {
    const name = tenant;
    const misfit = await set("bad", { port: 10 });
    await set("good", { port: 1 });
    const put = (schema) => api.call("kind/put", { name, namespace, schema });
    expect(await put({ type: "object" })).toMatchObject({ version: 1, changed: true, violationCount: 0 });
    expect(await put({ type: "object" })).toMatchObject({ version: 1, changed: false });
    const violations = [{ namespace, key: "bad", path: "/port" }];
    expect(await put(PORT)).toMatchObject({ version: 2, changed: true, violations, violationCount: 1 });
    expect(await api.call("kv/get", { namespace, key: "bad" })).toEqual(misfit);
    for (const schema of [{ type: "whole" }, { $ref: "http://127.0.0.1:1/schema" }, 5]) {
      await api.refused("invalid_request", "kind/put", { name, namespace, schema });
    }
    const kind = { name, namespace, keyPrefix: "", schema: PORT, skipUnchanged: false, version: 2 };
    expect(await api.call("kind/get", { name })).toEqual(kind);
    expect((await api.call("kind/list")).items).toContainEqual(kind);
    expect(await api.call("kind/delete", { name })).toEqual({ deleted: true });
    await api.refused("not_found", "kind/get", { name });
    expect((await set("bad", "anything")).version).toBe(2);
  },
);

both(
  "with skipUnchanged, writing what is there makes no version and no change",
  async ({ api, tenant, namespace, set }) => {
    await api.call("kind/put", { name: tenant, namespace, skipUnchanged: true });
    const first = await set(key, { a: 1, b: 2 });
    expect(await set(key, { b: 2, a: 1 })).toEqual(first);
    expect(await api.call("kv/patch", { namespace, key, value: { a: 1 } })).toEqual(first);
    await api.refused("cas_conflict", "kv/set", { namespace, key, value: first.value, cas: 0 });
    expect(await set(key, first.value, { ttlMs: 60_000 })).toMatchObject({ version: 2, seq: first.seq + 1 });
  },
);

both("kinds come in pages for a caller that asks for them", async ({ api, tenant, namespace }) => {
  const names = [1, 2, 3].map((at) => `zz-${tenant}-${at}`);
  for (const name of names) await api.call("kind/put", { name, namespace });
  const page = await api.call("kind/list", { start: names[0], limit: 2 });
  expect([page.items.map(({ name }) => name), page.hasMore, page.nextKey]).toEqual([names.slice(0, 2), true, names[2]]);
  expect((await api.call("kind/list")).items.slice(-3).map(({ name }) => name)).toEqual(names);
});

both("a star matches any part of a segment, and two match any segments", async ({ api, tenant }) => {
  const cases = {
    "*/cache-*": [
      ["cache-", "cache-eu"],
      ["cache", "xcache-eu", "cache-eu/x"],
    ],
    "a*b*a": [
      ["aba", "a-b-a"],
      ["ab", "aa"],
    ],
    "**/user:*": [
      ["user:u", "x/y/user:u"],
      ["user:", "user:u/x"],
    ],
  };
  for (const [pattern, [covered, others]] of Object.entries(cases)) {
    const lead = pattern.startsWith("*/") ? "x/" : "";
    await api.call("kind/put", { name: tenant, namespace: `tenant:${tenant}*/${pattern}`, schema: false });
    const write = (path) => ({ namespace: `tenant:${tenant}/${lead}${path}`, key, value: 1 });
    for (const path of covered) await api.refused("schema_violation", "kv/set", write(path));
    for (const path of others) await api.call("kv/set", write(path));
  }
});

once("under a kind no member may come twice, however it is spelled", async ({ api, rest, tenant, namespace }) => {
  const put = async (body) => (await rest.request("PUT", `/kv/${encodeURIComponent(namespace)}/k?raw=true`, body)).body;
  await put('{"a":1,"a":2}');
  for (const schema of [{ type: "object" }, undefined]) {
    const { violations } = await api.call("kind/put", { name: tenant, namespace, schema });
    expect(violations).toMatchObject([{ path: "/a" }]);
    expect((await put('{"ttl":"x","\\u0074tl":5}')).error).toMatchObject({ code: "schema_violation", path: "/ttl" });
    expect((await put('{"in":[0,{"a/":{},"b":"","a\\/":1}]}')).error.path).toBe("/in/1/a~1");
  }
  expect((await put('{"a":{"a":"\\"a\\":"},"b":[{"a":1},{"a":1}],"A":1}')).version).toBe(2);
});

both("formats are enforced only when that is asked for", async ({ api, tenant, namespace, set }) => {
  const kind = { name: tenant, namespace, schema: { format: "email" } };
  await api.call("kind/put", kind);
  await set(key, "nobody");
  expect(await api.call("kind/put", { ...kind, assertFormats: true })).toMatchObject({ version: 2, violationCount: 1 });
  expect((await api.call("kind/get", { name: tenant })).assertFormats).toBe(true);
  await api.refused("schema_violation", "kv/set", { namespace, key, value: "nobody" });
  await api.refused("invalid_request", "kind/put", { ...kind, schema: { format: "emial" }, assertFormats: true });
});

once("a kind that could not be enforced as it reads is refused", async ({ rest, tenant, namespace }) => {
  const bodies = [
    ['{"namespace":"tenant:*/**/a/**"}', "only one **"],
    [`{"namespace":"${namespace}","schema":{"required":["a"],"required":["b"]}}`, "#/required is a duplicate"],
  ];
  for (const [body, cause] of bodies)
    expect((await rest.request("PUT", `/kinds/${tenant}`, body)).body.error.message).toContain(cause);
});
