/**
 * Makes reads linearizable: a read must see every write that was acknowledged before it arrived.
 *
 * The node asks the leader for its commit index. The leader answers only after a majority has replied to a heartbeat
 * sent after the question came, so no newer leader can have committed anything by then (dissertation 6.4). The read is
 * served once this node has applied that index. Reads share a question only if they arrived before it was first asked.
 * No clock takes part in this.
 */
import { ApiError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Raft } from "../raft/raft.ts";
import type { Clock } from "./ports.ts";

/** Reads that share one question to the leader. */
interface Round extends PromiseWithResolvers<void> {
  startedAt: number;
  readers: number;
  index: number;
}

const ASK_AGAIN_MS = 200;
/** An empty round this often keeps `freshAt` current. */
const PROBE_MS = 250;

export class ReadBarrier {
  /** This node has applied everything that was committed at this monotonic time. */
  freshAt = Number.NEGATIVE_INFINITY;
  readonly #raft: Raft;
  readonly #clock: Clock;
  #gathering: Round | undefined;
  #asking: Round | undefined;
  #confirmed: Round[] = [];
  #asked = { term: -1, at: 0 };
  #id: number;
  #readers = 0;

  /** `firstId` is random, so that an answer meant for this node's previous run confirms nothing. */
  constructor(raft: Raft, clock: Clock, firstId: number) {
    this.#raft = raft;
    this.#clock = clock;
    this.#id = firstId;
  }

  wait(): Promise<void> {
    if (this.#readers >= LIMITS.pendingReads)
      throw new ApiError("overloaded", "Too many reads are waiting. Slow down.");
    const round = this.#gather();
    round.readers++;
    this.#readers++;
    return round.promise;
  }

  probe(): void {
    // A round that an earlier leader confirmed may wait for an index that this log is far from. Do not wait for it.
    const idle = !this.#asking && (this.#confirmed.length === 0 || this.#asked.term !== this.#raft.term);
    if (idle && this.#clock.monotonic() - this.freshAt >= PROBE_MS) this.#gather();
  }

  /** Asks the leader about the waiting reads. Reads that arrive from now on need a question of their own. */
  ask(): void {
    const { leader, term } = this.#raft;
    if (leader === undefined) return;
    if (!this.#asking && this.#gathering) {
      [this.#asking, this.#gathering] = [this.#gathering, undefined];
      this.#asked.term = -1;
      this.#id++;
    }
    if (!this.#asking) return;
    const at = this.#clock.monotonic();
    if (this.#asked.term === term && at - this.#asked.at < ASK_AGAIN_MS) return;
    this.#asked = { term, at };
    this.#raft.read(this.#id);
  }

  /** Returns whether more reads are waiting to be asked about. */
  confirm(id: number, index: number): boolean {
    if (this.#asking && id === this.#id) {
      this.#asking.index = index;
      this.#confirmed.push(this.#asking);
      this.#asking = undefined;
    }
    return !this.#asking && this.#gathering !== undefined;
  }

  /** Serves the rounds whose index is applied, and all that began before them: the state is new enough for those too. */
  release(appliedIndex: number): void {
    if (this.#confirmed.length === 0) return;
    const served = this.#confirmed.findLastIndex((round) => round.index <= appliedIndex) + 1;
    for (const round of this.#confirmed.splice(0, served)) {
      this.freshAt = Math.max(this.freshAt, round.startedAt);
      this.#readers -= round.readers;
      round.resolve();
    }
  }

  fail(cause: string, startedBefore = Number.POSITIVE_INFINITY): void {
    const survives = (round: Round | undefined): boolean => {
      if (!round || round.startedAt >= startedBefore) return true;
      this.#readers -= round.readers;
      if (round.readers > 0)
        round.reject(new ApiError("unavailable", `${cause} Retry, or read with consistency=local.`));
      return false;
    };
    if (!survives(this.#gathering)) this.#gathering = undefined;
    if (!survives(this.#asking)) this.#asking = undefined;
    this.#confirmed = this.#confirmed.filter(survives);
  }

  #gather(): Round {
    this.#gathering ??= { ...Promise.withResolvers<void>(), startedAt: this.#clock.monotonic(), readers: 0, index: 0 };
    return this.#gathering;
  }
}
