/** What history is made of: a change, and the entry that it replaces. Watches carry the same two. */
export interface Address {
  namespace: string;
  key: string;
}

/** A key and what is stored under it. `value` and `sources` are JSON text. */
export interface Entry extends Address {
  value: string;
  version: number;
  seq: number;
  updatedBy: string;
  updatedAt: number;
  /** The date on which it ends. Unless it is `dated`, this moves when the cluster's date is corrected. */
  expiresAt: number | null;
  /** The writer gave a date and not a duration, so the entry ends on that date. */
  dated?: true;
  lease: string | null;
  sources: string | null;
  /** In an eventual namespace. Of two writes to a key, the one with the higher stamp stands. */
  stamp?: string;
  /** The log has yet to order it, so its version and seq are 0, and are shown as null. */
  pending?: true;
}

export interface Change extends Address {
  seq: number;
  /** Of the log entry. Changes that share it happened at one moment. */
  index: number;
  op: "set" | "delete" | "expire";
  tenant: string;
  value: string;
  version: number;
  actor: string;
  timestamp: number;
  /** The steady time that `timestamp` is the date of. */
  time: number;
  expiresAt: number | null;
  /** The entry that it replaced or removed. History lacks it up to its `pastFloor`. */
  previous: Entry | undefined;
  /** In steady time, when a removed entry or its lease had ended, or was to end. */
  previousDeadline: number | null;
}

/** About what the other fields of an entry take as JSON. */
const ENTRY_OVERHEAD_BYTES = 130;

export type Sized = Pick<Entry, "key" | "value" | "sources">;

/** The bytes that an entry counts for, in a quota or a limit. */
export function sizeOf({ key, value, sources }: Sized): number {
  return Buffer.byteLength(key) + Buffer.byteLength(value) + (sources === null ? 0 : Buffer.byteLength(sources));
}

/** Takes up to `limit` entries, stopping early at `maxBytes`, and tells which one comes next. */
export function takePage(entries: Iterable<Entry>, limit: number, maxBytes: number): { items: Entry[]; next?: Entry } {
  const items: Entry[] = [];
  let bytes = 0;
  for (const entry of entries) {
    bytes += sizeOf(entry) + entry.namespace.length + ENTRY_OVERHEAD_BYTES;
    if (items.length >= limit || (bytes > maxBytes && items.length > 0)) return { items, next: entry };
    items.push(entry);
  }
  return { items };
}
