/**
 * The rows of the log. A row is one entry, or a run of entries that were flushed together, packed into its data. A run
 * has the index, term and time of its last entry. An entry of membership is never in a run, so that an index finds it.
 */
import { packEntries, unpackEntries } from "../raft/packing.ts";
import { EntryType, type LogEntry } from "../raft/types.ts";
import { checksumEntry } from "./checksum.ts";

const RUN = 3;
/** Reading one entry reads all of its run. */
const RUN_BYTES = 256 * 1024;

export type LogRow = Omit<LogEntry, "type"> & { type: number; checksum: number };

/** The row that holds an entry, and those after it. */
export const ROWS_FROM = `SELECT idx AS "index", term, type, time, checksum, data FROM entries WHERE idx >= ? ORDER BY idx`;

export function rowsOf(entries: LogEntry[]): LogRow[] {
  const runs: LogEntry[][] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const entry of entries) {
    const size = entry.type === EntryType.config ? Number.POSITIVE_INFINITY : entry.data.length;
    if (bytes + size > RUN_BYTES) {
      runs.push([]);
      bytes = 0;
    }
    runs.at(-1)?.push(entry);
    bytes += size;
  }
  return runs.map((run) => {
    const { index, term, time, ...last } = run.at(-1) as LogEntry;
    const [type, data] = run.length === 1 ? [last.type, last.data] : [RUN, packEntries(run)];
    return { index, term, type, time, checksum: checksumEntry({ index, term, type, time, data }), data };
  });
}

/** Undefined if the row is damaged. */
export function entriesOf({ checksum, ...row }: LogRow): LogEntry[] | undefined {
  if (!(row.data instanceof Uint8Array) || checksumEntry(row) !== checksum) return undefined;
  return row.type === RUN ? unpackEntries(row.data) : [row as LogEntry];
}
