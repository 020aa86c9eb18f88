/** Every operation with every kind of credential, and what lists, feeds and errors give away. */
import { expect, test } from "bun:test";
import { operations } from "../support/state.ts";
import { suite } from "../support/suite.ts";
import { RestTransport, RpcTransport } from "../support/transports.ts";

const { both, once } = suite({ flags: ["--agent-key", "agent-secret", "--api-key", "second-secret"] });
const key = "k";

/** "user" owns the keys that the walk touches, "colleague" is another user, and "stranger" another tenant. */
const CREDENTIALS = [
  "nobody",
  "admin",
  "agent",
  "tenant",
  "tenantReader",
  "user",
  "userReader",
  "colleague",
  "stranger",
];
const [OK, RO, NO, UNKNOWN] = ["ok", "read_only", "forbidden", "unauthorized"];
const HIDDEN = "not_found";
const OUTCOMES = {
  public: [OK, OK, OK, OK, OK, OK, OK, OK, OK],
  monitor: [UNKNOWN, OK, OK, NO, NO, NO, NO, NO, NO],
  inspect: [UNKNOWN, OK, NO, NO, NO, NO, NO, NO, NO],
  manage: [UNKNOWN, OK, RO, NO, NO, NO, NO, NO, NO],
  anyReader: [UNKNOWN, OK, OK, OK, OK, OK, OK, OK, OK],
  anyWriter: [UNKNOWN, OK, RO, OK, RO, OK, RO, OK, OK],
  readTenant: [UNKNOWN, OK, OK, OK, OK, OK, OK, OK, NO],
  writeTenant: [UNKNOWN, OK, RO, OK, RO, OK, RO, OK, NO],
  read: [UNKNOWN, OK, OK, OK, OK, OK, OK, NO, NO],
  write: [UNKNOWN, OK, RO, OK, RO, OK, RO, NO, NO],
  readLease: [UNKNOWN, OK, OK, OK, OK, OK, OK, HIDDEN, HIDDEN],
  writeLease: [UNKNOWN, OK, RO, OK, RO, OK, RO, HIDDEN, HIDDEN],
};

