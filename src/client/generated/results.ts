/** What each operation gives. Written by scripts/generate-client.ts. */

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
  stamp?: string;
  pending?: true;
};

type ClusterStatus = {
  nodeId: string;
  clusterId: string | null;
  version: string;
  role: "leader" | "follower" | "candidate";
  term: number;
  leader: { nodeId: string; address: string; publicUrl: string } | null;
  ready: boolean;
  reason?: string;
  commitIndex: number;
  appliedIndex: number;
  firstLogIndex: number;
  snapshotIndex: number;
  seq: number;
  members: {
    nodeId: string;
    address: string;
    publicUrl: string;
    voter: boolean;
    state?: "joining" | "alive" | "suspect" | "dead";
    lag?: number;
    lastContactMs?: number;
    pendingWrites?: number;
    pendingAgeMs?: number;
  }[];
  warning?: string;
};

type Tenant = {
  id: string;
  maxKeys: number | null;
  maxBytes: number | null;
  maxWritesPerSecond: number | null;
  maxLeases: number | null;
  maxSubscriptions: number | null;
  maxConnections: number | null;
  usage: { keys: number; bytes: number };
  shard?: string;
  moving?: {
    from: string;
    to: string;
    phase: "waiting" | "copying" | "switching" | "undoing";
    copiedRows: number;
    reason?: string;
  };
  moveFailure?: string;
  load?: { writesPerSecond: number | null; leases: number; subscriptions: number; connections: number };
};

