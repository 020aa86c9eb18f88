/** What a feature is: one folder with its tables, commands, chores and operations, and one line in `main.ts`. */
import type { Authenticator, TokenSource } from "../api/credentials.ts";
import type { Dispatcher } from "../api/dispatcher.ts";
import type { Rates } from "../api/fairness/rate-gate.ts";
import type { NodeQuotas } from "../api/node-call.ts";
import type { NodeControls } from "../api/node-controls.ts";
import type { BatchStep, Operation } from "../api/operation.ts";
import type { RedisService } from "../api/resp/service.ts";
import type { Errand, Routing } from "../api/routing.ts";
import type { Outpost, Resident, Site } from "../api/site.ts";
import type { Change } from "../fsm/changes.ts";
import type { Family } from "../fsm/command.ts";
import type { Fsm } from "../fsm/fsm.ts";
import type { WatchHub } from "../watch/hub.ts";
import type { EntrySource } from "../watch/snapshot-pager.ts";

/** What a feature builds on. */
export type Engine = Pick<
  Fsm,
  "store" | "history" | "calendar" | "requests" | "owners" | "dormancy" | "families" | "gate" | "tenantsOf"
>;

/** What the rest of the server asks of the features, without knowing which one answers. */
export interface Offers {
  /** For the snapshot that a watch may begin with. */
  entries: EntrySource;
  /** What is stored, for metrics and for describing a backup. */
  usage(): { keys: number; bytes: number };
  /** Undefined in a cluster that has no other shard. */
  shardName(): string | undefined;
  /** By quota, how many tenants are near it. */
  nearQuota(): Record<string, number>;
  tokens: TokenSource;
  rates: Rates;
  quotas: NodeQuotas;
  /** What the Redis port serves. */
  redis: RedisService | undefined;
  /** Makes the part that works between nodes. The tables are loaded by then. */
  reside(site: Site): Resident;
  /** Whether a node that is out of touch may still serve some of this tenant's namespaces to its tokens. */
  trustsTokens(tenant: string): boolean;
  /** Makes the part that works between shards. */
  route(outpost: Outpost, watches: WatchHub): Switchboard;
}

export interface Switchboard extends Routing {
  tick: (elapsedMs: number) => void;
  /** Begins to take calls from other shards. */
  serve(api: { dispatcher: Dispatcher; authenticator: Authenticator; errands: readonly Errand[] }): void;
  whyNotReady(): string | undefined;
  stop(): void;
}

/** Gives the parts of a feature that comes earlier in the list. */
export type Use = <Parts>(feature: Feature<Parts>) => Parts;

/** A metric of what a feature holds. Its samples are by the value of `label`, if it has one. */
export interface Gauge {
  name: string;
  help: string;
  label?: string;
  measure(): number | Record<string, number>;
}

interface Built<Parts> {
  parts: Parts;
  families: Family[];
  offers?: Partial<Offers>;
  gauges?: Gauge[];
  /** Told of each entry's changes, so that it can wake the calls that wait for them. It must not write. */
  onChanges?(changes: Change[]): void;
}

export interface Feature<Parts = unknown> {
  /** Makes the feature's parts for one replica. It must not read the tables, which are not loaded yet. */
  build(engine: Engine, use: Use): Built<Parts>;
  /** Each is handed the parts. */
  operations?: Operation<unknown, Parts>[];
  /** What it adds to the operations of a batch. */
  steps?: BatchStep[];
  /** Declares the batch, given the steps that all the features add. */
  batchOf?(steps: BatchStep[]): Operation<unknown, Parts>;
  /** Each is handed the node's controls instead. */
  nodeOperations?: Operation<unknown, NodeControls>[];
}
