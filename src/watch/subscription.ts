/**
 * One subscription: a cursor, and the step that sends what comes after it.
 *
 * A subscriber must get every change after its seq, once and in order, or be told that it will not. The cursor moves
 * only past what has been sent. What follows it is taken from its feed if that reaches back far enough, and otherwise
 * from history. If neither does, the subscription ends with `watch/reset`. Nothing is buffered for a subscriber that does
 * not read: its cursor just stays where it is.
 *
 * When its tenant leaves the shard, it is sent the rest from history and then handed over. It never hears of a later seq,
 * since that would name other changes on the tenant's new shard.
 */

import type { History } from "../fsm/history/history.ts";
import type { Feed, Recent } from "./feeds.ts";
import { changeMembers, entryText } from "./notifications.ts";
import type { SnapshotPager } from "./snapshot-pager.ts";
import type { Topic } from "./topic.ts";

const STEP_CHANGES = 256;
const STEP_BYTES = 256 * 1024;
/** A longer notification is not kept for the next subscriber, since the feeds' budget does not count it. */
const SHARED_CHARS = 1024;

/** A socket. If it cannot deliver what it is given, it must close. */
export interface Subscriber {
  /** Whether it can take a text of this length now. Once it has said no, it calls the hub's `drained` when it can. */
  accepts(chars: number): boolean;
  /** Calls `send`, and has what that sends leave together. */
  together(send: () => void): void;
  send(text: string): void;
}

export interface Holder {
  /** The tenant whose quota the subscription counts towards. */
  owner?: string;
  /** Told once it has ended because its tenant has left this shard, with the `after` to carry it on from. */
  onLeave?(after: number): void;
}

/** `blocked`: the subscriber takes no more for now. `idle`: it has been sent everything. `left`: so it has, for good. */
export type StepEnd = "more" | "blocked" | "idle" | "reset" | "left";

export class Subscription {
  readonly subscriber: Subscriber;
  readonly topic: Topic;
  readonly feed: Feed<Subscription>;
  readonly holder: Holder;
  phase: "unanswered" | "started" | "ended" = "unanswered";
  /** Every change up to here has been sent. While it is idle, so has every later one. */
  cursor: number;
  pager: SnapshotPager | undefined;
  /** When it was last sent anything. */
  sentAt = 0;
  /** It has asked to be told how far it is. */
  wantsProgress = false;
  /** The seq at which its tenant left this shard, if it has. */
  leftAt: number | undefined;
  #lastPage: string | undefined;

  constructor(subscriber: Subscriber, topic: Topic, feed: Feed<Subscription>, seq: number, holder: Holder) {
    this.subscriber = subscriber;
    this.topic = topic;
    this.feed = feed;
    this.cursor = seq;
    this.holder = holder;
  }

  /** Call while the tenant's rows are still there. A snapshot that has more than one page to go is lost. */
  leave(seq: number): void {
    const { pager } = this;
    if (this.leftAt === undefined && pager && pager.observedSeq >= this.feed.floor) {
      const page = this.#nextPage(pager);
      this.#lastPage = pager.done ? page : undefined;
    }
    this.leftAt ??= seq;
  }

  /** Where another shard carries it on from, once it has left. */
  get handover(): number {
    return this.leftAt ?? this.cursor;
  }

  /** Sends a bounded part of what is due. */
  step(history: History, now: number): StepEnd {
    const { subscriber, topic, feed, pager, leftAt } = this;
    const isRecent = this.cursor >= feed.floor && leftAt === undefined;
    if (isRecent && !pager) return this.#sendRecent(history.seq, now);
    if (leftAt !== undefined && !pager && this.cursor >= leftAt) return "left";
    // The tenant may have been away, and this node may have skipped over that by a snapshot.
    const arrival = history.arrivalOf(topic.tenant);
    if (arrival && !pager && this.cursor >= arrival.quietFrom) this.cursor = Math.max(this.cursor, arrival.seq);
    const floor = Math.max(topic.wantsPrevious ? history.pastFloor : history.floor, arrival?.seq ?? 0);
    const isCutShort = leftAt !== undefined && this.#lastPage === undefined;
    const isPagerLost = pager !== undefined && (pager.observedSeq < feed.floor || isCutShort);
    const isLost = (!isRecent && this.cursor < floor) || isPagerLost;
    if (!subscriber.accepts(isLost ? 0 : STEP_BYTES)) return "blocked";
    if (isLost) {
      subscriber.send(
        topic.reset("This node no longer has the changes that come next. Subscribe again with a snapshot."),
      );
      return "reset";
    }
    if (pager) this.#sendPage(pager);
    else this.#sendHistory(history);
    return "more";
  }

  #sendRecent(latestSeq: number, now: number): StepEnd {
    const { subscriber, topic, feed } = this;
    const { recent } = feed;
    const matchFrom = (start: number): number => {
      let at = start;
      while (at < recent.length && !recent[at]?.change.key.startsWith(topic.prefix)) at++;
      return at;
    };
    let [count, bytes] = [0, 0];
    for (let at = matchFrom(feed.positionAfter(this.cursor)); at < recent.length; ) {
      if (count++ >= STEP_CHANGES || bytes >= STEP_BYTES) return "more";
      const item = recent[at] as Recent;
      const previousChars = topic.wantsPrevious ? (item.change.previous?.value.length ?? 0) : 0;
      if (!subscriber.accepts(item.change.value.length + previousChars)) return "blocked";
      at = matchFrom(at + 1);
      const text = this.#textOf(item, recent[at]?.change.index === item.change.index);
      subscriber.send(text);
      bytes += text.length;
      this.cursor = item.change.seq;
      this.sentAt = now;
    }
    this.cursor = latestSeq;
    return "idle";
  }

  #textOf(item: Recent, more: boolean): string {
    const { topic } = this;
    if (item.sent?.form === topic.form && item.sent.more === more) return item.sent.text;
    item.members ??= changeMembers(item.change);
    const text = topic.change(item.change, item.members, more);
    if (text.length <= SHARED_CHARS) item.sent = { form: topic.form, more, text };
    return text;
  }

  #sendHistory(history: History): void {
    const { subscriber, topic } = this;
    const { changes, through } = history.scan(this.cursor, topic, STEP_CHANGES, STEP_BYTES);
    const last = this.leftAt ?? through;
    for (const [at, change] of changes.entries()) {
      if (change.seq > last) break;
      const next = changes[at + 1];
      const more = next ? next.index === change.index : history.continues(change, topic);
      subscriber.send(topic.change(change, changeMembers(change), more));
    }
    this.cursor = Math.min(through, last);
  }

  #sendPage(pager: SnapshotPager): void {
    const page = this.#lastPage ?? this.#nextPage(pager);
    if (page !== undefined) this.subscriber.send(page);
    if (pager.done) this.pager = this.#lastPage = undefined;
  }

  #nextPage(pager: SnapshotPager): string | undefined {
    const { topic, feed } = this;
    const changes = feed.recent.values().drop(feed.positionAfter(pager.observedSeq));
    const items = pager.nextPage(changes.map(({ change }) => change)).map((entry) => entryText(entry));
    return items.length > 0 || pager.done ? topic.snapshot(items, this.cursor, pager.done) : undefined;
  }
}
