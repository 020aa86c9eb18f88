/**
 * One page of a namespace, gathered over as many turns as it takes. It may have to pass any number of keys that have
 * expired but are still stored.
 *
 * The page must show one moment. So each turn first reads from history which keys have changed since the last, and brings
 * those that it has already passed up to date. When the page is complete, all of it is as of that turn's seq. A page of
 * the past needs none of that.
 *
 * With a delimiter, the first live key of a folder shows that the folder exists, and the index is then entered again past
 * its last.
 */

import { cutPage, jsonArray } from "../../api/results.ts";
import { SLICE_MS } from "../../api/turns.ts";
import { bisect } from "../../bisect.ts";
import type { Entry } from "../../fsm/changes.ts";
import type { History } from "../../fsm/history/history.ts";
import { LIMITS } from "../../limits.ts";
import { compareText, extractTenantId, justAfter, pastPrefix } from "../../namespace/grammar.ts";
import { entryText } from "../../watch/notifications.ts";
import type { Range } from "./keyspace.ts";
import type { Candidate, Moment } from "./moment.ts";
import type { KeyView, ListQuery } from "./unordered.ts";

/** How many expired keys may be passed in one step, to learn whether a folder that has changed still exists. */
const FOLDER_CHECK_KEYS = 64;

interface Item {
  key: string;
  text: string;
  isFolder?: true;
}

export class Listing {
  /** In order. Unless the range has ended, they go on past the page by at least one. */
  #items: Item[] = [];
  #seq = 0;
  readonly #keys: KeyView;
  readonly #history: History;
  readonly #query: ListQuery;
  /** Keys count as expired by the time of the first turn. */
  #time: number | undefined;
  /** The first key that has not been passed, if there can be one. */
  #next: string | undefined;
  #bytes = 0;

  constructor({ keys, history }: { keys: KeyView; history: History }, query: ListQuery) {
    this.#keys = keys;
    this.#history = history;
    this.#query = query;
    this.#next = query.start ?? "";
  }

