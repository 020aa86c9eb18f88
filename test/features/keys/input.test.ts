/** Names, limits and fields: what is accepted, and how the rest is refused. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();
const MIB = 1024 * 1024;

/** A string that takes `bytes` as JSON. */
const sized = (bytes) => "x".repeat(bytes - 2);
const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));

const callsWith = (address) => [
  ["kv/set", { ...address, value: 1 }],
  ["kv/get", address],
  ["kv/mget", { keys: [address] }],
  ["kv/patch", { ...address, value: 2 }],
  ["kv/increment", address],
  ["kv/assert", { ...address, value: 1, source: "s" }],
  ["kv/retract", { ...address, source: "s" }],
  ["kv/batch", { operations: [{ op: "set", ...address, value: 1 }] }],
  ["kv/changes", address],
  ["kv/delete", address],
];

both("every route accepts the same names, and keeps them as they are", async ({ api, tenant, namespace }) => {
  const keys = [
    "/a//b/",
    "%2F %25+",
    "?a=b&c#d",
    "...",
    "a\\..\\b",
    "__proto__",
    "\ufeff😀",
    "\ufeff".repeat(30),
    "\"'<",
    "é".repeat(512),
  ];
  const longest = `tenant:${tenant}/`.padEnd(512, "n");
  const namespaces = [`tenant:${tenant}/user:auth0|u1/preferences`, `tenant:${tenant} é%2F/*/#?+/...`, longest];
  const addresses = [
    ...keys.map((key) => ({ namespace, key })),
    ...namespaces.map((namespace) => ({ namespace, key: "k" })),
  ];
  for (const address of addresses) {
    const results = [];
    for (const [method, params] of callsWith(address)) results.push(await api.call(method, params));
    expect(results[1]).toMatchObject(address);
    expect(results[2].items).toEqual([results[1]]);
    expect(results.at(-2).changes).toMatchObject(Array(6).fill(address));
    expect(results.at(-1).deleted).toBe(true);
  }
});

both("every route refuses the same names", async ({ api, namespace }) => {
  const keys = ["", "a/./b", "a/..", "../a", "a\n", "\0", "\u007f", "\u0085", `${"é".repeat(512)}x`];
  const reserved = ["settings", "_system/a", "Tenant:a/b"];
  const malformed = ["tenant:/a", "tenant:a/", "tenant:a//b", "tenant:../a", "tenant:a/.", "tenant:a/b\t"];
  const namespaces = [...reserved, ...malformed, "tenant:a/".padEnd(513, "n")];
  const bad = [...keys.map((key) => ["key", { key }]), ...namespaces.map((namespace) => ["namespace", { namespace }])];
  for (const [field, address] of bad) {
    for (const [method, params] of callsWith({ namespace, key: "k", ...address })) {
      expect((await api.refused("invalid_request", method, params)).message).toContain(field);
    }
  }
  await api.refused("invalid_request", "kv/increment", { namespace, key: "\ud800" });
  await api.refused("invalid_request", "kv/set", { namespace: "tenant:a", key: "k", value: 1 });
  await api.refused("invalid_request", "kv/list", { namespace: "tenant:a" });
});

both("an unknown, missing or mistyped field is refused by name", async ({ api, namespace }) => {
  const address = { namespace, key: "k" };
  const cases = [
    ["kv/set", { ...address, value: 1, ttl: 5 }, '"ttl"'],
    ["kv/set", { ...address, valeu: 1 }, '"valeu"'],
    ["kv/set", { ...address, value: 1, ["__proto__"]: { cas: 1 } }, '"__proto__"'],
    ["kv/set", address, "value is required"],
    ["kv/set", { ...address, value: 1, cas: "1" }, "cas must be"],
    ["kv/set", { ...address, value: 1, actor: "a\u001b[2J" }, "actor"],
    ["kv/get", { ...address, consistency: "strong" }, "linearizable, local"],
    ["kv/get", { ...address, minseq: 1 }, '"minseq"'],
    ["kv/list", { namespace, limit: 1.5 }, "limit must be"],
    ["kv/list", { namespace, keysOnly: "maybe" }, "keysOnly must be"],
    ["kv/delete", { ...address, version: 1 }, '"version"'],
    ["kv/mget", { keys: [address, { ...address, value: 1 }] }, '"value" in keys[1]'],
    ["kv/batch", { operations: {} }, "operations must be"],
    ["kv/batch", { operations: [null] }, "operations[0]"],
  ];
  for (const [method, params, named] of cases) {
    expect((await api.refused("invalid_request", method, params)).message).toContain(named);
  }
  await api.refused("not_found", "kv/get", address);
});