/** For each operation: who may call it, params that name the user's things, and how it ends if allowed. */
function expectations(tenant = "", lease = "") {
  const namespace = `tenant:${tenant}/user:u/preferences`;
  const [address, place] = [
    { namespace, key },
    { scope: "user", tenantId: tenant, userId: "u" },
  ];
  const named = { namespace, name: "n" };
  const scratch = { namespace, key: "scratch" };
  return {
    "kv/get": ["read", address],
    "kv/list": ["read", { namespace }],
    "kv/mget": ["read", { keys: [address] }],
    "kv/seq": ["readTenant", { tenant }],
    "kv/changes": ["read", { namespace }],
    "kv/history": ["read", address],
    "kv/namespaces": ["readTenant", { tenant }],
    "kv/set": ["write", { ...address, value: 1 }],
    "kv/patch": ["write", { ...address, value: 1 }],
    "kv/increment": ["write", address],
    "kv/assert": ["write", { ...address, value: 1, source: "s" }],
    "kv/retract": ["write", { ...scratch, source: "s" }],
    "kv/delete": ["write", scratch],
    "kv/batch": ["write", { operations: [{ op: "delete", ...scratch }] }],
    "watch/subscribe": ["read", { namespace }],
    "watch/unsubscribe": ["read", { namespace }],
    "watch/sync": ["anyReader", { topic: "none" }, "not_found"],
    "config/get": ["read", { ...place, key }],
    "config/list": ["read", place],
    "config/set": ["write", { ...place, key, value: 1 }],
    "config/delete": ["write", { ...place, prefix: "scratch" }],
    "config/batch": ["write", { scope: "tenant", operations: [{ op: "delete", ...place, key: "scratch" }] }],
    "config/subscribe": ["read", place],
    "config/unsubscribe": ["read", place],
    "lease/grant": ["writeTenant", { tenant, ttlMs: 60_000 }],
    "lease/list": ["readTenant", { tenant }],
    "lock/acquire": ["write", { ...address, lease: "none" }, "not_found"],
    "lock/wait": ["read", { ...address, lease }, "not_found"],
    "lock/release": ["write", { ...address, lease }],
    "lock/get": ["read", address],
    "lock/list": ["readTenant", { tenant }],
    "lease/get": ["readLease", { id: lease }],
    "lease/renew": ["writeLease", { id: lease }],
    "lease/revoke": ["writeLease", { id: lease }],
    ...Object.fromEntries(
      ["stream", "queue", "series"].flatMap((noun) => [
        [`${noun}/put`, ["write", named]],
        [`${noun}/get`, ["read", named]],
        [`${noun}/list`, ["read", { namespace }]],
        [`${noun}/delete`, ["write", { namespace, name: "none" }]],
      ]),
    ),
    "stream/append": ["write", { ...named, records: [{ value: 1 }] }],
    "stream/read": ["read", named],
    "stream/trim": ["write", { ...named, through: 1 }],
    "stream/subscribe": ["read", named],
    "stream/unsubscribe": ["read", named],
    "queue/send": ["write", { ...named, messages: [{ value: 1 }] }],
    "queue/receive": ["write", named],
    "queue/ack": ["write", { ...named, receipts: ["none"] }],
    "queue/nack": ["write", { ...named, receipts: ["none"] }],
    "queue/extend": ["write", { ...named, receipts: ["none"], visibilityMs: 1 }],
    "queue/peek": ["read", named],
    "queue/redrive": ["write", named],
    "queue/purge": ["write", named],
    "series/record": ["write", { ...named, points: [{ value: 1 }] }],
    "series/query": ["read", named],
    "timestamp/next": ["anyWriter"],
    "auth/whoami": ["anyReader"],
    "mode/put": ["manage", { namespace, mode: "strong" }],
    "mode/get": ["read", { namespace }],
    "mode/list": ["readTenant", { tenant }],
    "kind/put": ["manage", { name: tenant, namespace }],
    "kind/get": ["inspect", { name: tenant }],
    "kind/list": ["inspect"],
    "kind/delete": ["manage", { name: "none" }],
    "token/create": ["manage", { tenant, access: "read" }],
    "token/list": ["inspect", { tenant }],
    "token/revoke": ["manage", { id: "none" }],
    "tenant/put": ["manage", { id: tenant }],
    "tenant/get": ["inspect", { id: tenant }],
    "tenant/delete": ["manage", { id: "none" }],
    "tenant/list": ["inspect"],
    "tenant/move": ["manage", { id: tenant, shard: "none" }, "not_found"],
    "shard/list": ["monitor"],
    "shard/moves": ["inspect"],
    "shard/hold": ["manage", { id: "h", ttlMs: 0 }],
    "shard/rebalance": ["manage", { dryRun: true }],
    "shard/drain": ["manage", { name: "none" }, "not_found"],
    "shard/remove": ["manage", { name: "none" }],
    "cluster/status": ["monitor"],
    "cluster/activity": ["monitor"],
    "cluster/join": ["manage", { nodeId: "n2", address: "no port" }, "invalid_request"],
    "cluster/remove": ["manage", { nodeId: "n1" }, "conflict"],
    "cluster/transfer": ["manage", { nodeId: "n1" }],
    "cluster/verify": ["inspect"],
    "cluster/backup": ["inspect"],
    "node/metrics": ["monitor"],
    "node/health": ["public"],
    "node/ready": ["public"],
    "node/openapi": ["public"],
  };
}

test("every operation says here who may call it", () => {
  expect(operations.map(({ name }) => name).sort()).toEqual(Object.keys(expectations()).sort());
});

for (const overRest of [true, false]) {
  once(`each credential can call what it should and no more (${overRest ? "REST" : "JSON-RPC"})`, async (fixture) => {
    const { tenant, token, restAs, socket } = fixture;
    const terms = [
      {},
      { access: "read" },
      { user: "u" },
      { user: "u", access: "read" },
      { user: "u2" },
      { tenant: `${tenant}2`, user: "u" },
    ];
    const tokens = await Promise.all(terms.map(async (each) => (await token(each)).token));
    const secrets = [null, "second-secret", "agent-secret", ...tokens];
    const owner = new RestTransport(restAs(secrets[CREDENTIALS.indexOf("user")]));
    await owner.call("config/set", { scope: "user", key, value: 1 });
    const offered = operations.filter((operation) => (overRest ? operation.routes.length > 0 : !operation.mediaType));
    for (const [column, secret] of secrets.entries()) {
      if (secret === null && !overRest) continue;
      const api = overRest ? new RestTransport(restAs(secret)) : new RpcTransport(await socket(secret));
      const table = expectations(tenant, (await owner.call("lease/grant", { ttlMs: 60_000 })).id);
      const [expected, actual] = [{}, {}];
      for (const { name } of offered) {
        const [row, params, allowed = OK] = table[name];
        expected[name] = OUTCOMES[row][column] === OK ? allowed : OUTCOMES[row][column];
        actual[name] = (await api.send(name, params)).error?.code ?? OK;
      }
      expect(actual, CREDENTIALS[column]).toEqual(expected);
    }
  });
}

