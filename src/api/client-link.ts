/** The way that a call came by, as far as carrying it out depends on that. */

import type { Subscriber } from "../watch/subscription.ts";
import type { Listen } from "./fairness/waits.ts";

/** A client that may leave while its call waits. */
export interface Presence {
  readonly gone: boolean;
  readonly onGone: Listen;
}

/** The socket that a JSON-RPC call came on. */
export interface Connection extends Subscriber, Presence {
  /** Its writes that have no answer yet. They all wait in one tenant's line, which keeps them in order. */
  readonly writes: { count: number; tenant: string };
  /** Throws while too many replies wait to be read. */
  requireRoom(): void;
  /** Ends it, so that its client resumes its subscriptions elsewhere. */
  interrupt(reason: string): void;
  /** For one that stands for a subscription on another node, which then carries it on. */
  onLeave?(after: number): void;
}

export function presenceOf(signal: AbortSignal): Presence {
  return {
    get gone() {
      return signal.aborted;
    },
    onGone(wake) {
      signal.addEventListener("abort", wake);
      return () => signal.removeEventListener("abort", wake);
    },
  };
}
