/** The promises of eventual namespaces, held against what nodes took, what clients were told, and how it all ended. */
import type { Address, Change } from "../../src/fsm/changes.ts";

export type EventualViolation = "another-winner" | "eventual-write-lost" | "deleted-key-returns" | "quorum-read-misses";

/** A write that a node put in its outbox. A retry on another node is a second one with the same id. */
export interface Taken {
  id: string;
  stamp: string;
  basis: number;
  edits: (Address & { value?: string; ttlMs?: number })[];
  /** The incarnation and the node that took it, and how often that had been wiped. */
  holder: string;
  nodeId: string;
  wipes: number;
  at: number;
  /** Where the log has it. It is void if its namespace had closed. */
  folded?: { index: number; order: number; isVoid: boolean };
  /** The contract lets it be lost if only its own node had it. */
  mayBeLost?: boolean;
}

/** An acknowledgement. */
export interface Attempt {
  id: string;
  acks: string;
  holder: string;
  end: number;
}

export interface Read extends Address {
  /** Of the entry that it found. */
  stamp: string | undefined;
  isQuorum: boolean;
  holder: string;
  start: number;
  end: number;
}

export interface EventualHistory {
  taken: Taken[];
  attempts: Attempt[];
  reads: Read[];
  changes: Pick<Change, "namespace" | "key" | "op" | "index" | "actor">[];
  addresses: Address[];
  /** For each member, the id of the write whose value it holds for a key. */
  finals: { name: string; idOf(address: Address): string | undefined }[];
}

type Finding = { kind: EventualViolation; message: string };

const nameOf = ({ namespace, key }: Address): string => `${namespace} ${key}`;
const byStamp = (left: Taken, right: Taken): number => (left.stamp < right.stamp ? -1 : 1);

class Key {
  readonly address: Address;
  /** By stamp. */
  readonly writes: Taken[];

  constructor(address: Address, taken: Taken[]) {
    this.address = address;
    this.writes = taken.filter(({ edits }) => edits.some((edit) => nameOf(edit) === nameOf(address))).sort(byStamp);
  }

  /** Those that the log had to apply: not void, and the first with their id. */
  get ordered(): Taken[] {
    const counted = this.writes.filter(({ folded }) => folded && !folded.isVoid);
    const order = (write: Taken): number => write.folded?.order ?? 0;
    return counted.filter((write) => !counted.some((other) => other.id === write.id && order(other) < order(write)));
  }

  editOf({ edits }: Taken): Taken["edits"][number] {
    return edits.find((edit) => nameOf(edit) === nameOf(this.address)) as Taken["edits"][number];
  }

  /** Whether the key may be missing because of this write. */
  removes(write: Taken): boolean {
    const { value, ttlMs } = this.editOf(write);
    return value === undefined || ttlMs !== undefined;
  }

  /** Whether finding `stamp`, or nothing, at the moment `by` shows a write at least as new as `least`. */
  reaches(least: string, stamp: string | undefined, by = Number.POSITIVE_INFINITY): boolean {
    if (stamp !== undefined) return stamp >= least;
    return this.writes.some((write) => write.stamp >= least && write.at < by && this.removes(write));
  }

  /** Of a write that was taken more than once, any one may be the one that counts. */
  leastOf(id: string): Taken | undefined {
    return this.writes.find((write) => write.id === id);
  }

  mayLose({ id, acks }: Attempt): boolean {
    return acks === "one" && this.writes.some((write) => write.id === id && write.mayBeLost);
  }
}

function* returns(key: Key, { changes }: EventualHistory): Iterable<Finding> {
  const { ordered } = key;
  for (const change of changes.filter((each) => each.op === "set" && nameOf(each) === nameOf(key.address))) {
    const set = key.writes.findLast(({ id, folded }) => id === change.actor && folded?.index === change.index);
    const over = ordered.find(
      (other) => set && other.stamp > set.stamp && key.removes(other) && (other.folded?.index ?? 0) < change.index,
    );
    if (over)
      yield {
        kind: "deleted-key-returns",
        message: `${change.actor} came back at entry ${change.index}, after ${over.id}`,
      };
  }
}

function* winners(key: Key, { finals }: EventualHistory): Iterable<Finding> {
  const winner = key.ordered.at(-1);
  // A retry that comes after its request has been forgotten applies too.
  const rivals = key.writes.filter(
    (write) => write === winner || (write.folded?.isVoid === false && write.stamp > (winner?.stamp ?? "")),
  );
  const ids = finals.map(({ idOf }) => idOf(key.address));
  const isRight = (id: string | undefined): boolean =>
    id === undefined ? !winner || rivals.some((write) => key.removes(write)) : rivals.some((write) => write.id === id);
  if (new Set(ids).size > 1 || !isRight(ids[0]))
    yield {
      kind: "another-winner",
      message: `${nameOf(key.address)} ends as ${JSON.stringify(ids)}, but ${winner?.id} is newest`,
    };
}

function* losses(key: Key, { attempts, reads }: EventualHistory): Iterable<Finding> {
  const { ordered } = key;
  for (const attempt of attempts) {
    const write = key.leastOf(attempt.id);
    if (!write || key.mayLose(attempt)) continue;
    const what = `${attempt.id} (acks=${attempt.acks}, ${write.stamp}) to ${nameOf(key.address)}`;
    if (!ordered.some(({ id }) => id === attempt.id))
      yield { kind: "eventual-write-lost", message: `${what} was never applied` };
    for (const read of reads) {
      if (
        read.start < attempt.end ||
        nameOf(read) !== nameOf(key.address) ||
        key.reaches(write.stamp, read.stamp, read.end)
      )
        continue;
      const message = `${what} is missed by ${JSON.stringify(read)}`;
      if (read.isQuorum && attempt.acks !== "one") yield { kind: "quorum-read-misses", message };
      else if (read.holder === attempt.holder) yield { kind: "eventual-write-lost", message };
    }
  }
}

export function checkEventual(history: EventualHistory): Finding[] {
  const addresses = new Map(history.addresses.map((address) => [nameOf(address), address]));
  const keys = Array.from(addresses.values(), (address) => new Key(address, history.taken));
  return [returns, winners, losses].flatMap((check) => keys.flatMap((key) => [...check(key, history)]));
}