  /** Returns whether the page is complete. */
  readonly advance = (time: number): boolean => {
    if (this.#time === undefined || this.#seq < this.#history.floor) this.begin(time);
    if (!this.#catchUp()) return false;
    if (this.#isFull) return true;
    const { namespace, keysOnly } = this.#query;
    return this.#gather((range) =>
      Iterator.from(this.#keys.range(namespace, range, keysOnly)).map((entry) => [entry.key, this.#ifLive(entry)]),
    );
  };

  /** As `advance`, for a page of the past. */
  advanceAt(moment: Moment): boolean {
    this.#seq = moment.seq;
    return this.#gather((range) => moment.range(this.#query.namespace, range, this.#query.keysOnly));
  }

  /** Starts the page afresh, as of now. */
  begin(time: number): void {
    [this.#time, this.#seq, this.#next] = [time, this.#history.seq, this.#query.start ?? ""];
    [this.#items, this.#bytes] = [[], 0];
  }

  /** For a page whose live entries are found elsewhere, and come in order. Gives where to go on from, if anywhere. */
  append(entry: Entry): string | undefined {
    const folder = this.#folderOf(entry.key);
    this.#add(entry, folder);
    if (this.#isFull) return undefined;
    return folder === undefined ? justAfter(entry.key) : pastPrefix(folder);
  }

  /** Once it is complete: the texts that fit the page, and what comes after them. */
  cut(): { texts: string[]; next: { key: string } | undefined } {
    return cutPage(this.#items, this.#query.limit, (item) => item.text);
  }

  page(): object {
    const { texts, next } = this.cut();
    const only = (isFolder: true | undefined): string[] =>
      texts.filter((_, at) => this.#items[at]?.isFolder === isFolder);
    return {
      items: jsonArray(only(undefined)),
      ...(this.#query.delimiter !== undefined && { folders: jsonArray(only(true)) }),
      hasMore: next !== undefined,
      nextKey: next?.key ?? null,
      seq: this.#seq,
    };
  }

  #gather(candidatesIn: (range: Range) => Iterable<Candidate>): boolean {
    const { prefix, end } = this.#query;
    const endsAt = performance.now() + SLICE_MS;
    while (this.#next !== undefined) {
      const start = this.#next;
      this.#next = undefined;
      for (const [key, entry] of candidatesIn({ prefix, start, end })) {
        const folder = entry && this.#folderOf(key);
        if (entry) this.#add(entry, folder);
        if (this.#isFull) return true;
        if (folder === undefined && performance.now() < endsAt) continue;
        this.#next = folder === undefined ? justAfter(key) : pastPrefix(folder);
        break;
      }
      if (performance.now() >= endsAt) break;
    }
    return this.#next === undefined;
  }

  #add(entry: Entry, folder: string | undefined): void {
    if (folder === undefined) this.#insertEntry(this.#items.length, entry);
    else if (this.#items.at(-1)?.key !== folder) this.#insert(this.#items.length, folderItem(folder));
  }

  #folderOf(key: string): string | undefined {
    const { prefix = "", delimiter } = this.#query;
    if (!delimiter) return undefined;
    const at = key.indexOf(delimiter, prefix.length);
    return at < 0 ? undefined : key.slice(0, at + delimiter.length);
  }

  #ifLive(entry: Entry): Entry | undefined {
    return this.#keys.isLive(entry, this.#time ?? 0) ? entry : undefined;
  }

  get #isFull(): boolean {
    return this.#items.length > this.#query.limit || (this.#bytes > LIMITS.pageBytes && this.#items.length > 1);
  }

  #catchUp(): boolean {
    const { namespace, prefix, start = "" } = this.#query;
    const filter = { tenant: extractTenantId(namespace), namespace, prefix };
    const endsAt = performance.now() + 2 * SLICE_MS;
    while (this.#seq < this.#history.seq) {
      if (performance.now() > endsAt) return false;
      const { changes, through } = this.#history.scan(this.#seq, filter);
      for (const { key } of changes) {
        const folder = this.#folderOf(key);
        if (compareText(key, start) < 0 || (this.#next !== undefined && compareText(folder ?? key, this.#next) >= 0))
          continue;
        if (folder === undefined) this.#refresh(key);
        else this.#refreshFolder(folder);
      }
      this.#seq = through;
    }
    return true;
  }

  #refresh(key: string): void {
    const at = this.#remove(key);
    const entry = this.#keys.get({ namespace: this.#query.namespace, key }, this.#time ?? 0);
    if (entry) this.#insertEntry(at, entry);
  }

  /** If that would take long, the page is gathered again from the folder on. */
  #refreshFolder(folder: string): void {
    const { namespace, start = "", end } = this.#query;
    const at = this.#remove(folder);
    const stored = Iterator.from(this.#keys.range(namespace, { prefix: folder, start, end }, true));
    let looked = 0;
    if (stored.take(FOLDER_CHECK_KEYS).some((entry) => ++looked && this.#ifLive(entry)))
      this.#insert(at, folderItem(folder));
    else if (looked === FOLDER_CHECK_KEYS) {
      for (const item of this.#items.splice(at)) this.#bytes -= sizeOfItem(item);
      this.#next = compareText(folder, start) > 0 ? folder : start;
    }
  }

  /** Takes out the item with this key, if there is one, and gives its place. */
  #remove(key: string): number {
    const items = this.#items;
    const at = bisect(0, items.length, (position) => compareText((items[position] as Item).key, key) >= 0);
    if (items[at]?.key === key) this.#bytes -= sizeOfItem(items.splice(at, 1)[0] as Item);
    return at;
  }

  #insert(at: number, item: Item): void {
    this.#bytes += sizeOfItem(item);
    this.#items.splice(at, 0, item);
  }

  #insertEntry(at: number, entry: Entry): void {
    const { textOf, keysOnly } = this.#query;
    const text = textOf ? textOf(entry) : entryText(entry, keysOnly);
    if (text !== undefined) this.#insert(at, { key: entry.key, text });
  }
}

function folderItem(key: string): Item {
  return { key, text: JSON.stringify(key), isFolder: true };
}

function sizeOfItem({ text }: Item): number {
  return Buffer.byteLength(text) + ",".length;
}
