/** Has the leader propose the upkeep that the state machine finds due: expiry, trimming and purges. */
import type { Leader } from "../raft/leader.ts";
import type { RaftNode } from "./raft-node.ts";

const INTERVAL_MS = 50;

export function runChores(node: RaftNode): void {
  let sinceMs = 0;
  let busy = false;
  let doneAs: Leader | undefined;
  node.onTick.push((elapsedMs) => {
    const leader = node.raft.leading;
    sinceMs += elapsedMs;
    if (!leader || busy || node.appliedIndex < leader.noopIndex || (sinceMs < INTERVAL_MS && doneAs === leader)) return;
    [sinceMs, doneAs] = [0, leader];
    const commands = node.fsm.chores(node.logTime);
    if (commands.length === 0 || node.removed) return;
    busy = true;
    // Whatever fails is still due the next time.
    void Promise.allSettled(commands.map((command) => node.propose(command, { forward: false, upkeep: true }))).then(
      () => {
        busy = false;
      },
    );
  });
}
