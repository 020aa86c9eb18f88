/** Carries out what operators ask of the node itself. */

import type { NodeControls } from "../api/node-controls.ts";
import { describeApi } from "../api/rest/openapi.ts";
import { ApiError } from "../errors.ts";
import type { Feature } from "../features/feature.ts";
import { operationsOf } from "../features/feature-set.ts";
import { whyNotReady } from "../node/status.ts";
import { clusterVersion } from "../raft/membership.ts";
import type { SnapshotStore } from "../storage/snapshot-store.ts";
import type { Metrics } from "./metrics.ts";
import type { Host, Replica } from "./parts.ts";

export function controlsOf(
  { settings }: Host,
  { node, leaderCalls, pulse, routing, status }: Replica,
  snapshots: Pick<SnapshotStore, "backup">,
  metrics: Metrics,
  features: readonly Feature[],
): NodeControls {
  let description: object | undefined;
  return {
    status,
    activity: () => pulse.recent(),
    knows: ({ since }) => clusterVersion(node.raft.log.config) >= since,
    whyNotReady: () => whyNotReady(node) ?? routing.whyNotReady(),
    askLeader: (call, forward = settings.forwardWrites) => leaderCalls.call(call, forward),
    settle: () => node.resident.settle(),
    async backUp() {
      // Most of the commit is spread over turns, so that little is left for this one.
      let isCommitted = false;
      node.commits.soon(() => {
        isCommitted = true;
      });
      node.wake();
      await node.conditions.until(() => isCommitted, settings.proposalTimeoutMs);
      node.guard(() => node.fsm.store.commit());
      if (node.appliedIndex === 0) throw new ApiError("unavailable", "This node holds nothing yet.");
      return snapshots.backup();
    },
    metricsText: () => metrics.text(),
    openApi: () => (description ??= describeApi(operationsOf(features))),
  };
}
