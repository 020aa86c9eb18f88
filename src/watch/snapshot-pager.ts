/**
 * Reads a topic's entries as of one seq, a page at a time, while writes go on. An entry that changes before its turn
 * is caught on its way out, so no transaction stays open and nothing is copied in advance.
 */
import type { Address, Entry, LiveChange } from "../fsm/command.ts";
import { type Keyspace, takePage } from "../fsm/keyspace.ts";
import { LIMITS } from "../limits.ts";
import { tenantRoot } from "../namespace/grammar.ts";
import type { Topic } from "./topic.ts";

const PAGE_BYTES = 512 * 1024;

export class SnapshotPager {
  readonly #keys: Keyspace;
  readonly #seq: number;
  readonly #namespaceEnd: string;
  /** Undefined once the table has been read to the end. */
  #after: Address | undefined;
  #caught: Entry[] = [];
  #caughtBytes = 0;

  constructor(keys: Keyspace, { tenant, namespace }: Topic, seq: number) {
    this.#keys = keys;
    this.#seq = seq;
    this.#after = { namespace: namespace ?? `${tenantRoot(tenant)}/`, key: "" };
    // "0" follows "/", and no name holds a control character.
    this.#namespaceEnd = namespace === undefined ? `${tenantRoot(tenant)}0` : `${namespace}\u0001`;
  }

  get done(): boolean {
    return this.#after === undefined && this.#caught.length === 0;
  }

  get overflowed(): boolean {
    return this.#caughtBytes > LIMITS.snapshotOverlayBytes;
  }

  observe({ previous }: LiveChange): void {
    if (!previous || previous.seq > this.#seq || !this.#after || compare(previous, this.#after) <= 0) return;
    this.#caught.push(previous);
    this.#caughtBytes += weightOf(previous);
  }

  nextPage(): Entry[] {
    if (this.#caught.length > 0 || !this.#after) {
      const { items } = takePage(this.#caught, LIMITS.pageItems, PAGE_BYTES);
      for (const entry of this.#caught.splice(0, items.length)) this.#caughtBytes -= weightOf(entry);
      if (this.#caught.length > 0 || items.length >= LIMITS.pageItems || !this.#after) return items;
      // Steady writes must not keep the table from ever being read.
      return [...items, ...this.#readTable(this.#after, LIMITS.pageItems - items.length)];
    }
    return this.#readTable(this.#after, LIMITS.pageItems);
  }

  #readTable(after: Address, limit: number): Entry[] {
    const { items, next } = takePage(this.#keys.between(after, this.#namespaceEnd), limit, PAGE_BYTES);
    this.#after = next && items.at(-1);
    return items.filter((entry) => entry.seq <= this.#seq);
  }
}

function weightOf({ namespace, key, value }: Entry): number {
  return namespace.length + key.length + value.length + 100;
}

/** In the table's order, which is by UTF-8 bytes. */
function compare(left: Address, right: Address): number {
  const bytes = ({ namespace, key }: Address): Buffer => Buffer.from(`${namespace}\0${key}`);
  return Buffer.compare(bytes(left), bytes(right));
}
