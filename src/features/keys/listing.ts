/**
 * One page of a namespace, gathered over as many turns as it takes. It may have to pass any number of keys that have
 * expired but are still stored.
 *
 * The page must show one moment. So each turn first reads from history which keys have changed since the last, and brings
 * those that it has already passed up to date. When the page is complete, all of it is as of that turn's seq. A page of
 * the past needs none of that.
 */

import { bisect } from "../../bisect.ts";
import type { Entry } from "../../fsm/changes.ts";
import type { History } from "../../fsm/history/history.ts";
import { LIMITS } from "../../limits.ts";
import { compareText, extractTenantId, justAfter } from "../../namespace/grammar.ts";
import { entryText } from "../../watch/notifications.ts";
import type { Keyspace, Range } from "./keyspace.ts";
import type { Candidate, Moment } from "./moment.ts";
import type { KeyParts } from "./parts.ts";

/** How long one turn of a read may take. */
export const SLICE_MS = 2;

interface Query extends Range {
  namespace: string;
  limit: number;
  keysOnly?: boolean;
}

interface Item {
  key: string;
  text: string;
}

export class Listing {
  /** In order. Unless the range has ended, they go on past the page by at least one. */
  items: Item[] = [];
  seq = 0;
  readonly #keys: Keyspace;
  readonly #history: History;
  readonly #query: Query;
  /** Keys count as expired by the time of the first turn. */
  #time: number | undefined;
  /** The first key that has not been passed. */
  #next: string;
  #bytes = 0;

  constructor({ keys, history }: Pick<KeyParts, "keys" | "history">, query: Query) {
    this.#keys = keys;
    this.#history = history;
    this.#query = query;
    this.#next = query.start ?? "";
  }

  /** Returns whether the page is complete. */
  readonly advance = (time: number): boolean => {
    if (this.#time === undefined || this.seq < this.#history.floor) this.#startAt(time);
    if (!this.#catchUp()) return false;
    if (this.#isFull) return true;
    const { namespace, prefix, end, keysOnly } = this.#query;
    const stored = Iterator.from(this.#keys.range(namespace, { prefix, start: this.#next, end }, keysOnly));
    const isLive = (entry: Entry): boolean => this.#keys.isLive(entry, this.#time ?? time);
    return this.#gather(stored.map((entry) => [entry.key, isLive(entry) ? entry : undefined]));
  };

  /** As `advance`, for a page of the past. */
  advanceAt(moment: Moment): boolean {
    const { namespace, prefix, end, keysOnly } = this.#query;
    this.seq = moment.seq;
    return this.#gather(moment.range(namespace, { prefix, start: this.#next, end }, keysOnly));
  }

  #gather(candidates: Iterable<Candidate>): boolean {
    const endsAt = performance.now() + SLICE_MS;
    for (const [key, entry] of candidates) {
      if (entry) this.items.push(this.#itemOf(entry));
      if (this.#isFull) return true;
      if (performance.now() < endsAt) continue;
      this.#next = justAfter(key);
      return false;
    }
    return true;
  }

  get #isFull(): boolean {
    return this.items.length > this.#query.limit || (this.#bytes > LIMITS.pageBytes && this.items.length > 1);
  }

  #startAt(time: number): void {
    [this.#time, this.seq, this.#next] = [time, this.#history.seq, this.#query.start ?? ""];
    [this.items, this.#bytes] = [[], 0];
  }

  #catchUp(): boolean {
    const { namespace, prefix, start = "" } = this.#query;
    const filter = { tenant: extractTenantId(namespace), namespace, prefix };
    const endsAt = performance.now() + 2 * SLICE_MS;
    while (this.seq < this.#history.seq) {
      if (performance.now() > endsAt) return false;
      const { changes, through } = this.#history.scan(this.seq, filter);
      for (const { op, key } of changes) {
        if (compareText(key, start) >= 0 && compareText(key, this.#next) < 0) this.#refresh(key, op === "set");
      }
      this.seq = through;
    }
    return true;
  }

  #refresh(key: string, wasSet: boolean): void {
    const { items } = this;
    const at = bisect(0, items.length, (position) => compareText((items[position] as Item).key, key) >= 0);
    if (items[at]?.key === key) this.#bytes -= sizeOfItem(items.splice(at, 1)[0] as Item);
    const entry = wasSet ? this.#keys.get({ namespace: this.#query.namespace, key }, this.#time ?? 0) : undefined;
    if (entry) items.splice(at, 0, this.#itemOf(entry));
  }

  #itemOf(entry: Entry): Item {
    const item = { key: entry.key, text: entryText(entry, this.#query.keysOnly) };
    this.#bytes += sizeOfItem(item);
    return item;
  }
}

function sizeOfItem({ text }: Item): number {
  return Buffer.byteLength(text) + ",".length;
}
