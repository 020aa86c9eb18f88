/** The change log, indexed so that the state at any seq can be looked up. */
import { slotOf, toEntry } from "./model.ts";
import type { Address, Baseline, Change, Entry, State } from "./types.ts";

/** How many of a key's changes are at or below `seq`. */
function countThrough(changes: Change[], seq: number): number {
  let low = 0;
  let high = changes.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((changes[middle] as Change).seq <= seq) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Timeline {
  readonly firstSeq: number;
  readonly lastSeq: number;
  readonly #log: Change[];
  readonly #byKey: Map<string, Change[]>;

  /** `log` must count up by one from the baseline. */
  constructor(baseline: Baseline, log: Change[]) {
    this.firstSeq = baseline.seq;
    this.lastSeq = baseline.seq + log.length;
    this.#log = log;
    this.#byKey = Map.groupBy([...baseline.latest, ...log], slotOf);
  }

  at(seq: number): Change | undefined {
    return this.#log[seq - this.firstSeq - 1];
  }

  stateAt(seq: number): State {
    return {
      seq,
      latest: (address) => {
        const changes = this.#byKey.get(slotOf(address)) ?? [];
        return changes[countThrough(changes, seq) - 1];
      },
    };
  }

  latestAt(seq: number): Change[] {
    return [...this.#byKey.values()].flatMap((changes) => changes[countThrough(changes, seq) - 1] ?? []);
  }

  entriesAt(seq: number): Entry[] {
    return this.latestAt(seq)
      .filter((change) => change.op === "set")
      .map(toEntry);
  }

  /** Whether the store was ever in the state at `seq`. The middle of a batch is no such moment. */
  isMoment(seq: number): boolean {
    if (seq < this.firstSeq || seq > this.lastSeq) return false;
    const change = this.at(seq);
    return change === undefined || change.actor !== this.at(seq + 1)?.actor;
  }

  /** The first moment after `seq` at which one of the keys has changed. */
  nextMoment(addresses: Address[], seq: number): number | undefined {
    let next = Number.POSITIVE_INFINITY;
    for (const address of addresses) {
      const changes = this.#byKey.get(slotOf(address)) ?? [];
      next = Math.min(next, changes[countThrough(changes, seq)]?.seq ?? next);
    }
    if (next > this.lastSeq) return undefined;
    while (!this.isMoment(next)) next++;
    return next;
  }
}
