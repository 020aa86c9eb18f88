/** One way to call an operation over REST or JSON-RPC. Routes and codes are spelled out, so that a rename fails. */
import { expect } from "bun:test";
import type { Rest } from "./rest.ts";
import type { RpcSocket } from "./rpc-socket.ts";

export const ROUTES = {
  "kv/get": "GET /kv/{namespace}/{key}",
  "kv/list": "GET /kv/{namespace}",
  "kv/set": "PUT /kv/{namespace}/{key}",
  "kv/patch": "PATCH /kv/{namespace}/{key}",
  "kv/delete": "DELETE /kv/{namespace}/{key}",
  "kv/mget": "POST /mget",
  "kv/batch": "POST /batch",
  "kv/increment": "POST /increment",
  "kv/assert": "POST /assert",
  "kv/retract": "POST /retract",
  "kv/seq": "GET /seq",
  "kv/changes": "GET /changes",
  "kv/history": "GET /history/{namespace}/{key}",
  "kv/namespaces": "GET /namespaces",
  "config/get": "GET /config/{scope}/{key}",
  "config/list": "GET /config/{scope}",
  "config/set": "PUT /config/{scope}/{key}",
  "config/delete": "DELETE /config/{scope}/{key}",
  "config/batch": "POST /config/{scope}",
  "lease/grant": "POST /leases",
  "lease/renew": "POST /leases/{id}/renew",
  "lease/get": "GET /leases/{id}",
  "lease/list": "GET /leases",
  "lock/acquire": "POST /lock",
  "lock/wait": "GET /lock",
  "lock/release": "POST /unlock",
  "lock/get": "GET /locks/{namespace}/{key}",
  "lock/list": "GET /locks",
  "lease/revoke": "DELETE /leases/{id}",
  "stream/put": "PUT /streams/{namespace}/{name}",
  "stream/get": "GET /streams/{namespace}/{name}",
  "stream/list": "GET /streams/{namespace}",
  "stream/delete": "DELETE /streams/{namespace}/{name}",
  "stream/append": "POST /streams/{namespace}/{name}/append",
  "stream/read": "GET /streams/{namespace}/{name}/records",
  "stream/trim": "POST /streams/{namespace}/{name}/trim",
  "queue/put": "PUT /queues/{namespace}/{name}",
  "queue/get": "GET /queues/{namespace}/{name}",
  "queue/list": "GET /queues/{namespace}",
  "queue/delete": "DELETE /queues/{namespace}/{name}",
  "queue/send": "POST /queues/{namespace}/{name}/send",
  "queue/receive": "POST /queues/{namespace}/{name}/receive",
  "queue/ack": "POST /queues/{namespace}/{name}/ack",
  "queue/nack": "POST /queues/{namespace}/{name}/nack",
  "queue/extend": "POST /queues/{namespace}/{name}/extend",
  "queue/redrive": "POST /queues/{namespace}/{name}/redrive",
  "queue/purge": "POST /queues/{namespace}/{name}/purge",
  "queue/peek": "GET /queues/{namespace}/{name}/messages",
  "series/put": "PUT /series/{namespace}/{name}",
  "series/get": "GET /series/{namespace}/{name}",
  "series/list": "GET /series/{namespace}",
  "series/delete": "DELETE /series/{namespace}/{name}",
  "series/record": "POST /series/{namespace}/{name}/record",
  "series/query": "POST /series/{namespace}/{name}/query",
  "timestamp/next": "POST /timestamps",
  "mode/put": "PUT /modes/{namespace}",
  "mode/get": "GET /modes/{namespace}",
  "mode/list": "GET /modes",
  "kind/put": "PUT /kinds/{name}",
  "kind/get": "GET /kinds/{name}",
  "kind/list": "GET /kinds",
  "kind/delete": "DELETE /kinds/{name}",
  "auth/whoami": "GET /whoami",
  "token/create": "POST /tokens",
  "token/list": "GET /tokens",
  "token/revoke": "DELETE /tokens/{id}",
  "tenant/put": "PUT /tenants/{id}",
  "tenant/get": "GET /tenants/{id}",
  "tenant/delete": "DELETE /tenants/{id}",
  "tenant/list": "GET /tenants",
  "tenant/move": "POST /tenants/{id}/move",
  "shard/list": "GET /shards",
  "shard/moves": "GET /moves",
  "shard/hold": "PUT /moves/hold",
  "shard/rebalance": "POST /shards/rebalance",
  "shard/drain": "POST /shards/{name}/drain",
  "shard/remove": "DELETE /shards/{name}",
  "cluster/status": "GET /cluster/status",
  "cluster/activity": "GET /cluster/activity",
  "cluster/join": "POST /cluster/join",
  "cluster/remove": "POST /cluster/remove",
  "cluster/transfer": "POST /cluster/transfer",
  "cluster/verify": "GET /cluster/verify",
  "cluster/backup": "GET /backup",
  "node/health": "GET /health",
  "node/ready": "GET /ready",
  "node/openapi": "GET /openapi.json",
  "node/metrics": "GET /metrics",
};

