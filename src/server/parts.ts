/** What `main.ts` builds, and what the process that hosts it provides. */

import type { Switchboard } from "../features/feature.ts";
import type { FeatureSet } from "../features/feature-set.ts";
import type { Announcer } from "../node/announcer.ts";
import type { LeaderCalls } from "../node/membership/leader-calls.ts";
import type { Roster, Whereabouts } from "../node/membership/roster.ts";
import type { Logger } from "../node/ports.ts";
import type { Pulse } from "../node/pulse.ts";
import type { RaftNode } from "../node/raft-node.ts";
import type { Status } from "../node/status.ts";
import type { DateKeeper } from "../node/time/date-keeper.ts";
import type { Settings } from "../settings/settings.ts";
import type { FileDisk } from "../storage/file-disk.ts";
import type { KvStore } from "../storage/kv-store.ts";
import type { WatchHub } from "../watch/hub.ts";
import type { Listener } from "./listener.ts";
import type { Traffic } from "./traffic.ts";

/** One member of a cluster, without its port. The simulator runs the same. */
export interface Replica {
  node: RaftNode;
  features: FeatureSet;
  watches: WatchHub;
  routing: Switchboard;
  roster: Roster;
  announcer: Announcer;
  dateKeeper: DateKeeper;
  leaderCalls: LeaderCalls;
  pulse: Pulse;
  status(): Status;
  start(whereabouts: Whereabouts): void;
  /** Stops standing for election, and hands over leadership if there is anyone to take it. */
  leave(): Promise<void>;
  stop(): void;
}

/** What the process keeps while its node is built anew after damage. */
export interface Host {
  settings: Settings;
  logger: Logger;
  listener: Listener;
  traffic: Traffic;
  droppedLogLines(): number;
  repairs(): number;
}

export interface Stores {
  /** The data directory, with the log in `raft.db`, and the snapshots. */
  disk: FileDisk;
  /** `state.db`. */
  store: KvStore;
}

export interface RunningNode {
  /** Hands over leadership, finishes the requests in flight, and stops. */
  leave(): Promise<void>;
  /** Stops at once. Requests are then refused. */
  stop(cause?: unknown): void;
}

/** How the process gets a node. `onFailure` is told of whatever the node cannot safely go on from. */
export interface Assembly {
  openStores(dataDir: string, onFailure: (error: unknown) => void): Stores;
  serve(host: Host, stores: Stores, onFailure: (error: unknown) => void): Promise<RunningNode>;
}
