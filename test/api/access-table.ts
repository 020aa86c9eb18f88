/** Who may call each operation, and a walk through all of them with every kind of credential. */
import { expect } from "bun:test";
import { operations } from "../support/state.ts";
import { RestTransport, RpcTransport } from "../support/transports.ts";

/** For the suite whose `once` the walk is given. */
export const ACCESS_FLAGS = ["--agent-key", "agent-secret", "--api-key", "second-secret"];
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
export function expectations(tenant = "", lease = "") {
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

export function walkWithEveryCredential(once) {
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
}
