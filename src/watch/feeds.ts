/**
 * The latest changes, sorted by who follows them, so that subscribers that keep up need not read history.
 *
 * A feed holds every change after its `floor` that one of its subscriptions might want. All feeds share one budget: past
 * it the larger ones raise their floors, and whoever is behind that reads history instead.
 */

import { bisect } from "../bisect.ts";
import { Counts } from "../counts.ts";
import type { Change } from "../fsm/changes.ts";
import { LIMITS } from "../limits.ts";
import type { Topic } from "./topic.ts";

/** Prefixes are cut to one of these lengths, so that finding a change's feeds takes a few look-ups however many there are. */
const PREFIX_LENGTHS = [0, 2, 4, 8, 12, 16, 24, 32, 48, 64, 128];
const OVERHEAD_BYTES = 400;

export interface Recent {
  change: Change;
  weight: number;
  /** Made when it is first sent. */
  members: string | undefined;
  /** The notification that it was last sent as, which the next subscriber often needs too. */
  sent: { form: string; more: boolean; text: string } | undefined;
}

export class Feed<Member> {
  readonly source: string;
  readonly prefix: string;
  floor: number;
  recent: Recent[] = [];
  weight = 0;
  members = 0;
  /** The members that have been sent everything. */
  readonly idle = new Set<Member>();

  constructor(source: string, prefix: string, floor: number) {
    this.source = source;
    this.prefix = prefix;
    this.floor = floor;
  }

  /** Where the changes after `seq` begin in `recent`. */
  positionAfter(seq: number): number {
    return bisect(0, this.recent.length, (at) => (this.recent[at] as Recent).change.seq > seq);
  }
}

/** The feeds of one namespace or tenant, by prefix. `lengths` counts those with each length of prefix. */
interface Source<Member> {
  feeds: Map<string, Feed<Member>>;
  lengths: Counts<number>;
}

export class Feeds<Member> {
  /** By namespace, and by tenant id, which holds no slash. */
  readonly #sources = new Map<string, Source<Member>>();
  readonly #filled = new Set<Feed<Member>>();
  #weight = 0;

  get isEmpty(): boolean {
    return this.#sources.size === 0;
  }

  *[Symbol.iterator](): Generator<Feed<Member>> {
    for (const { feeds } of this.#sources.values()) yield* feeds.values();
  }

  /** `seq` is that of the latest change. */
  join(topic: Topic, seq: number): Feed<Member> {
    const name = topic.namespace ?? topic.tenant;
    const length = PREFIX_LENGTHS.findLast((each) => each <= topic.prefix.length) ?? 0;
    const prefix = topic.prefix.slice(0, length);
    const source: Source<Member> = this.#sources.get(name) ?? { feeds: new Map(), lengths: new Counts() };
    this.#sources.set(name, source);
    let feed = source.feeds.get(prefix);
    if (!feed) {
      feed = new Feed(name, prefix, seq);
      source.feeds.set(prefix, feed);
      source.lengths.add(length, 1);
    }
    feed.members++;
    return feed;
  }

  leave(feed: Feed<Member>): void {
    feed.members--;
    this.tidy(feed);
    const source = this.#sources.get(feed.source);
    if (feed.members > 0 || !source) return;
    source.feeds.delete(feed.prefix);
    source.lengths.add(feed.prefix.length, -1);
    if (source.feeds.size === 0) this.#sources.delete(feed.source);
  }

  /** Puts a change in the feeds that it belongs to, and calls `added` with each. */
  add(change: Change, added: (feed: Feed<Member>) => void): void {
    let item: Recent | undefined;
    for (const name of [change.namespace, change.tenant]) {
      const source = this.#sources.get(name);
      for (const length of source?.lengths.keys() ?? []) {
        const feed = length <= change.key.length ? source?.feeds.get(change.key.slice(0, length)) : undefined;
        if (!feed) continue;
        item ??= { change, weight: weightOf(change), members: undefined, sent: undefined };
        feed.recent.push(item);
        feed.weight += item.weight;
        this.#weight += item.weight;
        this.#filled.add(feed);
        added(feed);
      }
    }
    if (this.#weight > LIMITS.recentChangeBytes) this.#shed();
  }

  /** Forgets a feed's changes if all of its members have been sent them. */
  tidy(feed: Feed<Member>): void {
    if (feed.idle.size === feed.members) this.#cut(feed, 0);
  }

  /** Forgets every change. The feeds go on after `seq`. */
  restartAt(seq: number): void {
    for (const feed of this) {
      this.#cut(feed, 0);
      feed.floor = seq;
    }
  }

  /** The feeds that are halved hold at least half of the whole, so this is seldom needed. */
  #shed(): void {
    const large = this.#weight / this.#filled.size / 2;
    for (const feed of this.#filled) if (feed.weight >= large) this.#cut(feed, feed.weight / 2);
  }

  #cut(feed: Feed<Member>, toWeight: number): void {
    let count = 0;
    for (const { change, weight } of feed.recent) {
      if (feed.weight <= toWeight) break;
      feed.weight -= weight;
      this.#weight -= weight;
      feed.floor = change.seq;
      count++;
    }
    feed.recent = feed.recent.slice(count);
    if (feed.recent.length === 0) this.#filled.delete(feed);
  }
}

function weightOf({ namespace, key, value, previous }: Change): number {
  return OVERHEAD_BYTES + 2 * (namespace.length + key.length) + value.length + (previous?.value.length ?? 0);
}
