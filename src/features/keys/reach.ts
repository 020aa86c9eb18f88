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
  /** Where its tenant came from another shard, or 0. */
  readonly #arrivedAt: number;
  readonly #arrivalTime: number;
  /** A seq from here to the floor is as good as the floor, since the tenant had no change in between. */
  readonly #lowest: number;

  /** A caller that `needsPast` needs what each change replaced. It reads only about `tenants`, unless there are none. */
  constructor(history: History, { credential }: Pick<Call, "credential">, needsPast: boolean, tenants: string[]) {
    const arrivals = tenants.map((tenant) => history.arrivalOf(tenant));
    this.#history = history;
    this.#arrivedAt = Math.max(0, ...arrivals.map((arrival) => arrival?.seq ?? 0));
    this.#arrivalTime = Math.max(Number.NEGATIVE_INFINITY, ...arrivals.flatMap((arrival) => arrival?.time ?? []));
    const ownFloor = credential.type === "token" ? history.floorOf(credential.tenant) : history.floor;
    this.#keptFloor = Math.max(ownFloor, this.#arrivedAt);
    this.#sharedFloor = needsPast ? history.pastFloor : history.floor;
    this.floor = Math.max(this.#keptFloor, this.#sharedFloor);
    const quiet = arrivals.map((arrival) => arrival?.quietFrom ?? this.floor);
    this.#lowest = this.#hasJustArrived ? Math.max(...quiet) : this.floor;
  }

  /** Where reading from a cursor begins. */
  resumeFrom(after: number): number {
    // A reader that starts from nothing misses nothing of a deleted tenant, since that left nothing.
    if (after === 0 && this.#sharedFloor === 0 && !this.#hasJustArrived) return this.floor;
    const gone = `The changes after ${after} are no longer kept; the oldest is ${this.floor + 1}.`;
    this.#require(after, gone, "Start again from a list or a snapshot.");
    return Math.max(after, this.floor);
  }

  requireMoment(seq: number): void {
    const gone = `The keys as they were at seq ${seq} are no longer kept; the earliest seq is ${this.floor}.`;
    this.#require(seq, gone, "Read the present, or another seq.");
  }

  /** The latest seq at a steady time. */
  seqAt(time: number): number {
    const seq = this.#history.seqAt(time);
    const isKept = (seq > this.#history.floor || seq === 0) && time >= this.#arrivalTime;
    if (isKept) return Math.max(seq, this.#arrivedAt);
    const message = "History no longer reaches back to that time. Give a later one.";
    throw new ApiError("history_gone", message, { oldestSeq: this.floor + 1 });
  }

  /** Whether that is what sets the floor. */
  get #hasJustArrived(): boolean {
    return this.#arrivedAt > 0 && this.#arrivedAt === this.floor;
  }

  #require(seq: number, gone: string, remedy: string): void {
    const latest = this.#history.seq;
    if (seq >= this.#lowest && seq <= latest) return;
    const details = { oldestSeq: this.floor + 1 };
    if (seq > latest) {
      const cause = `There has been no change ${seq}; the latest is ${latest}. That seq may be from another cluster.`;
      throw new ApiError("history_gone", `${cause} ${remedy}`, details);
    }
    if (this.#hasJustArrived)
      throw new ApiError("history_gone", `${gone} The tenant has moved to another shard since. ${remedy}`, details);
    if (seq < this.#keptFloor) throw new ApiError("history_gone", `${gone} ${remedy}`, details);
    const cause = `What a change replaced is kept only since every member was upgraded from 1.0.0: after seq ${this.floor}.`;
    throw new ApiError("history_gone", `${cause} ${remedy}`, { ...details, beforeUpgrade: true });
  }
}
