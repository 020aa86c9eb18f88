/** The little that operators' operations may ask of the node itself, apart from its state. */

import type { Handler } from "../fsm/command.ts";
import type { LeaderCall } from "../node/messages.ts";
import type { RecentActivity } from "../node/pulse.ts";
import type { Status } from "../node/status.ts";
import type { Snapshot, SnapshotReader } from "../storage/disk.ts";

export interface NodeControls {
  status(): Status;
  activity(): RecentActivity;
  /** Whether every member can apply this command. */
  knows(handler: Pick<Handler, "since">): boolean;
  whyNotReady(): string | undefined;
  /** `forward` says whether a follower passes it on. It defaults to the node's setting for writes. */
  askLeader(call: LeaderCall, forward?: boolean): Promise<unknown>;
  /** Waits until the log has ordered the eventual writes that a majority has flushed. */
  settle(): Promise<void>;
  /** A snapshot of the state as it is now. The caller closes the reader. */
  backUp(): Promise<{ snapshot: Snapshot; reader: SnapshotReader }>;
  metricsText(): string;
  openApi(): object;
}
