/** The routes, params and results of the server's operations. */

type Entry = {
  namespace: string;
  key: string;
  value: unknown;
  version: number;
  seq: number;
  updatedBy: string;
  updatedAt: number;
  expiresAt: number | null;
  lease?: string;
  sources?: string[];
};
type Change = {
  seq: number;
  op: "set" | "delete" | "expire";
  namespace: string;
  key: string;
  value: unknown;
  version: number;
  actor: string;
  timestamp: number;
  expiresAt: number | null;
};
type Lease = { id: string; tenant: string; ttlMs: number; expiresAt: number };
type Kind = {
  name: string;
  namespace: string;
  keyPrefix: string;
  schema: unknown;
  skipUnchanged: boolean;
  version: number;
};
type Token = {
  id: string;
  tenant: string;
  user: string | null;
  access: "read" | "write";
  label: string | null;
  createdAt: number;
  expiresAt: number | null;
};
type Tenant = {
  id: string;
  maxKeys: number | null;
  maxBytes: number | null;
  maxWritesPerSecond: number | null;
  usage: { keys: number; bytes: number };
};
type ClusterStatus = {
  nodeId: string;
  clusterId: string | null;
  role: "leader" | "follower" | "candidate";
  term: number;
  leader: { nodeId: string; address: string; publicUrl: string } | null;
  commitIndex: number;
  appliedIndex: number;
  firstLogIndex: number;
  snapshotIndex: number;
  seq: number;
  version: string;
  ready: boolean;
  reason?: string;
  members: {
    nodeId: string;
    address: string;
    publicUrl: string;
    voter: boolean;
    state?: "joining" | "alive" | "suspect" | "dead";
    lag?: number;
    lastContactMs?: number | null;
  }[];
};

