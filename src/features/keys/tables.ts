/** The shapes of the tables of keys and of their tombstones. */
import type { Address, Entry } from "../../fsm/changes.ts";
import type { TableShape } from "../../storage/table-sql.ts";

/** A key named `{name}/{its lease}` holds a place in the line of that name. Locks are made of these. */
export const IS_PLACE = "lease IS NOT NULL AND substr(key, -length(lease) - 1) = '/' || lease";
export const LINE = "substr(key, 1, length(key) - length(lease) - 1)";

/** `deadline` is a date if `dated` is 1, and otherwise steady time. */
export type KeyRow = Omit<Entry, "expiresAt" | "dated" | "stamp" | "pending"> & {
  deadline: number | null;
  dated: 1 | null;
  stamp: string | null;
};
export type Tombstone = Address & { version: number; seq: number; deletedAt: number };

export const KEYS: TableShape<KeyRow> = {
  name: "kv",
  columns: {
    namespace: "namespace TEXT NOT NULL",
    key: "key TEXT NOT NULL",
    version: "version INTEGER NOT NULL",
    seq: "seq INTEGER NOT NULL",
    updatedBy: "updated_by TEXT NOT NULL",
    updatedAt: "updated_at INTEGER NOT NULL",
    deadline: "expires_at INTEGER",
    dated: "dated INTEGER",
    lease: "lease TEXT",
    sources: "sources TEXT",
    stamp: "stamp TEXT",
    value: "value TEXT NOT NULL",
  },
  key: ["namespace", "key"],
  indexes: {
    expiry: "(dated, expires_at, seq) WHERE expires_at IS NOT NULL",
    lease: "(lease, namespace, key) WHERE lease IS NOT NULL",
    line: `(namespace, ${LINE}, seq) WHERE ${IS_PLACE}`,
    sources: "(namespace) WHERE sources IS NOT NULL",
  },
  keepsRecent: true,
  mayWait: (before, after) =>
    (before.deadline ?? before.lease ?? after.deadline ?? after.lease) === null &&
    (before.sources === null) === (after.sources === null),
};

export const TOMBSTONES: TableShape<Tombstone> = {
  name: "tombstones",
  columns: {
    namespace: "namespace TEXT NOT NULL",
    key: "key TEXT NOT NULL",
    version: "version INTEGER NOT NULL",
    seq: "seq INTEGER NOT NULL",
    deletedAt: "deleted_at INTEGER NOT NULL",
  },
  key: ["namespace", "key"],
  indexes: { age: "(deleted_at, seq)" },
};
