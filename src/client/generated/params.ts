/** What each operation takes. Written by scripts/generate-client.ts. */

export interface ParamsByName {
  "kv/get": {
    namespace: string;
    key: string;
    at?: number;
    consistency?: "linearizable" | "local" | "quorum";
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
    consistency?: "linearizable" | "local" | "quorum";
    minSeq?: number;
  };
  "kv/mget": {
    keys: { namespace: string; key: string }[];
    at?: number;
    tenant?: string;
    consistency?: "linearizable" | "local" | "quorum";
    minSeq?: number;
  };
  "kv/namespaces": {
    tenant?: string;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "kv/seq": { time?: number | string; tenant?: string; consistency?: "linearizable" | "local"; minSeq?: number };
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
    acks?: "one" | "quorum" | "all";
    raw?: boolean;
    format?: "json" | "bytes";
  };
  "kv/delete": {
    namespace: string;
    key?: string;
    actor?: string;
    cas?: number;
    ifSeq?: number;
    prefix?: string;
    acks?: "one" | "quorum" | "all";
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
    consistency?: "linearizable" | "local" | "quorum";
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
    consistency?: "linearizable" | "local" | "quorum";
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
    acks?: "one" | "quorum" | "all";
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
    acks?: "one" | "quorum" | "all";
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
    acks?: "one" | "quorum" | "all";
    scope?: "user" | "tenant" | "session" | "project" | "device";
    tenantId?: string;
    userId?: string;
    sessionId?: string;
    projectId?: string;
    deviceId?: string;
  };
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
      | {
          op: "append";
          namespace: string;
          name: string;
          records: { value: unknown; key?: string | null; headers?: { [name: string]: string } }[];
          ifLast?: number;
          actor?: string;
        }
      | {
          op: "send";
          namespace: string;
          name: string;
          messages: {
            value: unknown;
            key?: string | null;
            headers?: { [name: string]: string };
            delayMs?: number;
            priority?: number;
          }[];
          actor?: string;
        }
      | { op: "ack"; namespace: string; name: string; receipts: string[]; actor?: string }
      | {
          op: "record";
          namespace: string;
          name: string;
          points: { value: number; timestamp?: number | string | null; tags?: { [name: string]: string } }[];
          actor?: string;
        }
    )[];
    actor?: string;
    acks?: "one" | "quorum" | "all";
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
  "stream/put": {
    namespace: string;
    name: string;
    actor?: string;
    maxAgeMs?: number | null;
    maxRecords?: number | null;
    maxBytes?: number | null;
    capture?: { namespace: string; prefix?: string; snapshot?: boolean } | null;
  };
  "stream/get": { namespace: string; name: string; consistency?: "linearizable" | "local"; minSeq?: number };
  "stream/list": {
    namespace?: string;
    tenant?: string;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "stream/delete": { namespace: string; name: string; actor?: string };
  "stream/append": {
    namespace: string;
    name: string;
    records: { value: unknown; key?: string | null; headers?: { [name: string]: string } }[];
    ifLast?: number;
    actor?: string;
  };
  "stream/read": {
    namespace: string;
    name: string;
    after?: number;
    since?: number | string;
    limit?: number;
    wait?: number | string;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "stream/trim": { namespace: string; name: string; actor?: string; through: number };
  "queue/put": {
    namespace: string;
    name: string;
    actor?: string;
    visibilityMs?: number;
    maxAttempts?: number;
    backoffMs?: number;
    maxMessages?: number | null;
    source?: { stream: string; after?: number } | null;
  };
  "queue/get": { namespace: string; name: string; consistency?: "linearizable" | "local"; minSeq?: number };
  "queue/list": {
    namespace?: string;
    tenant?: string;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "queue/delete": { namespace: string; name: string; actor?: string };
  "queue/send": {
    namespace: string;
    name: string;
    messages: {
      value: unknown;
      key?: string | null;
      headers?: { [name: string]: string };
      delayMs?: number;
      priority?: number;
    }[];
    actor?: string;
  };
  "queue/receive": {
    namespace: string;
    name: string;
    actor?: string;
    count?: number;
    wait?: number | string;
    visibilityMs?: number;
  };
  "queue/ack": { namespace: string; name: string; receipts: string[]; actor?: string };
  "queue/nack": {
    namespace: string;
    name: string;
    receipts: string[];
    actor?: string;
    delayMs?: number;
    error?: string;
    dead?: boolean;
    unattempted?: boolean;
  };
  "queue/extend": { namespace: string; name: string; receipts: string[]; actor?: string; visibilityMs: number };
  "queue/peek": {
    namespace: string;
    name: string;
    state?: "ready" | "delayed" | "inFlight" | "dead";
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "queue/redrive": { namespace: string; name: string; actor?: string; ids?: number[] };
  "queue/purge": { namespace: string; name: string; actor?: string; state?: "ready" | "delayed" | "inFlight" | "dead" };
  "series/put": {
    namespace: string;
    name: string;
    actor?: string;
    maxAgeMs?: number | null;
    maxTagSets?: number | null;
  };
  "series/get": { namespace: string; name: string; consistency?: "linearizable" | "local"; minSeq?: number };
  "series/list": {
    namespace?: string;
    tenant?: string;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "series/delete": { namespace: string; name: string; actor?: string };
  "series/record": {
    namespace: string;
    name: string;
    actor?: string;
    points: { value: number; timestamp?: number | string | null; tags?: { [name: string]: string } }[];
  };
  "series/query": {
    namespace: string;
    name: string;
    from?: number | string;
    to?: number | string;
    tags?: { [name: string]: string };
    groupBy?: string[];
    stepMs?: number;
    aggregate?: "avg" | "min" | "max" | "sum" | "count" | "first" | "last";
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "mode/put": {
    namespace: string;
    mode: "strong" | "eventual";
    acks?: "one" | "quorum" | "all";
    trustTokensMs?: number;
    force?: boolean;
  };
  "mode/get": { namespace: string; consistency?: "linearizable" | "local"; minSeq?: number };
  "mode/list": {
    tenant?: string;
    start?: string;
    limit?: number;
    consistency?: "linearizable" | "local";
    minSeq?: number;
  };
  "timestamp/next": { count?: number };
  "shard/list": Record<string, never>;
  "shard/moves": { start?: string; limit?: number };
  "tenant/move": { id: string; shard: string };
  "shard/rebalance": { dryRun?: boolean };
  "shard/drain": { name: string; undo?: boolean };
  "shard/remove": { name: string; lost?: boolean };
  "shard/hold": { id: string; ttlMs: number; renews?: boolean };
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
