/**
 * A run of log entries as one block of bytes, for peers and for the disk worker. Each entry is its index, term and time
 * (float64), its type (1 byte), the length of its data (uint32), and the data. Numbers are little-endian.
 */
import type { EntryType, LogEntry } from "./types.ts";

const HEADER_BYTES = 29;

/** The same run usually goes to each peer and then to the disk, or comes from the leader and goes to the disk. */
let latest: { entries: LogEntry[]; bytes: Uint8Array } | undefined;

/** The block may be shared, and must not be changed. */
export function packEntries(entries: LogEntry[]): Uint8Array {
  const known = latest?.entries;
  if (latest && known?.length === entries.length && entries.every((entry, at) => entry === known[at]))
    return latest.bytes;
  const size = entries.reduce((sum, entry) => sum + HEADER_BYTES + entry.data.length, 0);
  const bytes = Buffer.allocUnsafe(size);
  const view = new DataView(bytes.buffer, bytes.byteOffset, size);
  let at = 0;
  for (const { index, term, time, type, data } of entries) {
    view.setFloat64(at, index, true);
    view.setFloat64(at + 8, term, true);
    view.setFloat64(at + 16, time, true);
    view.setUint8(at + 24, type);
    view.setUint32(at + 25, data.length, true);
    bytes.set(data, at + HEADER_BYTES);
    at += HEADER_BYTES + data.length;
  }
  latest = { entries: [...entries], bytes };
  return bytes;
}

/** Throws a RangeError if the block is cut short. The entries share its memory, and their fields are not checked. */
export function unpackEntries(bytes: Uint8Array): LogEntry[] {
  const { buffer, byteOffset, length } = bytes;
  const view = new DataView(buffer, byteOffset, length);
  const entries: LogEntry[] = [];
  for (let at = 0; at < length; ) {
    const size = view.getUint32(at + 25, true);
    if (at + HEADER_BYTES + size > length) throw new RangeError("An entry is cut short");
    entries.push({
      index: view.getFloat64(at, true),
      term: view.getFloat64(at + 8, true),
      type: view.getUint8(at + 24) as EntryType,
      time: view.getFloat64(at + 16, true),
      data: new Uint8Array(buffer, byteOffset + at + HEADER_BYTES, size),
    });
    at += HEADER_BYTES + size;
  }
  latest = { entries: [...entries], bytes };
  return entries;
}