export interface Operations {
  "kv/get": {
    params: { namespace: string; key: string; consistency?: "linearizable" | "local"; minSeq?: number };
    result: Entry;
  };
  "kv/list": {
    params: {
      namespace: string;
      prefix?: string;
      start?: string;
      end?: string;
      limit?: number;
      keysOnly?: boolean;
      consistency?: "linearizable" | "local";
      minSeq?: number;
    };
    result: { items: Entry[]; hasMore: boolean; nextKey: string | null; seq: number };
  };
  "kv/mget": {
    params: { keys: { namespace: string; key: string }[]; consistency?: "linearizable" | "local"; minSeq?: number };
    result: { items: (Entry | null)[]; seq: number };
  };
  "kv/set": {
    params: {
      namespace: string;
      key: string;
      value: unknown;
      ttlMs?: number;
      expiresAt?: number | string;
      lease?: string;
      cas?: number;
      ifSeq?: number;
      actor?: string;
    };
    result: Entry;
  };
  "kv/delete": {
    params: { namespace: string; key?: string; prefix?: string; cas?: number; ifSeq?: number; actor?: string };
    result: { deleted: boolean | number; hasMore?: boolean; seq: number };
  };
  "kv/batch": {
    params: {
      operations: (
        | {
            op: "set";
            namespace: string;
            key: string;
            value: unknown;
            ttlMs?: number;
            expiresAt?: number | string;
            lease?: string;
            cas?: number;
            ifSeq?: number;
            actor?: string;
          }
        | { op: "delete" | "check"; namespace: string; key: string; cas?: number; ifSeq?: number; actor?: string }
        | { op: "patch"; namespace: string; key: string; value: unknown; cas?: number; ifSeq?: number; actor?: string }
        | { op: "increment"; namespace: string; key: string; by?: number; cas?: number; ifSeq?: number; actor?: string }
        | { op: "assert"; namespace: string; key: string; value: unknown; source: string }
        | { op: "retract"; namespace: string; key: string; source: string }
      )[];
      actor?: string;
    };
    result: { results: (Entry | { deleted: boolean; seq: number } | { ok: true })[]; seq: number };
  };
  "kv/patch": {
    params: { namespace: string; key: string; value: unknown; cas?: number; ifSeq?: number; actor?: string };
    result: Entry;
  };
  "kv/increment": {
    params: { namespace: string; key: string; by?: number; cas?: number; ifSeq?: number; actor?: string };
    result: Entry;
  };
  "kv/assert": {
    params: { namespace: string; key: string; value: unknown; source: string; actor?: string };
    result: Entry;
  };
  "kv/retract": {
    params: { namespace: string; key: string; source: string; actor?: string };
    result: { deleted: boolean; seq: number };
  };
  "kv/changes": {
    params: { after?: number; tenant?: string; namespace?: string; key?: string; limit?: number; wait?: number };
    result: { changes: Change[]; lastSeq: number; hasMore: boolean };
  };
  "kv/namespaces": {
    params: { tenant?: string; start?: string; limit?: number };
    result: { items: { namespace: string; keys: number }[]; hasMore: boolean; nextKey: string | null };
  };
  "config/get": {
    params: {
      scope: "user" | "tenant" | "session" | "project" | "device";
      tenantId?: string;
      userId?: string;
      sessionId?: string;
      projectId?: string;
      deviceId?: string;
      key: string;
      consistency?: "linearizable" | "local";
      minSeq?: number;
    };
    result: Entry;
  };
  "config/set": {
    params: {
      scope: "user" | "tenant" | "session" | "project" | "device";
      tenantId?: string;
      userId?: string;
      sessionId?: string;
      projectId?: string;
      deviceId?: string;
      key: string;
      value: unknown;
      ttlMs?: number;
      expiresAt?: number | string;
      lease?: string;
      cas?: number;
      ifSeq?: number;
      actor?: string;
    };
    result: Entry;
  };
  "config/delete": {
    params: {
      scope: "user" | "tenant" | "session" | "project" | "device";
      tenantId?: string;
      userId?: string;
      sessionId?: string;
      projectId?: string;
      deviceId?: string;
      key: string;
      cas?: number;
      ifSeq?: number;
      actor?: string;
    };
    result: { deleted: boolean; seq: number };
  };
  "config/list": {
    params: {
      scope: "user" | "tenant" | "session" | "project" | "device";
      tenantId?: string;
      userId?: string;
      sessionId?: string;
      projectId?: string;
      deviceId?: string;
      prefix?: string;
      start?: string;
      end?: string;
      limit?: number;
      keysOnly?: boolean;
      consistency?: "linearizable" | "local";
      minSeq?: number;
    };
    result: { items: Entry[]; hasMore: boolean; nextKey: string | null; seq: number };
  };
  "config/batch": {
    params: {
      scope: "user" | "tenant" | "session" | "project" | "device";
      tenantId?: string;
      userId?: string;
      sessionId?: string;
      projectId?: string;
      deviceId?: string;
      operations: (
        | {
            op: "set";
            key: string;
            value: unknown;
            ttlMs?: number;
            expiresAt?: number | string;
            lease?: string;
            cas?: number;
            ifSeq?: number;
            actor?: string;
          }
        | { op: "delete" | "check"; key: string; cas?: number; ifSeq?: number; actor?: string }
        | { op: "patch"; key: string; value: unknown; cas?: number; ifSeq?: number; actor?: string }
        | { op: "increment"; key: string; by?: number; cas?: number; ifSeq?: number; actor?: string }
        | { op: "assert"; key: string; value: unknown; source: string }
        | { op: "retract"; key: string; source: string }
      )[];
      actor?: string;
    };
    result: { results: (Entry | { deleted: boolean; seq: number } | { ok: true })[]; seq: number };
  };
  "lease/grant": { params: { tenant?: string; ttlMs: number }; result: Lease };
  "lease/renew": { params: { id: string }; result: Lease };
  "lease/get": { params: { id: string }; result: Lease & { keys: { namespace: string; key: string }[] } };
  "lease/revoke": { params: { id: string }; result: { revoked: boolean; seq: number } };
  "timestamp/next": { params: { count?: number }; result: { first: string; count: number } };
  "kind/put": {
    params: { name: string; namespace: string; keyPrefix?: string; schema?: unknown; skipUnchanged?: boolean };
    result: Kind & {
      changed: boolean;
      violations: { namespace: string; key: string; path: string; message: string }[];
      violationCount: number;
    };
  };
  "kind/get": { params: { name: string }; result: Kind };
  "kind/list": { params: Record<string, never>; result: { items: Kind[] } };
  "kind/delete": { params: { name: string }; result: { deleted: boolean } };
  "token/create": {
    params: { tenant: string; user?: string; access: "read" | "write"; ttlMs?: number; label?: string };
    result: Token & { token: string };
  };
  "token/list": {
    params: { tenant?: string; start?: string; limit?: number };
    result: { items: Token[]; hasMore: boolean; nextKey: string | null };
  };
  "token/revoke": { params: { id: string }; result: { revoked: boolean } };
  "tenant/put": {
    params: { id: string; maxKeys?: number | null; maxBytes?: number | null; maxWritesPerSecond?: number | null };
    result: Tenant;
  };
  "tenant/get": { params: { id: string }; result: Tenant };
  "tenant/list": {
    params: { start?: string; limit?: number };
    result: { items: Tenant[]; hasMore: boolean; nextKey: string | null };
  };
  "cluster/status": { params: { from?: "leader" }; result: ClusterStatus };
  "cluster/join": { params: { nodeId: string; address: string }; result: ClusterStatus };
  "cluster/remove": { params: { nodeId: string }; result: ClusterStatus };
  "cluster/transfer": { params: { nodeId?: string }; result: ClusterStatus };
  "cluster/verify": {
    params: Record<string, never>;
    result: { ok: boolean; index: number; hashes: Record<string, string | null> };
  };
  "auth/whoami": {
    params: Record<string, never>;
    result: {
      type: "admin" | "agent" | "token";
      access: "read" | "write";
      tenant?: string;
      user?: string | null;
      tokenId?: string;
    };
  };
}

