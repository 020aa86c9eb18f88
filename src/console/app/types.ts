/** The answers of the REST interface that the console reads. */

export interface Identity {
  type: "admin" | "agent" | "token";
  access: "read" | "write";
  tenant?: string;
  user?: string | null;
}

export interface Page<Item> {
  items: Item[];
  hasMore?: boolean;
  nextKey?: string | null;
}

export interface Entry {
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
}

export interface Change {
  seq: number;
  op: "set" | "delete" | "expire";
  namespace: string;
  key: string;
  value: unknown;
  version: number;
  actor: string;
  timestamp: number;
}

export interface ChangePage {
  changes: Change[];
  lastSeq: number;
  hasMore: boolean;
}

export interface Member {
  nodeId: string;
  address: string;
  voter: boolean;
  state?: "joining" | "alive" | "suspect" | "dead";
  lag?: number | null;
  lastContactMs?: number | null;
}

export interface Status {
  nodeId: string;
  clusterId: string | null;
  version: string;
  role: string;
  reason?: string;
  term: number;
  leader: { nodeId: string } | null;
  commitIndex: number;
  snapshotIndex: number;
  seq: number;
  members: Member[];
}

export interface Tenant {
  id: string;
  maxKeys: number | null;
  maxBytes: number | null;
  maxWritesPerSecond: number | null;
  usage: { keys: number; bytes: number };
}

export interface Token {
  id: string;
  tenant: string;
  user: string | null;
  access: "read" | "write";
  label: string | null;
  createdAt: number;
  expiresAt: number | null;
}

export interface Kind {
  name: string;
  namespace: string;
  keyPrefix: string;
  schema: unknown;
  skipUnchanged: boolean;
  version: number;
}

export interface Lease {
  id: string;
  tenant: string;
  ttlMs: number;
  expiresAt: number;
  keys: { namespace: string; key: string }[];
}
