/**
 * Decides, from how attempts have ended, when to try again and whether a failure is the message's own.
 *
 * An outage must use up no attempts, yet one answer of 500 does not say whether the far side or the message is at fault.
 * What happens to other messages does. A failure is a strike against its message if, since that one last failed, another
 * has been sent and confirmed, and none has got through after failing, as some would if the far side came and went. No
 * message is confirmed during an outage, so no length of one gives a strike.
 */
import type { Outcome } from "./destination.ts";

/** A wait is this share of the time that its cause has lasted, so that recovery is never late by much more. */
const WAIT_SHARE = 1 / 4;
/** For all messages. It stays short, since it is also what a few bad messages cost a good one in a quiet queue. */
const PAUSE_MS = { least: 100, most: 5000 };
/** For one that has failed. It outgrows the pause, so that bad messages at the front cannot hide good ones behind them. */
const DELAY_MS = { least: 200, most: 300_000 };
const RETRY_AFTER_MOST_MS = 3_600_000;
/** One strike may be two outages with a good moment between them. */
const FREE_STRIKES = 1;
const REMEMBERED_MESSAGES = 10_000;

type Outage = Extract<Outcome, { type: "outage" }>;

interface Failing {
  firstAt: number;
  lastAt: number;
  strikes: number;
}

export interface Verdict {
  /** It uses up an attempt. */
  isOwnFault: boolean;
  /** Until this message is tried again. */
  delayMs: number;
  /** Until any is. */
  pauseMs: number;
}

/** Times are in milliseconds, on any steady clock. */
export class Outages {
  /** By delivery id, with the latest failure last. */
  readonly #failing = new Map<string, Failing>();
  /** Since when every attempt has failed. */
  #downAt: number | undefined;
  /** When the latest confirmed attempt began. One that was under way as an outage began says nothing of that outage. */
  #confirmedFrom = Number.NEGATIVE_INFINITY;
  #recoveredAt = Number.NEGATIVE_INFINITY;

  onConfirmed(id: string, startedAt: number, now: number): void {
    this.#downAt = undefined;
    this.#confirmedFrom = Math.max(this.#confirmedFrom, startedAt);
    if (this.#failing.delete(id)) this.#recoveredAt = now;
  }

  onOutage(id: string, { mayBeOwnFault = false, retryAfterMs = 0 }: Outage, now: number): Verdict {
    const { firstAt = now, lastAt = now, strikes: before = 0 } = this.#failing.get(id) ?? {};
    const isStrike = mayBeOwnFault && this.#confirmedFrom > lastAt;
    const strikes = this.#recoveredAt > lastAt ? 0 : before + Number(isStrike);
    this.#remember(id, { firstAt, lastAt: now, strikes });

    const askedMs = Math.min(retryAfterMs, RETRY_AFTER_MOST_MS);
    // A single failure among successes holds up no other message.
    const pauseMs = this.#downAt === undefined ? 0 : waitMs(now - this.#downAt, PAUSE_MS);
    this.#downAt ??= now;
    return {
      isOwnFault: isStrike && strikes > FREE_STRIKES,
      delayMs: Math.max(askedMs, waitMs(now - firstAt, DELAY_MS)),
      pauseMs: Math.max(askedMs, pauseMs),
    };
  }

  #remember(id: string, failing: Failing): void {
    this.#failing.delete(id);
    this.#failing.set(id, failing);
    const [oldest] = this.#failing.keys();
    if (oldest !== undefined && this.#failing.size > REMEMBERED_MESSAGES) this.#failing.delete(oldest);
  }
}

/** Partly random, so that forwarders do not all come back at the same moment. */
function waitMs(lastedMs: number, { least, most }: { least: number; most: number }): number {
  return Math.ceil(Math.min(most, Math.max(least, lastedMs * WAIT_SHARE)) * (0.75 + Math.random() / 4));
}
