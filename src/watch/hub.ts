/**
 * Wakes the subscriptions and long polls that a change concerns, and gives the subscriptions their turns.
 *
 * Applying an entry only notes its changes, so it costs the same however many follow them. The sending is done in short
 * slices, in which tenants take turns. No change may be missed meanwhile. A subscription is idle only once it has been
 * sent everything, and each new change in its feed ends that before anything else happens. When a snapshot replaces the
 * state, the idle ones are woken too, and read from history what happened since the last change that was published.
 */

import { Counts } from "../counts.ts";
import { tooLarge } from "../errors.ts";
import type { Change } from "../fsm/changes.ts";
import type { History } from "../fsm/history/history.ts";
import { LIMITS } from "../limits.ts";
import type { Clock } from "../node/ports.ts";
import type { Feed } from "./feeds.ts";
import { Feeds } from "./feeds.ts";
import type { EntrySource } from "./snapshot-pager.ts";
import { SnapshotPager } from "./snapshot-pager.ts";
import type { Holder, StepEnd, Subscriber } from "./subscription.ts";
import { Subscription } from "./subscription.ts";
import type { Tail } from "./tail.ts";
import { TailSubscription } from "./tail.ts";
import type { Topic } from "./topic.ts";

const PROGRESS_MS = 5000;
/** Progress goes out over this many ticks, since each notification costs a system call. */
const PROGRESS_SPREAD = 25;
const PROGRESS_PER_TICK = 200;
const SLICE_MS = 1;
const SLICE_STEPS = 500;

export interface HubOptions {
  history: History;
  entries: EntrySource;
  clock: Clock;
}

export type { Holder };

export interface Start extends Holder {
  /** The changes after this are sent. For a snapshot, it must be the latest. */
  seq: number;
  snapshot: boolean;
}

type AnySubscription = Subscription | TailSubscription;

function readsHere(subscription: AnySubscription): boolean {
  return subscription instanceof Subscription || subscription.topic.position !== undefined;
}

/** One subscriber's subscriptions by their topics' ids, and those of them that wait for it to read. */
interface Following {
  all: Map<string, AnySubscription>;
  unnamed: number;
  blocked: Set<AnySubscription>;
}

/** The long polls that wait for one namespace or tenant. `quietThrough` is set as they are woken. */
interface Polls {
  wakes: Set<() => void>;
  quietThrough?: number;
}

export class WatchHub {
  readonly #options: HubOptions;
  readonly #feeds = new Feeds<Subscription>();
  readonly #subscribers = new Map<Subscriber, Following>();
  readonly #owned = new Counts<string>();
  /** By the tenant that they follow. */
  readonly #following = new Counts<string>();
  /** The subscriptions that may be sent more, by tenant, both in the order of their turns. */
  readonly #runnable = new Map<string, AnySubscription[]>();
  readonly #polls = new Map<string | undefined, Polls>();
  #publishedSeq: number;
  #scheduled = false;
  #size = 0;

  constructor(options: HubOptions) {
    this.#options = options;
    this.#publishedSeq = options.history.seq;
  }

  get size(): number {
    return this.#size;
  }

