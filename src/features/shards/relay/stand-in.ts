/** Stands for a client of another node, whose call waits here or whose subscription this node serves. */
import type { Connection } from "../../../api/client-link.ts";
import { NO_TENANT } from "../../../api/fairness/activity.ts";
import type { Listen } from "../../../api/fairness/waits.ts";
import { ApiError } from "../../../errors.ts";
import type { WatchHub } from "../../../watch/hub.ts";
import type { Channel } from "./channel.ts";
import type { Notes } from "./messages.ts";

/** It is sent no more while the other node has yet to pass this much on. */
const WINDOW_CHARS = 128 * 1024;

export class StandIn implements Connection {
  gone = false;
  /** Set once its reply has named a subscription. */
  isSubscribed = false;
  readonly writes = { count: 0, tenant: NO_TENANT };
  /** Whether its token still stands, as far as a removal goes. */
  isEntitled: () => boolean = () => true;
  readonly #id: number;
  readonly #channel: Channel;
  readonly #watches: WatchHub;
  readonly #onEnd: () => void;
  #waiting: Set<() => void> | undefined;
  #texts: string[] = [];
  #unconfirmed = 0;

  constructor(id: number, channel: Channel, watches: WatchHub, onEnd: () => void) {
    this.#id = id;
    this.#channel = channel;
    this.#watches = watches;
    this.#onEnd = onEnd;
  }

  readonly onGone: Listen = (wake) => {
    this.#waiting ??= new Set();
    this.#waiting.add(wake);
    return () => void this.#waiting?.delete(wake);
  };

  accepts(): boolean {
    return !this.gone && this.#unconfirmed < WINDOW_CHARS && !this.#channel.isCongested && this.isEntitled();
  }

  together(send: () => void): void {
    send();
  }

  /** The hub has moved the cursor by the time that they leave. */
  send(text: string): void {
    if (this.#texts.push(text) === 1) queueMicrotask(() => this.#flush());
    this.#unconfirmed += text.length;
  }

  confirm(chars: number): void {
    this.#unconfirmed -= chars;
    this.#watches.drained(this);
  }

  requireRoom(): void {
    if (this.#channel.isFull)
      throw new ApiError("overloaded", "Too many replies are waiting to be passed on. Ask for less at once.");
  }

  interrupt(): void {
    this.#finish({ after: this.#watches.describe(this)?.after, end: "resume" });
  }

  onLeave(after: number): void {
    this.#finish({ after, end: "resume" });
  }

  /** Its client has left. */
  end(): void {
    if (this.gone) return;
    this.gone = true;
    this.#watches.drop(this);
    this.#onEnd();
    for (const wake of this.#waiting ?? []) wake();
  }

  #flush(): void {
    if (this.gone || this.#texts.length === 0) return;
    const subscription = this.#watches.describe(this);
    if (subscription) this.#channel.send({ of: this.#id, texts: this.#texts.splice(0), after: subscription.after });
    else this.#finish({ end: "reset" });
  }

  #finish(ending: Pick<Notes, "after" | "end">): void {
    if (!this.gone) this.#channel.send({ of: this.#id, texts: this.#texts.splice(0), ...ending });
    this.end();
  }
}
