/** What each operation takes. Written by scripts/generate-client.ts. */

export interface ParamsByName {
  "kv/get": {
    namespace: string;
    key: string;
    at?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
    raw?: boolean;
    format?: "json" | "bytes";
  };
  "kv/list": {
    namespace: string;
    prefix?: string;
    start?: string;
    end?: string;
    delimiter?: string;
    limit?: number;
    keysOnly?: boolean;
    at?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "kv/mget": {
    keys: { namespace: string; key: string }[];
    at?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "kv/namespaces": {
    tenant?: string;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "kv/seq": { time?: number | string; consistency?: "linearizable" | "local"; minSeq?: number };
  "kv/changes": {
    after?: number;
    tenant?: string;
    namespace?: string;
    key?: string;
    limit?: number;
    wait?: number | string;
    previous?: boolean;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "kv/history": {
    namespace: string;
    key: string;
    before?: number;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "kv/set": {
    namespace: string;
    key: string;
    actor?: string;
    cas?: number;
    ifSeq?: number;
    value: unknown;
    ttlMs?: number;
    expiresAt?: number | string | null;
    lease?: string;
    raw?: boolean;
    format?: "json" | "bytes";
  };
  "kv/delete": { namespace: string; key?: string; actor?: string; cas?: number; ifSeq?: number; prefix?: string };
  "kv/batch": {
    operations: (
      | {
          op: "set";
          namespace: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
          value: unknown;
          ttlMs?: number;
          expiresAt?: number | string | null;
          lease?: string;
        }
      | { op: "delete"; namespace: string; key: string; actor?: string; cas?: number; ifSeq?: number }
      | { op: "check"; namespace: string; key: string; actor?: string; cas?: number; ifSeq?: number }
      | { op: "get"; namespace: string; key: string }
      | { op: "patch"; namespace: string; key: string; actor?: string; cas?: number; ifSeq?: number; value: unknown }
      | { op: "increment"; namespace: string; key: string; actor?: string; cas?: number; ifSeq?: number; by?: number }
      | {
          op: "assert";
          namespace: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
          value: unknown;
          source: string;
        }
      | { op: "retract"; namespace: string; key: string; actor?: string; cas?: number; ifSeq?: number; source: string }
    )[];
    actor?: string;
  };
  "kv/patch": {
    namespace: string;
    key: string;
    actor?: string;
    cas?: number;
    ifSeq?: number;
    value: unknown;
    raw?: boolean;
  };
  "kv/increment": { namespace: string; key: string; actor?: string; cas?: number; ifSeq?: number; by?: number };
  "kv/assert": {
    namespace: string;
    key: string;
    actor?: string;
    cas?: number;
    ifSeq?: number;
    value: unknown;
    source: string;
  };
  "kv/retract": { namespace: string; key: string; actor?: string; cas?: number; ifSeq?: number; source: string };
  "config/get": {
    scope: "user" | "tenant" | "session" | "project" | "device";
    tenantId?: string;
    userId?: string;
    sessionId?: string;
    projectId?: string;
    deviceId?: string;
    key: string;
    at?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
    raw?: boolean;
    format?: "json" | "bytes";
  };
  "config/list": {
    scope: "user" | "tenant" | "session" | "project" | "device";
    tenantId?: string;
    userId?: string;
    sessionId?: string;
    projectId?: string;
    deviceId?: string;
    prefix?: string;
    start?: string;
    end?: string;
    delimiter?: string;
    limit?: number;
    keysOnly?: boolean;
    at?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "config/set": {
    scope: "user" | "tenant" | "session" | "project" | "device";
    tenantId?: string;
    userId?: string;
    sessionId?: string;
    projectId?: string;
    deviceId?: string;
    key: string;
    actor?: string;
    cas?: number;
    ifSeq?: number;
    value: unknown;
    ttlMs?: number;
    expiresAt?: number | string | null;
    lease?: string;
    raw?: boolean;
    format?: "json" | "bytes";
  };
  "config/delete": {
    scope: "user" | "tenant" | "session" | "project" | "device";
    tenantId?: string;
    userId?: string;
    sessionId?: string;
    projectId?: string;
    deviceId?: string;
    key?: string;
    actor?: string;
    cas?: number;
    ifSeq?: number;
    prefix?: string;
  };
  "config/batch": {
    operations: (
      | {
          op: "set";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
          value: unknown;
          ttlMs?: number;
          expiresAt?: number | string | null;
          lease?: string;
        }
      | {
          op: "delete";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
        }
      | {
          op: "check";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
        }
      | {
          op: "get";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
        }
      | {
          op: "patch";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
          value: unknown;
        }
      | {
          op: "increment";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
          by?: number;
        }
      | {
          op: "assert";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
          value: unknown;
          source: string;
        }
      | {
          op: "retract";
          scope?: "user" | "tenant" | "session" | "project" | "device";
          tenantId?: string;
          userId?: string;
          sessionId?: string;
          projectId?: string;
          deviceId?: string;
          key: string;
          actor?: string;
          cas?: number;
          ifSeq?: number;
          source: string;
        }
    )[];
    actor?: string;
    scope?: "user" | "tenant" | "session" | "project" | "device";
    tenantId?: string;
    userId?: string;
    sessionId?: string;
    projectId?: string;
    deviceId?: string;
  };
  "kind/put": {
    name: string;
    namespace: string;
    keyPrefix?: string;
    schema?: unknown;
    skipUnchanged?: boolean;
    assertFormats?: boolean;
  };
  "kind/get": { name: string };
  "kind/list": { start?: string; limit?: number };
  "kind/delete": { name: string };
  "auth/whoami": Record<string, never>;
  "token/create": { tenant: string; user?: string; access: "read" | "write"; ttlMs?: number; label?: string };
  "token/list": { tenant?: string; start?: string; limit?: number };
  "token/revoke": { id: string };
  "tenant/put": {
    id: string;
    maxKeys?: number | null;
    maxBytes?: number | null;
    maxWritesPerSecond?: number | null;
    maxLeases?: number | null;
    maxSubscriptions?: number | null;
    maxConnections?: number | null;
  };
  "tenant/delete": { id: string };
  "tenant/get": { id: string; details?: boolean };
  "tenant/list": { start?: string; limit?: number; details?: boolean; nearQuota?: boolean };
  "lease/grant": { tenant?: string; ttlMs: number };
  "lease/renew": { id: string };
  "lease/get": { id: string; consistency?: "linearizable" | "local"; minSeq?: number };
  "lease/list": {
    tenant?: string;
    details?: boolean;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "lease/revoke": { id: string };
  "lock/acquire": {
    namespace: string;
    key: string;
    lease: string;
    value?: unknown;
    wait?: number | string;
    actor?: string;
  };
  "lock/wait": { namespace: string; key: string; lease: string; wait?: number | string };
  "lock/release": { namespace: string; key: string; lease: string; actor?: string };
  "lock/get": {
    namespace: string;
    key: string;
    line?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "lock/list": {
    tenant?: string;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "timestamp/next": { count?: number };
  "node/health": Record<string, never>;
  "node/ready": Record<string, never>;
  "node/openapi": Record<string, never>;
  "cluster/status": { from?: "self" | "leader" };
  "cluster/activity": Record<string, never>;
  "cluster/join": { nodeId: string; address: string };
  "cluster/remove": { nodeId: string };
  "cluster/transfer": { nodeId?: string };
  "cluster/verify": Record<string, never>;
}
