/** Has the leader propose the upkeep that the state machine finds due: expiry, trimming and purges. */

import { MAX_SLICES } from "../../fsm/command.ts";
import type { Leader } from "../../raft/leader.ts";
import type { RaftNode } from "../raft-node.ts";

const INTERVAL_MS = 50;
/** A round has this many slices of expiry, and one more for each so many bytes written since the last, to keep up. */
const PACE = { slices: 2, bytesPerSlice: 4096 };

type Needs = Pick<RaftNode, "raft" | "fsm" | "mayPropose" | "logTime" | "propose">;

export class Chores {
  readonly #node: Needs;
  #sinceMs = 0;
  #busy = false;
  #logBytes = 0;
  /** The leadership under which it last looked. A new leader looks at once. */
  #lookedAs: Leader | undefined;

  constructor(node: Needs) {
    this.#node = node;
  }

  readonly tick = (elapsedMs: number): void => {
    const node = this.#node;
    const leader = node.raft.leading;
    this.#sinceMs += elapsedMs;
    if (!node.mayPropose || this.#busy || (this.#sinceMs < INTERVAL_MS && this.#lookedAs === leader)) return;
    [this.#sinceMs, this.#lookedAs] = [0, leader];
    const { logBytes } = node.fsm.store.applied;
    const slices = Math.min(MAX_SLICES, PACE.slices + Math.floor((logBytes - this.#logBytes) / PACE.bytesPerSlice));
    const pace = { slices, isBehind: false };
    this.#logBytes = logBytes;
    const commands = node.fsm.chores(node.logTime ?? node.raft.log.lastTime, pace);
    if (pace.isBehind) this.#sinceMs = INTERVAL_MS;
    if (commands.length === 0) return;
    this.#busy = true;
    const proposals = commands.map((command) => node.propose(command, { forward: false, upkeep: true }));
    // Whatever fails is still due the next time.
    void Promise.allSettled(proposals).then(() => {
      this.#busy = false;
    });
  };
}
