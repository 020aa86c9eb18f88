/** Finds the longest time for which any node's event loop was held. */
import { join } from "node:path";
import type { LocalNode } from "../../test/support/local-cluster.ts";
import type { NodeTuning } from "./options.ts";

export function measuringHolds(tuning: NodeTuning): NodeTuning {
  return { ...tuning, runtimeFlags: [...tuning.runtimeFlags, "--preload", join(import.meta.dir, "holds-preload.ts")] };
}

/** `ownMs` leaves out the time in which other processes had the processors. Holds under 10 ms count as 0. */
export function longestHold(
  nodes: readonly Pick<LocalNode, "output">[],
  since: number,
): { wallMs: number; ownMs: number } {
  const longest = { wallMs: 0, ownMs: 0 };
  for (const [, at, wallMs, ownMs] of nodes.flatMap(({ output }) => [
    ...output.matchAll(/^held (\d+) (\S+) (\S+)$/gm),
  ])) {
    if (Number(at) - Number(wallMs) < since) continue;
    longest.wallMs = Math.max(longest.wallMs, Number(wallMs));
    longest.ownMs = Math.max(longest.ownMs, Number(ownMs));
  }
  return longest;
}
