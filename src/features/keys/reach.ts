/** How far back a caller may read, and what it is told beyond that. */
import type { Call, ReadOptions } from "../../api/call.ts";
import { ApiError } from "../../errors.ts";
import type { History } from "../../fsm/history/history.ts";

/** A seq that this node has yet to reach may be from one further ahead, so it catches up before it refuses that. */
export function freshnessFor(seq: number | undefined, asked: ReadOptions, history: History): ReadOptions {
  return (seq ?? 0) > history.seq ? { minSeq: asked.minSeq } : asked;
}

/** Use it only once the node has caught up, or it would refuse a good seq that came from a node further ahead. */
export class Reach {
  /** The caller may read the changes after this seq, and the keys as they were at it. */
  readonly floor: number;
  readonly #history: History;
  /** The floor, were it not for the upgrade. */
  readonly #keptFloor: number;
  /** The floor, were it not for an earlier tenant with the caller's id. */
  readonly #sharedFloor: number;

  /** A caller that `needsPast` needs what each change replaced. */
  constructor(history: History, { credential }: Pick<Call, "credential">, needsPast: boolean) {
    this.#history = history;
    this.#keptFloor = credential.type === "token" ? history.floorOf(credential.tenant) : history.floor;
    this.#sharedFloor = needsPast ? history.pastFloor : history.floor;
    this.floor = Math.max(this.#keptFloor, this.#sharedFloor);
  }

  /** Where reading from a cursor begins. */
  resumeFrom(after: number): number {
    // A reader that starts from nothing misses nothing of a deleted tenant, since that left nothing.
    if (after === 0 && this.#sharedFloor === 0) return this.floor;
    const gone = `The changes after ${after} are no longer kept; the oldest is ${this.floor + 1}.`;
    this.#require(after, gone, "Start again from a list or a snapshot.");
    return after;
  }

  requireMoment(seq: number): void {
    const gone = `The keys as they were at seq ${seq} are no longer kept; the earliest seq is ${this.floor}.`;
    this.#require(seq, gone, "Read the present, or another seq.");
  }

  /** The latest seq at a steady time. */
  seqAt(time: number): number {
    const seq = this.#history.seqAt(time);
    if (seq > this.#history.floor || seq === 0) return seq;
    const message = "History no longer reaches back to that time. Give a later one.";
    throw new ApiError("history_gone", message, { oldestSeq: this.floor + 1 });
  }

  #require(seq: number, gone: string, remedy: string): void {
    const latest = this.#history.seq;
    if (seq >= this.floor && seq <= latest) return;
    const details = { oldestSeq: this.floor + 1 };
    if (seq > latest) {
      const cause = `There has been no change ${seq}; the latest is ${latest}. That seq may be from another cluster.`;
      throw new ApiError("history_gone", `${cause} ${remedy}`, details);
    }
    if (seq < this.#keptFloor) throw new ApiError("history_gone", `${gone} ${remedy}`, details);
    const cause = `What a change replaced is kept only since every member was upgraded from 1.0.0: after seq ${this.floor}.`;
    throw new ApiError("history_gone", `${cause} ${remedy}`, { ...details, beforeUpgrade: true });
  }
}