both("a value may take 1 MiB and nest 64 deep", async ({ api, namespace, set }) => {
  const refusal = (method, value) => api.refused("too_large", method, { namespace, key: "k", value });
  expect((await set("k", sized(MIB))).value).toHaveLength(MIB - 2);
  for (const value of [sized(MIB + 1), "é".repeat(MIB / 2)]) {
    expect(await refusal("kv/set", value)).toMatchObject({ limit: MIB, message: expect.stringContaining(`${MIB}`) });
  }
  await set("k", { a: sized(MIB / 2) });
  expect((await refusal("kv/patch", { b: sized(MIB / 2) })).limit).toBe(MIB);
  expect((await set("k", nested(64))).value).toEqual(nested(64));
  await api.call("kv/batch", { operations: [{ op: "set", namespace, key: "k", value: nested(64) }] });
  expect((await refusal("kv/set", nested(65))).message).toContain("64");
});

both("a batch takes 1,000 operations, and an mget 1,000 keys", async ({ api, namespace }) => {
  const keys = (count) => Array(count).fill({ namespace, key: "k" });
  const operations = (count) => keys(count).map((address) => ({ op: "check", cas: 0, ...address }));
  expect((await api.call("kv/batch", { operations: operations(1000) })).results).toHaveLength(1000);
  expect((await api.call("kv/mget", { keys: keys(1000) })).items).toHaveLength(1000);
  expect((await api.refused("too_large", "kv/batch", { operations: operations(1001) })).limit).toBe(1000);
  expect((await api.refused("too_large", "kv/mget", { keys: keys(1001) })).limit).toBe(1000);
});

both("a page ends early at 4 MiB, and an mget is refused past 16 MiB", async ({ api, namespace, set }) => {
  for (const key of "abcde") await set(key, sized(MIB));
  const page = await api.call("kv/list", { namespace });
  expect([page.items.length, page.hasMore, page.nextKey]).toEqual([3, true, "d"]);
  const { changes, hasMore, lastSeq } = await api.call("kv/changes", { namespace });
  expect([changes.length, hasMore, lastSeq]).toEqual([3, true, changes[2].seq]);
  expect((await api.call("kv/list", { namespace, keysOnly: true })).items).toHaveLength(5);
  const keys = (count) => Array(count).fill({ namespace, key: "a" });
  expect((await api.call("kv/mget", { keys: keys(15) })).items).toHaveLength(15);
  await set("a", sized(MIB - 10));
  expect((await api.refused("too_large", "kv/mget", { keys: keys(16) })).limit).toBe(16 * MIB);
});

once("names count towards a page's 4 MiB as they are written in JSON", async ({ api, tenant, namespace }) => {
  const fill = async (batches, addressOf) => {
    for (let batch = 0; batch < batches; batch++) {
      const step = (_, at) => ({ op: "set", value: 1, ...addressOf(`${batch}-${at}`) });
      await api.call("kv/batch", { operations: Array.from({ length: 1000 }, step), actor: '"'.repeat(256) });
    }
  };
  await fill(2, (id) => ({ namespace, key: id.padEnd(1024, '"') }));
  await fill(5, (id) => ({ namespace: `tenant:${tenant}/${id}`.padEnd(512, '"'), key: "k" }));
  for (const [method, params] of Object.entries({ "kv/list": { namespace }, "kv/namespaces": { tenant } })) {
    const { text, result } = await api.send(method, { ...params, limit: 10_000 });
    expect(JSON.stringify(result.items).length, method).toBeWithin(4 * MIB - 4096, 4 * MIB + 2);
    expect(result.hasMore, text.slice(-200)).toBe(true);
  }
});
