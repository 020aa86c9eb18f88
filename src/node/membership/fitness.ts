/**
 * Decides whether this node may lead, and takes the leadership from it when it should not.
 *
 * A node whose state is wrong makes a poor leader, but its log is as good as ever, and may be the only one that can win
 * an election. So it stands when nobody else has won, and leads just long enough to copy its log to a successor.
 */
import type { Leader } from "../../raft/leader.ts";
import type { Raft } from "../../raft/raft.ts";

export interface Condition {
  /** Its disk has stopped answering. */
  stalled: boolean;
  diverged: boolean;
  /** It is shutting down, or was removed. */
  departing: boolean;
  /** The others have had their chance to win an election. */
  lastResort: boolean;
}

export class Fitness {
  readonly #raft: Raft;
  /** Successors that did not take over, perhaps because they are unfit too. */
  readonly #tried = new Set<string>();

  constructor(raft: Raft) {
    this.#raft = raft;
  }

  update({ stalled, diverged, departing, lastResort }: Condition): void {
    const raft = this.#raft;
    raft.eligible = !stalled && !departing && (!diverged || lastResort);
    if (stalled) raft.abdicate();
    else if (diverged && raft.leading && !raft.leading.transfer) this.#handOver(raft.leading);
  }

  #handOver(leader: Leader): void {
    const successor = leader.successor((id) => !this.#tried.has(id));
    if (successor === undefined) {
      this.#tried.clear();
      return;
    }
    this.#tried.add(successor);
    leader.transferTo(successor);
  }
}
