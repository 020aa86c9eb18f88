/** The answers of the REST interface that the console reads. Only types are imported, so the browser loads no client. */
import type { ClusterStatus, Result } from "../../client/types.ts";

export type { ClusterStatus, Entry, Identity, Kind, Result, Tenant, Token } from "../../client/types.ts";

export interface Page<Item> {
  items: Item[];
  hasMore?: boolean;
  nextKey?: string | null;
}

export type ChangePage = Result<"kv/changes">;
export type Change = ChangePage["changes"][number];
export type Member = ClusterStatus["members"][number];
export type Lease = Result<"lease/get">;
export type StreamInfo = Result<"stream/get">;
export type QueueInfo = Result<"queue/get">;
export type SeriesInfo = Result<"series/get">;

/** What names a stream, queue or series. */
export interface Named {
  namespace: string;
  name: string;
}