export const OPERATIONS: Record<
  keyof Operations,
  { effect: "read" | "write" | "control"; routes: { method: string; path: string }[] }
> = {
  "kv/get": { effect: "read", routes: [{ method: "GET", path: "/kv/{namespace}/{key}" }] },
  "kv/list": { effect: "read", routes: [{ method: "GET", path: "/kv/{namespace}" }] },
  "kv/mget": { effect: "read", routes: [{ method: "POST", path: "/mget" }] },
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
  "kv/changes": { effect: "read", routes: [{ method: "GET", path: "/changes" }] },
  "kv/namespaces": { effect: "read", routes: [{ method: "GET", path: "/namespaces" }] },
  "config/get": { effect: "read", routes: [{ method: "GET", path: "/config/{scope}/{key}" }] },
  "config/set": { effect: "write", routes: [{ method: "PUT", path: "/config/{scope}/{key}" }] },
  "config/delete": { effect: "write", routes: [{ method: "DELETE", path: "/config/{scope}/{key}" }] },
  "config/list": { effect: "read", routes: [{ method: "GET", path: "/config/{scope}" }] },
  "config/batch": { effect: "write", routes: [{ method: "POST", path: "/config/{scope}" }] },
  "lease/grant": { effect: "write", routes: [{ method: "POST", path: "/leases" }] },
  "lease/renew": { effect: "write", routes: [{ method: "POST", path: "/leases/{id}/renew" }] },
  "lease/get": { effect: "read", routes: [{ method: "GET", path: "/leases/{id}" }] },
  "lease/revoke": { effect: "write", routes: [{ method: "DELETE", path: "/leases/{id}" }] },
  "timestamp/next": { effect: "write", routes: [{ method: "POST", path: "/timestamps" }] },
  "kind/put": { effect: "write", routes: [{ method: "PUT", path: "/kinds/{name}" }] },
  "kind/get": { effect: "read", routes: [{ method: "GET", path: "/kinds/{name}" }] },
  "kind/list": { effect: "read", routes: [{ method: "GET", path: "/kinds" }] },
  "kind/delete": { effect: "write", routes: [{ method: "DELETE", path: "/kinds/{name}" }] },
  "token/create": { effect: "write", routes: [{ method: "POST", path: "/tokens" }] },
  "token/list": { effect: "read", routes: [{ method: "GET", path: "/tokens" }] },
  "token/revoke": { effect: "write", routes: [{ method: "DELETE", path: "/tokens/{id}" }] },
  "tenant/put": { effect: "write", routes: [{ method: "PUT", path: "/tenants/{id}" }] },
  "tenant/get": { effect: "read", routes: [{ method: "GET", path: "/tenants/{id}" }] },
  "tenant/list": { effect: "read", routes: [{ method: "GET", path: "/tenants" }] },
  "cluster/status": { effect: "read", routes: [{ method: "GET", path: "/cluster/status" }] },
  "cluster/join": { effect: "control", routes: [{ method: "POST", path: "/cluster/join" }] },
  "cluster/remove": { effect: "control", routes: [{ method: "POST", path: "/cluster/remove" }] },
  "cluster/transfer": { effect: "control", routes: [{ method: "POST", path: "/cluster/transfer" }] },
  "cluster/verify": { effect: "read", routes: [{ method: "GET", path: "/cluster/verify" }] },
  "auth/whoami": { effect: "read", routes: [{ method: "GET", path: "/whoami" }] },
};
