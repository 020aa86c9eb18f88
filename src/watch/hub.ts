/**
 * Subscriptions. One that is behind reads the changelog at its socket's pace. It joins the native topic in the same
 * turn in which it reaches the end, and nothing is applied in between, so no change is missed or repeated.
 */
import type { LiveChange } from "../fsm/command.ts";
import type { State } from "../fsm/families.ts";
import type { Clock } from "../node/ports.ts";
import { entryText } from "./notifications.ts";
import { SnapshotPager } from "./snapshot-pager.ts";
import { channelsOf, type Topic } from "./topic.ts";

const PROGRESS_MS = 5000;
/** Progress goes out over this many ticks, since each notification costs a system call. */
const PROGRESS_SPREAD = 25;
const PROGRESS_PER_TICK = 200;
const SLICE_MS = 5;
const SLICE_STEPS = 100;

/** A socket. If it cannot deliver what it is given, it must close. */
export interface Subscriber {
  /** While this is true, the hub sends it nothing that can wait, and expects a call to `drained`. */
  readonly congested: boolean;
  send(text: string): void;
  join(channel: string): void;
  leave(channel: string): void;
}

/** Is told, where that is known, up to which seq the tenant that it waits for had no change. */
export type Poller = (quietThrough?: number) => void;

export interface HubOptions {
  state: Pick<State, "history" | "keys">;
  clock: Clock;
  /** Sends to every subscriber that has joined the channel. */
  publish(channel: string, text: string): void;
}

interface Subscription {
  subscriber: Subscriber;
  topic: Topic;
  phase: "unanswered" | "behind" | "live" | "ended";
  /** Until it is live, every change up to here has been sent. */
  cursor: number;
  pager: SnapshotPager | undefined;
  heardAt: number;
}

interface Channel {
  topic: Topic;
  live: Set<Subscription>;
  paging: Set<Subscription>;
  members: number;
  publishedAt: number;
}

export class WatchHub {
  readonly #options: HubOptions;
  readonly #channels = new Map<string, Channel>();
  readonly #subscribers = new Map<Subscriber, Map<string, Subscription>>();
  /** Subscriptions that are behind and may be sent more, in turn. */
  readonly #runnable = new Set<Subscription>();
  /** Long polls, by the tenant that they wait for. */
  readonly #pollers = new Map<string | undefined, Set<Poller>>();
  #publishedSeq: number;
  #scheduled = false;
  #size = 0;

  constructor(options: HubOptions) {
    this.#options = options;
    this.#publishedSeq = options.state.history.seq;
  }

  get size(): number {
    return this.#size;
  }

  /** Every poller has been woken for its changes up to here. */
  get publishedSeq(): number {
    return this.#publishedSeq;
  }

  /** How many topics the subscriber follows, other than `topic`. */
  countFor(subscriber: Subscriber, topic?: Topic): number {
    const own = this.#subscribers.get(subscriber);
    return (own?.size ?? 0) - Number(topic !== undefined && own?.has(topic.channel) === true);
  }