  /** Whether every subscription has been sent all that is due. */
  get isIdle(): boolean {
    return [...this.#feeds].every((feed) => feed.idle.size === feed.members);
  }

  countFor(subscriber: Subscriber): number {
    return this.#subscribers.get(subscriber)?.all.size ?? 0;
  }

  countOf(owner: string): number {
    return this.#owned.of(owner);
  }

  has(subscriber: Subscriber, id: string): boolean {
    return this.#subscribers.get(subscriber)?.all.has(id) ?? false;
  }

  /** Replaces the subscriber's subscription with the same id. Nothing is sent until `start`. */
  subscribe(subscriber: Subscriber, topic: Topic, { seq, snapshot, ...holder }: Start): { start(): void } {
    const { history, entries, clock } = this.#options;
    const own = this.#makeRoom(subscriber, topic);
    const subscription = new Subscription(subscriber, topic, this.#feeds.join(topic, history.seq), seq, holder);
    if (snapshot) subscription.pager = new SnapshotPager(entries, topic, seq);
    subscription.sentAt = clock.monotonic();
    this.#add(subscription, own);
    return {
      start: () => {
        if (subscription.phase !== "unanswered") return;
        subscription.phase = "started";
        if (!snapshot && seq === history.seq && subscription.leftAt === undefined)
          subscription.feed.idle.add(subscription);
        else this.#enqueue(subscription);
        this.#schedule();
      },
    };
  }

  /** As `subscribe`, for something other than changes. */
  follow(subscriber: Subscriber, tail: Tail, holder: Holder): { start(): void } {
    const subscription = new TailSubscription(subscriber, tail, holder);
    this.#add(subscription, this.#makeRoom(subscriber, tail));
    return {
      start: () => {
        if (subscription.phase !== "unanswered") return;
        subscription.phase = "started";
        this.#run(subscription);
      },
    };
  }

  unsubscribe(subscriber: Subscriber, id: string): void {
    const subscription = this.#subscribers.get(subscriber)?.all.get(id);
    if (subscription) this.#end(subscription);
  }

  /** Has the subscription told how far it is, at the first tick at which it has been sent everything. False if there is none. */
  requestProgress(subscriber: Subscriber, id: string): boolean {
    const subscription = this.#subscribers.get(subscriber)?.all.get(id);
    if (!(subscription instanceof Subscription)) return subscription?.topic.requestProgress?.() ?? false;
    subscription.wantsProgress = true;
    return true;
  }

  /** Whether another shard serves it. */
  isRelayed(subscriber: Subscriber, id: string): boolean {
    const subscription = this.#subscribers.get(subscriber)?.all.get(id);
    return subscription !== undefined && !readsHere(subscription);
  }

  /** Whether any of its subscriptions reads this node's state. */
  followsHere(subscriber: Subscriber): boolean {
    return this.#subscribers.get(subscriber)?.all.values().some(readsHere) ?? false;
  }

  /** A subscriber's first subscription, and the `after` that would resume it. That is undefined during a snapshot. */
  describe(subscriber: Subscriber): { topic: Topic | Tail; after: number | undefined } | undefined {
    const [subscription] = this.#subscribers.get(subscriber)?.all.values() ?? [];
    if (!subscription) return undefined;
    const { topic } = subscription;
    if (subscription instanceof TailSubscription) return { topic, after: subscription.topic.position?.() };
    const after = subscription.feed.idle.has(subscription) ? this.#publishedSeq : subscription.cursor;
    return { topic, after: subscription.pager ? undefined : after };
  }

  /** Hands over the subscriptions of the tenants that `leftAt` gives a seq for. It is asked about `tenant`, or else all. */
  release(tenant: string | undefined, leftAt: (tenant: string) => number | undefined): void {
    if (tenant !== undefined && (this.#following.of(tenant) === 0 || leftAt(tenant) === undefined)) return;
    for (const { all } of this.#subscribers.values()) {
      for (const subscription of [...all.values()]) {
        const followed = subscription.topic.tenant;
        const seq = followed === (tenant ?? followed) && readsHere(subscription) ? leftAt(followed) : undefined;
        if (seq === undefined) continue;
        subscription.leave(seq);
        if (subscription instanceof Subscription) this.#wake(subscription.feed, this.#publishedSeq);
      }
    }
    this.#schedule();
  }

  drop(subscriber: Subscriber): void {
    for (const subscription of this.#subscribers.get(subscriber)?.all.values() ?? []) this.#end(subscription);
  }

  /** The subscriber can take more. */
  drained(subscriber: Subscriber): void {
    const blocked = this.#subscribers.get(subscriber)?.blocked;
    if (!blocked?.size || !subscriber.accepts(0)) return;
    for (const subscription of blocked) this.#enqueue(subscription);
    blocked.clear();
    this.#schedule();
  }

  /**
   * Calls `wake` at the next change of a namespace, of a tenant given by its id, or of any. Returns a function that stops that, and gives a seq up to
   * which there was no such change, or 0 if none is known.
   */
  poll(source: string | undefined, wake: () => void): () => number {
    const polls = this.#polls.get(source) ?? { wakes: new Set() };
    this.#polls.set(source, polls);
    polls.wakes.add(wake);
    return () => {
      if (polls.quietThrough !== undefined) return polls.quietThrough;
      if (polls.wakes.delete(wake) && polls.wakes.size === 0) this.#polls.delete(source);
      return this.#publishedSeq;
    };
  }

  /** Takes note of the changes of one log entry. They go out from the next `flush` on. */
  readonly publish = (changes: Change[]): void => {
    const before = this.#publishedSeq;
    this.#publishedSeq = this.#options.history.seq;
    if (this.#polls.size > 0) {
      this.#wakePolls(undefined, before);
      for (const { tenant, namespace } of changes) {
        this.#wakePolls(tenant, before);
        this.#wakePolls(namespace, before);
      }
    }
    if (this.#feeds.isEmpty) return;
    const wake = (feed: Feed<Subscription>): void => this.#wake(feed, before);
    for (const change of changes) this.#feeds.add(change, wake);
  };

  /** Call after a run of entries has been applied. The first slice is sent at once, unless one is already due. */
  readonly flush = (): void => {
    if (!this.#scheduled && this.#runnable.size > 0) this.#runSlice();
  };

  /** The state was replaced by a snapshot, so whatever happened meanwhile has to come from its history. */
  readonly resume = (): void => {
    for (const feed of this.#feeds) this.#wake(feed, this.#publishedSeq);
    this.#publishedSeq = this.#options.history.seq;
    this.#feeds.restartAt(this.#publishedSeq);
    for (const source of this.#polls.keys()) this.#wakePolls(source, 0);
    this.#schedule();
  };

  /** Tells subscribers of quiet topics how far they are. Call it about ten times a second. */
  tick(): void {
    const now = this.#options.clock.monotonic();
    let allowed = Math.max(PROGRESS_PER_TICK, this.#size / PROGRESS_SPREAD);
    for (const { idle } of this.#feeds) {
      for (const subscription of idle) {
        const { subscriber, topic, sentAt } = subscription;
        if ((now - sentAt < PROGRESS_MS && !subscription.wantsProgress) || !subscriber.accepts(0)) continue;
        if (allowed-- <= 0) return;
        subscription.sentAt = now;
        subscription.wantsProgress = false;
        subscriber.together(() => subscriber.send(topic.progress(this.#publishedSeq)));
      }
    }
  }

  /** Ends the subscription with the topic's id, and throws unless the subscriber may then have one more. */
  #makeRoom(subscriber: Subscriber, topic: Topic | Tail): Following {
    this.unsubscribe(subscriber, topic.id);
    const own = this.#subscribers.get(subscriber) ?? { all: new Map(), unnamed: 0, blocked: new Set() };
    if (!topic.isNamed && own.unnamed >= LIMITS.subscriptionsPerSocket)
      throw tooLarge("This socket", LIMITS.subscriptionsPerSocket, "subscriptions without a topic of their own");
    if (own.all.size >= LIMITS.namedSubscriptionsPerSocket)
      throw tooLarge("This socket", LIMITS.namedSubscriptionsPerSocket, "subscriptions");
    return own;
  }

  #add(subscription: AnySubscription, own: Following): void {
    own.all.set(subscription.topic.id, subscription);
    this.#subscribers.set(subscription.subscriber, own);
    this.#count(subscription, own, 1);
  }

  #run(subscription: AnySubscription): void {
    this.#enqueue(subscription);
    this.#schedule();
  }

  /** The feed's idle subscriptions have been sent everything up to `seq`, and now have more to be sent. */
  #wake({ idle }: Feed<Subscription>, seq: number): void {
    if (idle.size === 0) return;
    for (const subscription of idle) {
      subscription.cursor = seq;
      this.#enqueue(subscription);
    }
    idle.clear();
  }

  #wakePolls(source: string | undefined, quietThrough: number): void {
    const polls = this.#polls.get(source);
    if (!polls) return;
    this.#polls.delete(source);
    polls.quietThrough = quietThrough;
    for (const wake of polls.wakes) wake();
  }

  #enqueue(subscription: AnySubscription): void {
    const line = this.#runnable.get(subscription.topic.tenant);
    if (line) line.push(subscription);
    else this.#runnable.set(subscription.topic.tenant, [subscription]);
  }

  #schedule(): void {
    if (this.#scheduled || this.#runnable.size === 0) return;
    this.#scheduled = true;
    this.#options.clock.defer(() => {
      this.#scheduled = false;
      this.#runSlice();
    });
  }

  #runSlice(): void {
    const { clock } = this.#options;
    const startedAt = clock.monotonic();
    let steps = 0;
    const hasTime = (now: number): boolean => steps++ < SLICE_STEPS && now - startedAt <= SLICE_MS;
    // A line that is put back comes round again in this same loop.
    for (const [tenant, line] of this.#runnable) {
      let now = clock.monotonic();
      if (!hasTime(now)) break;
      do {
        this.#step(line.shift() as AnySubscription, now);
        now = clock.monotonic();
      } while (line.length > 0 && this.#runnable.size === 1 && hasTime(now));
      this.#runnable.delete(tenant);
      if (line.length > 0) this.#runnable.set(tenant, line);
    }
    this.#schedule();
  }

  #step(subscription: AnySubscription, now: number): void {
    const { subscriber } = subscription;
    if (subscription.phase === "ended") return;
    let end = "blocked" as StepEnd;
    subscriber.together(() => {
      end = subscription.step(this.#options.history, now);
    });
    if (end === "more") this.#enqueue(subscription);
    else if (end === "blocked") this.#subscribers.get(subscriber)?.blocked.add(subscription);
    else if (end === "reset") this.#end(subscription);
    else if (end === "left") {
      this.#end(subscription);
      subscription.holder.onLeave?.(subscription.handover);
    } else if (subscription instanceof TailSubscription) subscription.rest(() => this.#run(subscription));
    else {
      subscription.feed.idle.add(subscription);
      this.#feeds.tidy(subscription.feed);
    }
  }

  #end(subscription: AnySubscription): void {
    const { subscriber, topic } = subscription;
    const own = this.#subscribers.get(subscriber) as Following;
    subscription.phase = "ended";
    if (subscription instanceof TailSubscription) subscription.close();
    else {
      subscription.feed.idle.delete(subscription);
      this.#feeds.leave(subscription.feed);
    }
    own.blocked.delete(subscription);
    own.all.delete(topic.id);
    if (own.all.size === 0) this.#subscribers.delete(subscriber);
    this.#count(subscription, own, -1);
  }

  #count({ topic, holder: { owner } }: AnySubscription, own: Following, change: 1 | -1): void {
    this.#following.add(topic.tenant, change);
    this.#size += change;
    if (!topic.isNamed) own.unnamed += change;
    if (owner !== undefined) this.#owned.add(owner, change);
  }
}
