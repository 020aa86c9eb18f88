/** A subscription to something other than changes, such as a stream's records. The hub gives it turns and counts it. */
import type { StepEnd, Subscriber } from "./subscription.ts";

/** A cursor, which a feature supplies. */
export interface Tail {
  /** A socket has one subscription for each id. */
  readonly id: string;
  /** Its subscriber chose that id. */
  readonly isNamed: boolean;
  readonly tenant: string;
  /** Sends a bounded part of what is due. */
  step(subscriber: Subscriber): StepEnd;
  /** Calls `wake` when there may be more, and returns a function that stops that. */
  listen(wake: () => void): () => void;
}

export class TailSubscription {
  readonly subscriber: Subscriber;
  readonly topic: Tail;
  /** The tenant whose quota it counts towards. */
  readonly owner: string | undefined;
  phase: "unanswered" | "started" | "ended" = "unanswered";
  #stop: (() => void) | undefined;

  constructor(subscriber: Subscriber, tail: Tail, owner: string | undefined) {
    this.subscriber = subscriber;
    this.topic = tail;
    this.owner = owner;
  }

  step(): StepEnd {
    return this.topic.step(this.subscriber);
  }

  /** Calls `wake` once, when there may be more to send. */
  rest(wake: () => void): void {
    this.#stop = this.topic.listen(() => {
      this.stopResting();
      wake();
    });
  }

  stopResting(): void {
    this.#stop?.();
    this.#stop = undefined;
  }
}
