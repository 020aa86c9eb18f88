/** Folders, gets in a batch, bytes, and bodies that are only the value. */
import { expect } from "bun:test";
import { API_KEY } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();
const pathOf = (namespace, rest) => `/kv/${encodeURIComponent(namespace)}/${rest}`;

both("folders count toward the limit, and page like keys, now and in the past", async ({ api, namespace, set }) => {
  const keys = ["app", "app/", "app/a", "app/db/", "app/db/x", "app/db/y/z", "app/db0", "app/e\u{10ffff}/1", "b/1"];
  for (const key of keys) await set(key, 1);
  const { seq } = await api.call("kv/list", { namespace });
  const walk = async (asked) => {
    const pages = [];
    for (let start = ""; start !== null; ) {
      const { items, folders, nextKey } = await api.call("kv/list", { namespace, start, limit: 2, ...asked });
      pages.push([items.map(({ key }) => key), folders]);
      start = nextKey;
    }
    return pages;
  };
  const expected = [
    [["app/", "app/a"], []],
    [["app/db0"], ["app/db/"]],
    [[], ["app/e\u{10ffff}/"]],
  ];
  expect(await walk({ prefix: "app/", delimiter: "/" })).toEqual(expected);
  expect(await walk({ prefix: "app/e", delimiter: "\u{10ffff}" })).toEqual([[[], ["app/e\u{10ffff}"]]]);
  await api.call("kv/delete", { namespace, prefix: "app/db/" });
  await set("app/new/1", 1);
  expect(await walk({ prefix: "app/", delimiter: "/", at: seq })).toEqual(expected);
  expect(await api.call("kv/list", { namespace })).not.toHaveProperty("folders");
});

both(
  "a get in a batch sees its own place, within the token's reach and a limit",
  async ({ api, connect, namespace, set, token }) => {
    const get = { op: "get", namespace, key: "k" };
    const operations = [get, { ...get, op: "set", value: [1] }, get, { ...get, op: "delete" }, get];
    const { results } = await api.call("kv/batch", { operations, requestId: namespace });
    expect(results).toEqual([null, expect.objectContaining({ value: [1] }), results[1], expect.anything(), null]);
    expect((await api.call("kv/batch", { operations, requestId: namespace })).results).toEqual(results);
    await set("k", "x".repeat(1_000_000));
    expect(await api.refused("too_large", "kv/batch", { operations: Array(5).fill(get) })).toMatchObject({ index: 4 });
    const user = await connect((await token({ user: "u" })).token);
    expect((await user.call("kv/batch", { operations: [get] })).results[0].key).toBe("k");
    await user.refused("forbidden", "kv/batch", { operations: [{ ...get, namespace: "tenant:other/settings" }] });
  },
);

once(
  "any bytes come back as they were, as nothing that a browser would sniff",
  async ({ node, rest, namespace, set }) => {
    const path = pathOf(namespace, "k?format=bytes");
    const read = async () => {
      const response = await fetch(`${node.url}/api/v1${path}`, { headers: { authorization: `Bearer ${API_KEY}` } });
      const { "content-type": type, "x-content-type-options": options } = response.headers.toJSON();
      expect([type, options]).toEqual(["application/octet-stream", "nosniff"]);
      return Buffer.from(await response.bytes());
    };
    for (const text of ["", "\ufeff<html>\0", '{"$bytes":"/w=="}', "12"]) {
      expect((await rest.request("PUT", path, Buffer.from(text))).body.value).toBe(text);
      expect(await read()).toEqual(Buffer.from(text));
    }
    const binary = Buffer.from([0xff, 0xfe, 0xed, 0xa0, 0x80]);
    const { body } = await rest.request("PUT", `${path}&ttlMs=60000&actor=me`, binary);
    expect(body).toMatchObject({
      value: { $bytes: binary.toBase64() },
      updatedBy: "me",
      expiresAt: expect.any(Number),
    });
    expect(await read()).toEqual(binary);
    for (const value of [[1], { $bytes: "not base64" }, { $bytes: "/w==", more: 1 }, "\ud800"]) {
      await set("k", value);
      expect(String(await read())).toBe(JSON.stringify(value));
    }
    expect((await rest.request("PUT", path, Buffer.alloc(800_000, 0xff))).status).toBe(413);
    expect((await rest.request("PUT", pathOf(namespace, "k?format=byte"), binary)).body.error.message).toContain(
      "format must be",
    );
  },
);

once("with raw, the body is the value and nothing else", async ({ rest, namespace }) => {
  const put = (body, query = "") => rest.request("PUT", pathOf(namespace, `k?raw=true${query}`), body);
  expect((await put(' {"value": 1.20, "cas": 9}\n', "&cas=0")).text).toContain('"value":{"value":1.20,"cas":9},');
  expect((await rest.request("PATCH", pathOf(namespace, "k?raw"), '{"cas": null}')).body.value).toEqual({ value: 1.2 });
  for (const body of ["", "dark", '1,"cas":1', "1 2"]) expect((await put(body)).status).toBe(400);
  expect((await put(`${"[".repeat(65)}${"]".repeat(65)}`)).status).toBe(413);
});

once("a merge patch is bare unless release 1.0.0 would have taken it", async ({ rest, namespace, set }) => {
  const patched = async (body, query = "") => {
    await set("k", { old: 1 });
    const headers = { "content-type": "application/merge-patch+json; charset=utf-8" };
    return (await rest.request("PATCH", pathOf(namespace, `k${query}`), body, headers)).body.value;
  };
  expect(await patched({ value: { a: 1 }, actor: "me" })).toEqual({ old: 1, a: 1 });
  expect(await patched({ value: 2 }, "?raw=true")).toEqual({ old: 1, value: 2 });
  for (const bare of [
    {},
    { a: 1 },
    { value: 2, unit: "s" },
    { value: 2, cas: "x" },
    { value: 2, raw: true },
    { value: 2, key: "k" },
  ])
    expect(await patched(bare)).toEqual({ old: 1, ...bare });
  expect(await patched([1])).toEqual([1]);
});

once("a whole number counts however it is spelled", async ({ api, rest, namespace }) => {
  const counted = async (stored) => {
    await rest.request("PUT", pathOf(namespace, "n?raw=true"), stored);
    return api.call("kv/increment", { namespace, key: "n" }).then(
      ({ value }) => value,
      () => "refused",
    );
  };
  const spellings = {
    "1e3": 1001,
    "1.50E+1": 16,
    "100e-2": 2,
    "-0e9": 1,
    "1e-1": "refused",
    "1.00000000000000000001": "refused",
    "1e16": "refused",
    '"1"': "refused",
  };
  for (const [stored, result] of Object.entries(spellings))
    expect([stored, await counted(stored)]).toEqual([stored, result]);
});
