/** A subscription to something other than changes, such as a stream's records. The hub gives it turns and counts it. */
import type { Holder, StepEnd, Subscriber } from "./subscription.ts";

/** A cursor, which a feature supplies. */
export interface Tail {
  /** A socket has one subscription for each id. */
  readonly id: string;
  /** As clients see it. */
  readonly name: string;
  /** Its subscriber chose that id. */
  readonly isNamed: boolean;
  readonly tenant: string;
  /** Sends a bounded part of what is due. */
  step(subscriber: Subscriber): StepEnd;
  /** Calls `wake` when there may be more, and returns a function that stops that. */
  listen(wake: () => void): () => void;
  /** The `after` with which another shard would carry it on. Undefined if it does not read this node's state. */
  position?(): number;
  /** As `WatchHub.requestProgress`. */
  requestProgress?(): boolean;
  /** Told when it has ended. */
  close?(): void;
}

export class TailSubscription {
  readonly subscriber: Subscriber;
  readonly topic: Tail;
  readonly holder: Holder;
  phase: "unanswered" | "started" | "ended" = "unanswered";
  /** Set once its tenant has left this shard, and its rows may go at any time. */
  leftAt: number | undefined;
  #stop: (() => void) | undefined;
  #wake: (() => void) | undefined;

  constructor(subscriber: Subscriber, tail: Tail, holder: Holder) {
    this.subscriber = subscriber;
    this.topic = tail;
    this.holder = holder;
  }

  get handover(): number {
    return this.topic.position?.() ?? 0;
  }

  step(): StepEnd {
    return this.leftAt === undefined ? this.topic.step(this.subscriber) : "left";
  }

  /** Calls `wake` once, when there may be more to send. */
  rest(wake: () => void): void {
    this.#wake = wake;
    this.#stop = this.topic.listen(() => this.#endRest());
  }

  leave(seq: number): void {
    this.leftAt ??= seq;
    this.#endRest();
  }

  #endRest(): void {
    const wake = this.#wake;
    this.#stopResting();
    wake?.();
  }

  close(): void {
    this.#stopResting();
    this.topic.close?.();
  }

  #stopResting(): void {
    this.#stop?.();
    this.#stop = this.#wake = undefined;
  }
}
