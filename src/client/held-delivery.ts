/**
 * One delivery in a worker's hands. It is extended until it is settled, and says when it can no longer be counted on.
 *
 * As with a held lease, its time is counted from just before the last extension that was confirmed, and it is given up at
 * 90% of that time, so the handler is told before the cluster could give the message to somebody else. Giving up is final,
 * but the receipt may still be good afterwards, so work that was finished is acknowledged all the same.
 */
import { DeliveryLostError } from "./errors.ts";
import type { Settler } from "./settler.ts";
import { backoffMs, Lifetime, pause, stopwatch } from "./timing.ts";
import type { Delivery } from "./types.ts";

const TRUSTED_SHARE = 0.9;

export interface Holding {
  settler: Settler;
  visibilityMs: number;
  attemptTimeoutMs: number;
  onError(error: unknown): void;
}

export class HeldDelivery {
  readonly #message: Delivery;
  readonly #holding: Holding;
  readonly #trust = new Lifetime();
  readonly #extending = new Lifetime(this.#trust.signal);

  constructor(message: Delivery, holding: Holding) {
    this.#message = message;
    this.#holding = holding;
    this.#trustFor(holding.visibilityMs * TRUSTED_SHARE);
    this.#extendWhileHeld().catch(holding.onError);
  }

  /** Fires with a `DeliveryLostError` once the message may be somebody else's. */
  get signal(): AbortSignal {
    return this.#trust.signal;
  }

  /** Stops extending, without firing the signal. */
  release(): void {
    this.#trust.detach();
    this.#extending.end(null);
  }

  /** Tries until the delivery has been extended, or is lost. */
  async extend(): Promise<void> {
    const { settler, visibilityMs, onError } = this.#holding;
    const { signal } = this.#extending;
    const attemptTimeoutMs = Math.min(this.#holding.attemptTimeoutMs, visibilityMs / 4);
    const extension = {
      operation: "queue/extend",
      visibilityMs,
      attemptTimeoutMs,
      timeoutMs: visibilityMs / 2,
    } as const;
    for (let round = 0; !signal.aborted; round++) {
      const ageMs = stopwatch();
      try {
        const isHeld = await settler.settle(this.#message.receipt, extension);
        if (signal.aborted) return;
        if (isHeld) this.#trustFor(visibilityMs * TRUSTED_SHARE - ageMs());
        else this.#trust.end(this.#lost("It has been settled, or given out again."));
        return;
      } catch (error) {
        if (!signal.aborted) onError(error);
        await pause(backoffMs(round), signal);
      }
    }
  }

  async #extendWhileHeld(): Promise<void> {
    const { signal } = this.#extending;
    const intervalMs = this.#holding.visibilityMs / 3;
    while (!signal.aborted) {
      // Waking on whole multiples of the interval makes the extensions of all deliveries fall together, into one call.
      await pause(intervalMs - (performance.now() % intervalMs) + 1, signal);
      await this.extend();
    }
  }

  #trustFor(leftMs: number): void {
    this.#trust.endAfter(leftMs, () => this.#lost("No extension was confirmed in time."));
  }

  #lost(why: string): Error {
    return new DeliveryLostError(`Message ${this.#message.id} is no longer this worker's. ${why}`);
  }
}