const WRITABLE = ["projects/p", "sessions/s/inner", "user:u", "user:u/preferences"];
const BEYOND = ["other", "projects", "settings/inner", "settings2", "user:u-/a", "user:u2/preferences", "x/user:u"];

both(
  "a user reaches the user's own, sessions and projects, and reads settings",
  async ({ api, tenant, token, connect }) => {
    const user = await connect((await token({ user: "u" })).token);
    const own = (path) => `tenant:${tenant}/${path}`;
    const readable = [...WRITABLE, "settings"].sort().map(own);
    const hidden = [...BEYOND.map(own), `tenant:${tenant}2/user:u/preferences`, `tenant:${tenant}2/settings`];
    const operations = [...hidden, ...readable].map((namespace) => ({ op: "set", namespace, key, value: 1 }));
    await api.call("kv/batch", { operations });
    const namespacesOf = (items) => items.map(({ namespace }) => namespace);
    for (const filter of [{}, { tenant }, { key }, { namespace: `tenant:${tenant}` }]) {
      expect(namespacesOf((await user.call("kv/changes", filter)).changes)).toEqual(readable);
    }
    const pages = [];
    for (let start = ""; start !== null; start = pages.at(-1).nextKey)
      pages.push(await user.call("kv/namespaces", { start, limit: 1 }));
    expect(pages.map(({ items }) => namespacesOf(items))).toEqual(readable.map((namespace) => [namespace]));
    expect(pages.map(({ nextKey }) => nextKey)).toEqual([...readable.slice(1), null]);
    for (const namespace of WRITABLE.map(own)) await user.call("kv/increment", { namespace, key });
    await user.refused("forbidden", "kv/increment", { namespace: own("settings"), key });
    for (const namespace of hidden) {
      const present = await user.refused("forbidden", "kv/get", { namespace, key });
      expect(await user.refused("forbidden", "kv/get", { namespace, key: "absent" })).toEqual(present);
      await user.refused("forbidden", "kv/delete", { namespace, prefix: "" });
    }
  },
);

both(
  "one operation out of reach refuses the batch, and tells nothing of the key",
  async ({ api, tenant, namespace, token, connect, set }) => {
    const own = await connect((await token()).token);
    const foreign = { namespace: `tenant:${tenant}2/settings`, key };
    await set(key, "private", foreign);
    const operations = [
      { op: "set", namespace, key, value: 1 },
      { op: "check", ...foreign, cas: 9 },
    ];
    const error = await own.refused("forbidden", "kv/batch", { operations });
    expect(error).toEqual({ code: "forbidden", message: expect.any(String), index: 1 });
    await own.refused("forbidden", "kv/mget", { keys: [{ namespace, key }, foreign] });
    for (const filter of [{ tenant: `${tenant}2` }, { namespace: `tenant:${tenant}2` }])
      await own.refused("forbidden", "kv/changes", filter);
    expect((await own.call("kv/changes")).changes).toEqual([]);
    expect((await own.call("kv/namespaces")).items).toEqual([]);
    expect((await api.call("kv/list", { namespace })).items).toEqual([]);
  },
);

both(
  "a user uses only the user's leases, and sees only reachable keys on them",
  async ({ api, tenant, token, connect, set }) => {
    const user = await connect((await token({ user: "u" })).token);
    const address = { namespace: `tenant:${tenant}/projects/p`, key };
    const foreign = await api.call("lease/grant", { tenant, ttlMs: 60_000 });
    const attach = (lease) => user.refused("not_found", "kv/set", { ...address, value: 1, lease });
    expect(await attach(foreign.id)).toEqual(await attach("never-granted"));
    const { id } = await user.call("lease/grant", { ttlMs: 60_000 });
    await user.call("kv/set", { ...address, value: 1, lease: id });
    await set(key, 1, { namespace: `tenant:${tenant}/private`, lease: id });
    expect((await user.call("lease/get", { id })).keys).toEqual([address]);
    expect((await user.call("lease/list", { details: true })).items).toMatchObject([
      { id, user: "u", firstKeys: [address] },
    ]);
  },
);

once("a user cannot watch the whole tenant, and a tenant's token only its own", async ({ tenant, token, socket }) => {
  const watch = async (terms, namespace) =>
    (await (await socket((await token(terms)).token)).request("watch/subscribe", { namespace })).error?.data.code;
  expect(await watch({ user: "u" }, `tenant:${tenant}`)).toBe("forbidden");
  expect(await watch({}, `tenant:${tenant}2`)).toBe("forbidden");
  expect(await watch({ access: "read" }, `tenant:${tenant}`)).toBeUndefined();
});
