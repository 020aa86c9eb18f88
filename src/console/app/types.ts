/** The answers of the REST interface that the console reads. Only types are imported, so the browser loads no client. */
import type { ResultByName } from "../../client/generated/results.ts";

export interface Page<Item> {
  items: Item[];
  hasMore?: boolean;
  nextKey?: string | null;
}

export type Identity = ResultByName["auth/whoami"];
export type Entry = ResultByName["kv/get"];
export type ChangePage = ResultByName["kv/changes"];
export type Change = ChangePage["changes"][number];
export type Status = ResultByName["cluster/status"];
export type Member = Status["members"][number];
export type Tenant = ResultByName["tenant/get"];
export type Token = ResultByName["token/list"]["items"][number];
export type Kind = ResultByName["kind/get"];
export type Lease = ResultByName["lease/get"];