export interface ResultByName {
  "kv/get": Entry;
  "kv/list": {
    items: {
      namespace: string;
      key: string;
      value?: unknown;
      version: number;
      seq: number;
      updatedBy: string;
      updatedAt: number;
      expiresAt: number | null;
      lease?: string;
      sources?: string[];
      stamp?: string;
      pending?: true;
    }[];
    hasMore: boolean;
    nextKey: string | null;
    folders?: string[];
    seq: number;
    eventual?: true;
  };
  "kv/mget": { items: (Entry | null)[]; seq: number };
  "kv/namespaces": {
    items: { namespace: string; keys: number; mode?: "eventual" | "draining" }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "kv/seq": { seq: number };
  "kv/changes": {
    changes: {
      seq: number;
      op: "set" | "delete" | "expire";
      namespace: string;
      key: string;
      value: unknown;
      version: number;
      actor: string;
      timestamp: number;
      expiresAt: number | null;
      previous?: { value: unknown; version: number; seq: number } | null;
    }[];
    lastSeq: number;
    hasMore: boolean;
  };
  "kv/history": {
    changes: {
      seq: number;
      op: "set" | "delete" | "expire";
      namespace: string;
      key: string;
      value: unknown;
      version: number;
      actor: string;
      timestamp: number;
      expiresAt: number | null;
      previous?: { value: unknown; version: number; seq: number } | null;
    }[];
    hasMore: boolean;
  };
  "kv/set": Entry;
  "kv/delete":
    | { deleted: boolean; seq: number; stamp?: string; pending?: true }
    | { deleted: number; hasMore: boolean; seq: number; stamp?: string; pending?: true };
  "kv/patch": Entry;
  "kv/increment": Entry;
  "kv/assert": Entry;
  "kv/retract": { deleted: boolean; seq: number; stamp?: string; pending?: true };
  "config/get": Entry;
  "config/list": {
    items: {
      namespace: string;
      key: string;
      value?: unknown;
      version: number;
      seq: number;
      updatedBy: string;
      updatedAt: number;
      expiresAt: number | null;
      lease?: string;
      sources?: string[];
      stamp?: string;
      pending?: true;
    }[];
    hasMore: boolean;
    nextKey: string | null;
    folders?: string[];
    seq: number;
    eventual?: true;
  };
  "config/set": Entry;
  "config/delete":
    | { deleted: boolean; seq: number; stamp?: string; pending?: true }
    | { deleted: number; hasMore: boolean; seq: number; stamp?: string; pending?: true };
  "config/batch": {
    results: (Entry | { deleted: boolean; seq: number; stamp?: string; pending?: true } | { ok: true } | null)[];
    seq: number;
  };
  "kv/batch": {
    results: (
      | Entry
      | { deleted: boolean; seq: number; stamp?: string; pending?: true }
      | { ok: true }
      | { first: number; last: number }
      | { ids: number[] }
      | { done: number; stale: string[] }
      | { count: number }
      | null
    )[];
    seq: number;
  };
  "kind/put": {
    name: string;
    namespace: string;
    keyPrefix: string;
    schema: unknown;
    skipUnchanged: boolean;
    assertFormats?: true;
    version: number;
    changed: boolean;
    violations: { namespace: string; key: string; path: string; message: string }[];
    violationCount: number;
  };
  "kind/get": {
    name: string;
    namespace: string;
    keyPrefix: string;
    schema: unknown;
    skipUnchanged: boolean;
    assertFormats?: true;
    version: number;
  };
  "kind/list": {
    items: {
      name: string;
      namespace: string;
      keyPrefix: string;
      schema: unknown;
      skipUnchanged: boolean;
      assertFormats?: true;
      version: number;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "kind/delete": { deleted: boolean };
  "auth/whoami": {
    type: "admin" | "agent" | "token";
    access: "read" | "write";
    tenant?: string;
    user?: string;
    tokenId?: string;
  };
  "token/create": {
    id: string;
    tenant: string;
    user: string | null;
    access: "read" | "write";
    label: string | null;
    createdAt: number;
    expiresAt: number | null;
    token: string;
  };
  "token/list": {
    items: {
      id: string;
      tenant: string;
      user: string | null;
      access: "read" | "write";
      label: string | null;
      createdAt: number;
      expiresAt: number | null;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "token/revoke": { revoked: boolean };
  "tenant/put": Tenant;
  "tenant/delete": { deleted: number; hasMore: boolean };
  "tenant/get": Tenant;
  "tenant/list": { items: Tenant[]; hasMore: boolean; nextKey: string | null };
  "lease/grant": { id: string; tenant: string; ttlMs: number; expiresAt: number };
  "lease/renew": { id: string; tenant: string; ttlMs: number; expiresAt: number };
  "lease/get": {
    id: string;
    tenant: string;
    ttlMs: number;
    expiresAt: number;
    keys: { namespace: string; key: string }[];
  };
  "lease/list": {
    items: {
      id: string;
      tenant: string;
      ttlMs: number;
      expiresAt: number;
      user?: string | null;
      firstKeys?: { namespace: string; key: string }[];
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "lease/revoke": { revoked: boolean; seq: number };
  "lock/acquire": { held: boolean; token: number };
  "lock/wait": { held: boolean; token: number };
  "lock/release": { released: boolean };
  "lock/get": {
    holder: { lease: string; value: unknown; token: number } | null;
    waiting: number;
    line?: { lease: string; value: unknown; token: number; expiresAt: number }[];
  };
  "lock/list": {
    items: {
      namespace: string;
      key: string;
      holder: { lease: string; value: unknown; token: number; expiresAt: number };
      waiting: number;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "stream/put": {
    namespace: string;
    name: string;
    updatedBy: string;
    updatedAt: number;
    maxAgeMs: number | null;
    maxRecords: number | null;
    maxBytes: number | null;
    capture: { namespace: string; prefix?: string; snapshot?: boolean } | null;
    firstOffset: number;
    lastOffset: number;
    records: number;
    bytes: number;
    snapshotting?: boolean;
  };
  "stream/get": {
    namespace: string;
    name: string;
    updatedBy: string;
    updatedAt: number;
    maxAgeMs: number | null;
    maxRecords: number | null;
    maxBytes: number | null;
    capture: { namespace: string; prefix?: string; snapshot?: boolean } | null;
    firstOffset: number;
    lastOffset: number;
    records: number;
    bytes: number;
    snapshotting?: boolean;
  };
  "stream/list": {
    items: {
      namespace: string;
      name: string;
      updatedBy: string;
      updatedAt: number;
      maxAgeMs: number | null;
      maxRecords: number | null;
      maxBytes: number | null;
      capture: { namespace: string; prefix?: string; snapshot?: boolean } | null;
      firstOffset: number;
      lastOffset: number;
      records: number;
      bytes: number;
      snapshotting?: boolean;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "stream/delete": { deleted: boolean };
  "stream/append": { first: number; last: number };
  "stream/read": {
    records: {
      offset: number;
      value: unknown;
      key: string | null;
      headers: { [name: string]: string };
      timestamp: number;
    }[];
    lastOffset: number;
    hasMore: boolean;
  };
  "stream/trim": {
    namespace: string;
    name: string;
    updatedBy: string;
    updatedAt: number;
    maxAgeMs: number | null;
    maxRecords: number | null;
    maxBytes: number | null;
    capture: { namespace: string; prefix?: string; snapshot?: boolean } | null;
    firstOffset: number;
    lastOffset: number;
    records: number;
    bytes: number;
    snapshotting?: boolean;
  };
  "queue/put": {
    namespace: string;
    name: string;
    updatedBy: string;
    updatedAt: number;
    visibilityMs: number;
    maxAttempts: number;
    backoffMs: number;
    maxMessages: number | null;
    source: { stream: string; after?: number } | null;
    ready: number;
    delayed: number;
    inFlight: number;
    dead: number;
    oldestAgeMs: number;
    bytes: number;
  };
  "queue/get": {
    namespace: string;
    name: string;
    updatedBy: string;
    updatedAt: number;
    visibilityMs: number;
    maxAttempts: number;
    backoffMs: number;
    maxMessages: number | null;
    source: { stream: string; after?: number } | null;
    ready: number;
    delayed: number;
    inFlight: number;
    dead: number;
    oldestAgeMs: number;
    bytes: number;
  };
  "queue/list": {
    items: {
      namespace: string;
      name: string;
      updatedBy: string;
      updatedAt: number;
      visibilityMs: number;
      maxAttempts: number;
      backoffMs: number;
      maxMessages: number | null;
      source: { stream: string; after?: number } | null;
      ready: number;
      delayed: number;
      inFlight: number;
      dead: number;
      oldestAgeMs: number;
      bytes: number;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "queue/delete": { deleted: boolean };
  "queue/send": { ids: number[] };
  "queue/receive": {
    messages: {
      id: number;
      value: unknown;
      key: string | null;
      headers: { [name: string]: string };
      attempts: number;
      sentAt: number;
      redrives?: number;
      receipt: string;
    }[];
  };
  "queue/ack": { done: number; stale: string[] };
  "queue/nack": { done: number; stale: string[] };
  "queue/extend": { done: number; stale: string[] };
  "queue/peek": {
    items: {
      id: number;
      value: unknown;
      key: string | null;
      headers: { [name: string]: string };
      attempts: number;
      sentAt: number;
      redrives?: number;
      priority: number;
      until?: number;
      error?: string | null;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "queue/redrive": { count: number; hasMore: boolean };
  "queue/purge": { count: number; hasMore: boolean };
  "series/put": {
    namespace: string;
    name: string;
    updatedBy: string;
    updatedAt: number;
    maxAgeMs: number | null;
    maxTagSets: number;
    points: number;
    tagSets: number;
    bytes: number;
    from: number | null;
    to: number | null;
  };
  "series/get": {
    namespace: string;
    name: string;
    updatedBy: string;
    updatedAt: number;
    maxAgeMs: number | null;
    maxTagSets: number;
    points: number;
    tagSets: number;
    bytes: number;
    from: number | null;
    to: number | null;
  };
  "series/list": {
    items: {
      namespace: string;
      name: string;
      updatedBy: string;
      updatedAt: number;
      maxAgeMs: number | null;
      maxTagSets: number;
      points: number;
      tagSets: number;
      bytes: number;
      from: number | null;
      to: number | null;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "series/delete": { deleted: boolean };
  "series/record": { count: number };
  "series/query": { series: { tags: { [name: string]: string }; points: number[][] }[] };
  "mode/put": {
    namespace: string;
    mode: "strong" | "eventual" | "draining";
    acks: "one" | "quorum" | "all";
    trustTokensMs: number;
    warning?: string;
  };
  "mode/get": {
    namespace: string;
    mode: "strong" | "eventual" | "draining";
    acks: "one" | "quorum" | "all";
    trustTokensMs: number;
    warning?: string;
  };
  "mode/list": {
    items: {
      namespace: string;
      mode: "strong" | "eventual" | "draining";
      acks: "one" | "quorum" | "all";
      trustTokensMs: number;
      warning?: string;
    }[];
    hasMore: boolean;
    nextKey: string | null;
  };
  "timestamp/next": { first: string; count: number };
  "shard/list": {
    items: {
      name: string;
      nodes: { nodeId: string; address: string; publicUrl: string }[];
      state: "joining" | "active" | "draining" | "restoring" | "unreachable";
      tenants: number | null;
      bytes: number | null;
      writesPerSecond: number | null;
    }[];
  };
  "shard/moves": {
    items: {
      from: string;
      to: string;
      phase: "waiting" | "copying" | "switching" | "undoing";
      copiedRows: number;
      reason?: string;
      tenant: string;
    }[];
    hasMore: boolean;
    nextKey: string | null;
    count: number;
  };
  "tenant/move": Tenant;
  "shard/rebalance": { moves: { tenant: string; from: string; to: string; bytes: number; writesPerSecond: number }[] };
  "shard/drain": { moves: { tenant: string; from: string; to: string; bytes: number; writesPerSecond: number }[] };
  "shard/remove": { removed: boolean; lost?: boolean };
  "shard/hold": { switching: number };
  "node/health": { ok: true };
  "node/ready": { ok: boolean; reason?: string };
  "node/openapi": { openapi: string; [name: string]: unknown };
  "cluster/status": ClusterStatus;
  "cluster/activity": {
    stepMs: number;
    spanMs: number;
    readings: {
      nodeId: string;
      ageMs: number;
      requestsPerSecond: number;
      failuresPerSecond: number;
      latencyMs: number | null;
      flushMs: number | null;
      lags: { nodeId: string; lag: number }[];
    }[];
  };
  "cluster/join": ClusterStatus;
  "cluster/remove": ClusterStatus;
  "cluster/transfer": ClusterStatus;
  "cluster/verify": { ok: boolean; index: number; hashes: { [name: string]: string | null } };
}
