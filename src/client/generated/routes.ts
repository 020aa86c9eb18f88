/** How each operation is reached. Written by scripts/generate-client.ts. */

interface Routing {
  /** A "write" takes a request id, and so can be sent again. A "control" changes the cluster, and is not: release 1.0.0 ignores its id. */
  effect: "read" | "write" | "control";
  routes: { method: string; path: string }[];
}

export const ROUTES: Record<string, Routing> = {
  "kv/get": { effect: "read", routes: [{ method: "GET", path: "/kv/{namespace}/{key}" }] },
  "kv/list": { effect: "read", routes: [{ method: "GET", path: "/kv/{namespace}" }] },
  "kv/mget": { effect: "read", routes: [{ method: "POST", path: "/mget" }] },
  "kv/namespaces": { effect: "read", routes: [{ method: "GET", path: "/namespaces" }] },
  "kv/seq": { effect: "read", routes: [{ method: "GET", path: "/seq" }] },
  "kv/changes": { effect: "read", routes: [{ method: "GET", path: "/changes" }] },
  "kv/history": { effect: "read", routes: [{ method: "GET", path: "/history/{namespace}/{key}" }] },
  "kv/set": { effect: "write", routes: [{ method: "PUT", path: "/kv/{namespace}/{key}" }] },
  "kv/delete": {
    effect: "write",
    routes: [
      { method: "DELETE", path: "/kv/{namespace}/{key}" },
      { method: "DELETE", path: "/kv/{namespace}" },
    ],
  },
  "kv/batch": { effect: "write", routes: [{ method: "POST", path: "/batch" }] },
  "kv/patch": { effect: "write", routes: [{ method: "PATCH", path: "/kv/{namespace}/{key}" }] },
  "kv/increment": { effect: "write", routes: [{ method: "POST", path: "/increment" }] },
  "kv/assert": { effect: "write", routes: [{ method: "POST", path: "/assert" }] },
  "kv/retract": { effect: "write", routes: [{ method: "POST", path: "/retract" }] },
  "config/get": { effect: "read", routes: [{ method: "GET", path: "/config/{scope}/{key}" }] },
  "config/list": { effect: "read", routes: [{ method: "GET", path: "/config/{scope}" }] },
  "config/set": { effect: "write", routes: [{ method: "PUT", path: "/config/{scope}/{key}" }] },
  "config/delete": {
    effect: "write",
    routes: [
      { method: "DELETE", path: "/config/{scope}/{key}" },
      { method: "DELETE", path: "/config/{scope}" },
    ],
  },
  "config/batch": { effect: "write", routes: [{ method: "POST", path: "/config/{scope}" }] },
  "kind/put": { effect: "write", routes: [{ method: "PUT", path: "/kinds/{name}" }] },
  "kind/get": { effect: "read", routes: [{ method: "GET", path: "/kinds/{name}" }] },
  "kind/list": { effect: "read", routes: [{ method: "GET", path: "/kinds" }] },
  "kind/delete": { effect: "write", routes: [{ method: "DELETE", path: "/kinds/{name}" }] },
  "auth/whoami": { effect: "read", routes: [{ method: "GET", path: "/whoami" }] },
  "token/create": { effect: "write", routes: [{ method: "POST", path: "/tokens" }] },
  "token/list": { effect: "read", routes: [{ method: "GET", path: "/tokens" }] },
  "token/revoke": { effect: "write", routes: [{ method: "DELETE", path: "/tokens/{id}" }] },
  "tenant/put": { effect: "write", routes: [{ method: "PUT", path: "/tenants/{id}" }] },
  "tenant/delete": { effect: "write", routes: [{ method: "DELETE", path: "/tenants/{id}" }] },
  "tenant/get": { effect: "read", routes: [{ method: "GET", path: "/tenants/{id}" }] },
  "tenant/list": { effect: "read", routes: [{ method: "GET", path: "/tenants" }] },
  "lease/grant": { effect: "write", routes: [{ method: "POST", path: "/leases" }] },
  "lease/renew": { effect: "write", routes: [{ method: "POST", path: "/leases/{id}/renew" }] },
  "lease/get": { effect: "read", routes: [{ method: "GET", path: "/leases/{id}" }] },
  "lease/list": { effect: "read", routes: [{ method: "GET", path: "/leases" }] },
  "lease/revoke": { effect: "write", routes: [{ method: "DELETE", path: "/leases/{id}" }] },
  "lock/acquire": { effect: "write", routes: [{ method: "POST", path: "/lock" }] },
  "lock/wait": { effect: "read", routes: [{ method: "GET", path: "/lock" }] },
  "lock/release": { effect: "write", routes: [{ method: "POST", path: "/unlock" }] },
  "lock/get": { effect: "read", routes: [{ method: "GET", path: "/locks/{namespace}/{key}" }] },
  "lock/list": { effect: "read", routes: [{ method: "GET", path: "/locks" }] },
  "timestamp/next": { effect: "write", routes: [{ method: "POST", path: "/timestamps" }] },
  "node/health": { effect: "read", routes: [{ method: "GET", path: "/health" }] },
  "node/ready": { effect: "read", routes: [{ method: "GET", path: "/ready" }] },
  "node/openapi": { effect: "read", routes: [{ method: "GET", path: "/openapi.json" }] },
  "cluster/status": { effect: "read", routes: [{ method: "GET", path: "/cluster/status" }] },
  "cluster/activity": { effect: "read", routes: [{ method: "GET", path: "/cluster/activity" }] },
  "cluster/join": { effect: "control", routes: [{ method: "POST", path: "/cluster/join" }] },
  "cluster/remove": { effect: "control", routes: [{ method: "POST", path: "/cluster/remove" }] },
  "cluster/transfer": { effect: "control", routes: [{ method: "POST", path: "/cluster/transfer" }] },
  "cluster/verify": { effect: "read", routes: [{ method: "GET", path: "/cluster/verify" }] },
};
