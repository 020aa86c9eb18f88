/**
 * Reads a topic's entries as of one seq, a page at a time, while writes go on. When a write replaces an entry that has
 * not been sent yet, the old entry is taken from that change. So no transaction stays open, and nothing is copied ahead.
 */
import type { Address, Change, Entry } from "../fsm/changes.ts";
import { takePage } from "../fsm/changes.ts";
import { compareText, justAfter, tenantBounds } from "../namespace/grammar.ts";
import type { Topic } from "./topic.ts";

const PAGE_ITEMS = 250;
const PAGE_BYTES = 256 * 1024;

export interface EntrySource {
  /** Every entry from `first` on in the namespaces below `namespaceEnd`, in order. */
  between(first: Address, namespaceEnd: string): Iterable<Entry>;
}

export class SnapshotPager {
  /** The changes up to here have been looked through. */
  observedSeq: number;
  readonly #entries: EntrySource;
  readonly #topic: Topic;
  readonly #seq: number;
  readonly #namespaceEnd: string;
  /** Where the table is read from next. Undefined once it has been read to the end. */
  #next: Address | undefined;

  constructor(entries: EntrySource, topic: Topic, seq: number) {
    const { tenant, namespace, prefix } = topic;
    this.#entries = entries;
    this.#topic = topic;
    this.#seq = this.observedSeq = seq;
    const { first, end } = tenantBounds(tenant);
    this.#next = { namespace: namespace ?? first, key: prefix };
    this.#namespaceEnd = namespace === undefined ? end : justAfter(namespace);
  }

  get done(): boolean {
    return this.#next === undefined;
  }

  /** `changes` are all of the topic's after `observedSeq`. The table is read only once they have all been looked through. */
  nextPage(changes: Iterable<Change>): Entry[] {
    const from = this.#next;
    if (!from) return [];
    const { namespace, prefix } = this.#topic;
    const wanted = (entry: Entry): boolean => entry.seq <= this.#seq && entry.key.startsWith(prefix);
    const replaced: Entry[] = [];
    let bytes = 0;
    for (const { seq, previous } of changes) {
      if (replaced.length >= PAGE_ITEMS || bytes >= PAGE_BYTES) return replaced;
      this.observedSeq = seq;
      if (!previous || !wanted(previous) || compare(previous, from) < 0) continue;
      replaced.push(previous);
      bytes += previous.value.length;
    }
    const { items, next } = takePage(this.#entries.between(from, this.#namespaceEnd), PAGE_ITEMS, PAGE_BYTES);
    // Within one namespace, the keys with a prefix are all together.
    const isPast = namespace !== undefined && !next?.key.startsWith(prefix);
    this.#next = next && !isPast ? { namespace: next.namespace, key: next.key } : undefined;
    return [...replaced, ...items.filter(wanted)];
  }
}

/** In the table's order, which is by UTF-8 bytes. */
function compare(left: Address, right: Address): number {
  return compareText(`${left.namespace}\0${left.key}`, `${right.namespace}\0${right.key}`);
}
