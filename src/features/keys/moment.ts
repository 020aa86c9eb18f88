/** The keys as a read would have found them just after one change. A key is as it is now, or as its next change found it. */
import type { Address, Change, Entry } from "../../fsm/changes.ts";
import type { History } from "../../fsm/history/history.ts";
import { compareText } from "../../namespace/grammar.ts";
import type { Keyspace, Range } from "./keyspace.ts";
import type { KeyParts } from "./parts.ts";

/** A key that was looked at, and its entry if it has one. */
export type Candidate = [key: string, entry: Entry | undefined];

/** It holds for one turn. `seq` is from the history's `pastFloor` to its latest. */
export class Moment {
  readonly seq: number;
  readonly #keys: Keyspace;
  readonly #history: History;
  /** The change with that seq, once it has been needed. */
  #then: Change | undefined;

  constructor({ keys, history }: Pick<KeyParts, "keys" | "history">, seq: number) {
    this.seq = seq;
    this.#keys = keys;
    this.#history = history;
  }

  get(address: Address): Entry | undefined {
    return this.#entryOf(address, this.#keys.stored(address));
  }

  /** In order: the keys that are stored now, and those that history knows to have gone. */
  *range(namespace: string, range: Range, keysOnly = false): Generator<Candidate> {
    const { prefix = "", start = "", end } = range;
    const marks = this.#history.chains.markedKeys(namespace, compareText(start, prefix) > 0 ? start : prefix, this.seq);
    const nextMarked = (): string | undefined => {
      const key = this.seq < this.#history.seq ? marks.next().value : undefined;
      return key?.startsWith(prefix) && (end === undefined || compareText(key, end) < 0) ? key : undefined;
    };
    let marked = nextMarked();
    for (const stored of this.#keys.range(namespace, range, keysOnly)) {
      for (; marked !== undefined && compareText(marked, stored.key) <= 0; marked = nextMarked()) {
        if (marked !== stored.key) yield [marked, this.#entryOf({ namespace, key: marked }, undefined)];
      }
      yield [stored.key, this.#entryOf(stored, stored)];
    }
    for (; marked !== undefined; marked = nextMarked()) {
      yield [marked, this.#entryOf({ namespace, key: marked }, undefined)];
    }
  }

  #entryOf(address: Address, stored: Entry | undefined): Entry | undefined {
    const next = this.#history.chains.firstChangeAfter(address, this.seq, stored?.seq);
    const entry = next ? next.previous : stored;
    return entry && entry.seq <= this.seq && !this.#hadEnded(entry, next) ? entry : undefined;
  }

  /** Whether the entry was past its deadline, and only waited to be removed. */
  #hadEnded(entry: Entry, next: Change | undefined): boolean {
    if ((entry.expiresAt ?? entry.lease) === null || this.seq <= this.#history.floor) return false;
    this.#then ??= this.#history.changeUpTo(this.seq);
    const then = this.#then;
    if (!then) return false;
    // The keys that one write removes go one by one, each at its own seq.
    if (next?.index === then.index) return false;
    if (entry.dated) return (entry.expiresAt as number) <= then.timestamp;
    return next
      ? (next.previousDeadline ?? Number.POSITIVE_INFINITY) <= then.time
      : !this.#keys.isLive(entry, then.time);
  }
}