  /** Follows the changes after `seq`, which must be the current one for a snapshot. Nothing is sent until `start`. */
  subscribe(subscriber: Subscriber, topic: Topic, seq: number, snapshot: boolean): { start(): void } {
    this.unsubscribe(subscriber, topic);
    const { state, clock } = this.#options;
    const pager = snapshot ? new SnapshotPager(state.keys, topic, seq) : undefined;
    const subscription: Subscription = {
      subscriber,
      topic,
      phase: "unanswered",
      cursor: seq,
      pager,
      heardAt: clock.monotonic(),
    };
    const own = this.#subscribers.get(subscriber) ?? new Map();
    this.#subscribers.set(subscriber, own.set(topic.channel, subscription));
    const channel = this.#channels.get(topic.channel) ?? {
      topic,
      live: new Set(),
      paging: new Set(),
      members: 0,
      publishedAt: 0,
    };
    this.#channels.set(topic.channel, channel);
    channel.members++;
    if (pager) channel.paging.add(subscription);
    this.#size++;
    return {
      start: () => {
        if (subscription.phase !== "unanswered") return;
        subscription.phase = "behind";
        if (!pager && seq === state.history.seq) this.#goLive(subscription);
        else this.#schedule(subscription);
      },
    };
  }

  unsubscribe(subscriber: Subscriber, topic: Topic): void {
    const subscription = this.#subscribers.get(subscriber)?.get(topic.channel);
    if (subscription) this.#end(subscription);
  }

  drop(subscriber: Subscriber): void {
    for (const subscription of this.#subscribers.get(subscriber)?.values() ?? []) this.#end(subscription);
  }

  drained(subscriber: Subscriber): void {
    for (const subscription of this.#subscribers.get(subscriber)?.values() ?? []) {
      if (subscription.phase === "behind") this.#schedule(subscription);
    }
  }

  /** Calls `wake` at each change of the tenant, or of any. Returns a function that stops that. */
  poll(tenant: string | undefined, wake: Poller): () => void {
    const pollers = this.#pollers.get(tenant) ?? new Set();
    this.#pollers.set(tenant, pollers.add(wake));
    return () => {
      if (pollers.delete(wake) && pollers.size === 0) this.#pollers.delete(tenant);
    };
  }

  /** Sends out the changes of one log entry. */
  publish = (changes: LiveChange[]): void => {
    const quietThrough = this.#publishedSeq;
    this.#publishedSeq = this.#options.state.history.seq;
    if (this.#pollers.size > 0) {
      const tenants = [undefined, ...new Set(changes.map((change) => change.tenant))];
      this.#wakePollers(tenants, quietThrough);
    }
    if (this.#channels.size === 0) return;
    const byChannel = new Map<Channel, LiveChange>();
    const deliveries: [Channel, LiveChange][] = [];
    for (const change of changes) {
      for (const name of channelsOf(change)) {
        const channel = this.#channels.get(name);
        if (!channel) continue;
        byChannel.set(channel, change);
        deliveries.push([channel, change]);
      }
    }
    for (const [channel, change] of deliveries) this.#deliver(channel, change, byChannel.get(channel) !== change);
  };

  /** The state was replaced by a snapshot, so whatever happened meanwhile has to come from its changelog. */
  resume = (): void => {
    for (const subscription of this.#all()) {
      const { subscriber, topic } = subscription;
      if (subscription.pager) subscription.cursor = Number.NEGATIVE_INFINITY;
      if (subscription.phase === "live") {
        // Sending first also flushes what the native topic still holds for this socket.
        subscriber.send(topic.progress(this.#publishedSeq));
        subscriber.leave(topic.channel);
        this.#channels.get(topic.channel)?.live.delete(subscription);
        Object.assign(subscription, { phase: "behind", cursor: this.#publishedSeq });
      }
      if (subscription.phase === "behind") this.#schedule(subscription);
    }
    this.#publishedSeq = this.#options.state.history.seq;
    this.#wakePollers([...this.#pollers.keys()]);
  };

  /** Tells subscribers of quiet topics how far they are. Call it about ten times a second. */
  tick(): void {
    const now = this.#options.clock.monotonic();
    let allowed = Math.max(PROGRESS_PER_TICK, this.#size / PROGRESS_SPREAD);
    for (const { live, topic, publishedAt } of this.#channels.values()) {
      if (now - publishedAt < PROGRESS_MS) continue;
      for (const subscription of live) {
        if (now - subscription.heardAt < PROGRESS_MS) continue;
        if (allowed-- <= 0) return;
        subscription.heardAt = now;
        subscription.subscriber.send(topic.progress(this.#publishedSeq));
      }
    }
  }

  #deliver(channel: Channel, change: LiveChange, more: boolean): void {
    for (const subscription of channel.paging) {
      subscription.pager?.observe(change);
      if (!subscription.pager?.overflowed) continue;
      // The reset waits its turn, since it must not overtake the reply.
      this.#stopPaging(subscription);
      subscription.cursor = Number.NEGATIVE_INFINITY;
    }
    if (channel.live.size === 0) return;
    channel.publishedAt = this.#options.clock.monotonic();
    this.#options.publish(channel.topic.channel, channel.topic.change(change, more));
  }

  #wakePollers(tenants: (string | undefined)[], quietThrough?: number): void {
    for (const tenant of tenants) for (const wake of this.#pollers.get(tenant) ?? []) wake(quietThrough);
  }

  #schedule(subscription?: Subscription): void {
    if (subscription) this.#runnable.add(subscription);
    if (this.#scheduled || this.#runnable.size === 0) return;
    this.#scheduled = true;
    this.#options.clock.defer(() => this.#runSlice());
  }

  #runSlice(): void {
    const { clock } = this.#options;
    const startedAt = clock.monotonic();
    let steps = 0;
    for (const subscription of this.#runnable) {
      if (steps++ >= SLICE_STEPS || clock.monotonic() - startedAt > SLICE_MS) break;
      this.#runnable.delete(subscription);
      if (subscription.subscriber.congested) continue;
      this.#step(subscription);
      if (subscription.phase === "behind") this.#runnable.add(subscription);
    }
    this.#scheduled = false;
    this.#schedule();
  }

  #step(subscription: Subscription): void {
    const { history } = this.#options.state;
    const { subscriber, topic, pager, cursor } = subscription;
    if (cursor < history.floor) {
      subscriber.send(
        topic.reset("This node no longer has the changes that come next. Subscribe again with a snapshot."),
      );
      this.#end(subscription);
    } else if (pager) {
      const items = pager.nextPage().map((entry) => entryText(entry));
      if (items.length > 0 || pager.done) subscriber.send(topic.snapshot(items, cursor, pager.done));
      if (pager.done) this.#stopPaging(subscription);
    } else {
      const { changes, through } = history.scan(cursor, topic);
      for (const [at, change] of changes.entries()) {
        const next = changes[at + 1];
        subscriber.send(topic.change(change, next ? next.index === change.index : history.continues(change, topic)));
      }
      subscription.cursor = through;
      if (through === history.seq) this.#goLive(subscription);
    }
  }

  #goLive(subscription: Subscription): void {
    // Sending may have closed the socket.
    if (subscription.phase !== "behind") return;
    subscription.phase = "live";
    this.#channels.get(subscription.topic.channel)?.live.add(subscription);
    subscription.subscriber.join(subscription.topic.channel);
  }

  #stopPaging(subscription: Subscription): void {
    subscription.pager = undefined;
    this.#channels.get(subscription.topic.channel)?.paging.delete(subscription);
  }

  #end(subscription: Subscription): void {
    const { subscriber, topic, phase } = subscription;
    const channel = this.#channels.get(topic.channel);
    if (phase === "ended" || !channel) return;
    subscription.phase = "ended";
    if (phase === "live") subscriber.leave(topic.channel);
    this.#stopPaging(subscription);
    this.#runnable.delete(subscription);
    channel.live.delete(subscription);
    if (--channel.members === 0) this.#channels.delete(topic.channel);
    const own = this.#subscribers.get(subscriber);
    if (own?.delete(topic.channel) && own.size === 0) this.#subscribers.delete(subscriber);
    this.#size--;
  }

  #all(): Subscription[] {
    return [...this.#subscribers.values()].flatMap((own) => [...own.values()]);
  }
}