const CODES = {
  invalid_request: [400, -32602],
  not_leader: [307, -32001],
  cas_conflict: [409, -32002],
  unauthorized: [401, -32003],
  not_found: [404, -32004],
  read_only: [403, -32005],
  forbidden: [403, -32006],
  unavailable: [503, -32007],
  outcome_unknown: [504, -32008],
  history_gone: [410, -32009],
  too_large: [413, -32010],
  overloaded: [429, -32011],
  quota_exceeded: [507, -32012],
  schema_violation: [422, -32013],
  conflict: [409, -32014],
};

export abstract class Transport {
  /** Gives `{text, result}`, or `{text, error}` with the error's code, message and details side by side. */
  abstract send(method: string, params?: object);

  async call(method: string, params?: object) {
    const { result, error } = await this.send(method, params);
    if (error) throw new Error(`${method} failed: ${JSON.stringify(error)}`);
    return result;
  }

  /** Expects the call to fail with `code`, and gives the error. */
  async refused(code: keyof typeof CODES, method: string, params?: object) {
    const { error, text } = await this.send(method, params);
    expect(error?.code, `${method} ${JSON.stringify(params)?.slice(0, 300)} gave ${text.slice(0, 300)}`).toBe(code);
    return error;
  }
}

export class RestTransport extends Transport {
  readonly #rest: Rest;

  constructor(rest: Rest) {
    super();
    this.#rest = rest;
  }

  async send(method: string, { requestId, forward, ...params } = {}) {
    const [verb, template] = ROUTES[method].split(" ");
    const path = template.replaceAll(/\/\{(\w+)\}/g, (_match, name) => {
      const value = params[name];
      delete params[name];
      return value === undefined ? "" : `/${encodeURIComponent(value)}`;
    });
    const hasBody = verb !== "GET" && verb !== "DELETE";
    const inQuery = Object.entries({ forward, ...(!hasBody && params) }).filter(([, value]) => value !== undefined);
    const target = inQuery.length > 0 ? `${path}?${new URLSearchParams(inQuery)}` : path;
    const sent = requestId === undefined ? {} : { "idempotency-key": requestId };
    const { status, headers, body, text } = await this.#rest.request(verb, target, hasBody ? params : undefined, sent);
    if (status === 200 || !body.error) return { result: body, text };
    expect(status, text).toBe(CODES[body.error.code]?.[0]);
    if (status === 429 || status === 503) expect(headers.get("retry-after")).toMatch(/^[1-9]\d*$/);
    return { error: body.error, text };
  }
}

export class RpcTransport extends Transport {
  readonly #socket: RpcSocket;

  constructor(socket: RpcSocket) {
    super();
    this.#socket = socket;
  }

  async send(method: string, params?: object) {
    const { result, error, text } = await this.#socket.request(method, params);
    if (!error) return { result, text };
    expect(error.code, text).toBe(CODES[error.data.code]?.[1]);
    return { error: { ...error.data, message: error.message }, text };
  }
}
