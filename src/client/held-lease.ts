/**
 * A lease that renews itself, and says when it can no longer be counted on.
 *
 * The holder must stop trusting the lease before the cluster lets it lapse. The cluster counts the time to live from
 * when it handles a grant or renewal. This class counts from just before it sent the last one that was confirmed, which
 * is earlier, and gives up at 90% of the time to live. So it gives up first, unless the cluster's clock gains more than
 * the other 10% on this machine's. Giving up is final: a renewal that is confirmed later does not undo it. A revocation
 * by somebody else is noticed only at the next renewal.
 */
import { errorOf, hasCode, invalid, isTransient, LeaseLostError, messageOf } from "./errors.ts";
import { Lifetime, pause, stopwatch } from "./timing.ts";
import type { Transport } from "./transport.ts";

/** The part of the time to live that is trusted. The rest allows for clock drift, and gives the holder time to stop. */
const TRUSTED_SHARE = 0.9;
/** The minimum also catches a caller who gave seconds in place of milliseconds. */
const MIN_TTL_MS = 500;
/** How long a grant that nobody waits for any more is still listened for, and then tried to be given back. */
const CLEANUP_MS = 1000;

export interface HoldOptions {
  /** May be left out with a tenant's or user's token. */
  tenant?: string;
  /** How long the lease or lock lasts after its holder has died. 10 s by default. */
  ttlMs?: number;
  /** Cancels the wait for the lease or lock. It has no effect once that is held. */
  signal?: AbortSignal;
}

/** Revokes an unwanted lease in the background. If that fails, it lapses. */
function giveBack(transport: Transport, id: string): void {
  transport.call("lease/revoke", { id }, { timeoutMs: CLEANUP_MS }).catch(() => {});
}

/** Throws as soon as `signal` fires. A lease that is granted all the same is given back, since it counts in `maxLeases`. */
async function askForLease(
  transport: Transport,
  terms: { tenant: string | undefined; ttlMs: number },
  attemptTimeoutMs: number,
  signal: AbortSignal | undefined,
): Promise<string> {
  signal?.throwIfAborted();
  const [wanted, listening] = [new Lifetime(signal), new Lifetime()];
  const granted = transport.call("lease/grant", terms, { signal: listening.signal, attemptTimeoutMs });
  const lease = await Promise.race([granted, wanted.ended()]).finally(() => wanted.detach());
  if (lease) return lease.id;
  listening.endAfter(CLEANUP_MS);
  granted
    .then(({ id }) => giveBack(transport, id))
    .catch(() => {})
    .finally(() => listening.end());
  throw wanted.signal.reason;
}

export class HeldLease implements AsyncDisposable {
  readonly id: string;
  readonly ttlMs: number;
  readonly #transport: Transport;
  readonly #lifetime: Lifetime;
  /** The time since just before the last confirmed grant or renewal was sent. */
  #ageMs: () => number;
  #released: Promise<void> | undefined;

  private constructor(transport: Transport, id: string, ttlMs: number, ageMs: () => number) {
    this.id = id;
    this.ttlMs = ttlMs;
    this.#transport = transport;
    this.#lifetime = transport.lifetime();
    this.#ageMs = ageMs;
    this.#renewWhileHeld().catch((error) => this.lose(`It could not be renewed. ${messageOf(error)}`));
  }

  static async grant(transport: Transport, { tenant, ttlMs = 10_000, signal }: HoldOptions): Promise<HeldLease> {
    if (!(ttlMs >= MIN_TTL_MS)) throw invalid(`ttlMs must be at least ${MIN_TTL_MS} milliseconds, not ${ttlMs}.`);
    const attemptTimeoutMs = Math.min(transport.settings.attemptTimeoutMs, ttlMs / 4);
    const elapsedMs = stopwatch();
    // A slow grant, such as one made during an election, has used up much of its time to live, so another is asked for.
    do {
      const ageMs = stopwatch();
      const id = await askForLease(transport, { tenant, ttlMs }, attemptTimeoutMs, signal);
      if (ageMs() < ttlMs / 2) return new HeldLease(transport, id, ttlMs, ageMs);
      giveBack(transport, id);
    } while (elapsedMs() < transport.settings.timeoutMs);
    throw errorOf("unavailable", `The cluster answers too slowly to hold a lease of ${ttlMs} ms. Use a longer ttlMs.`);
  }

  /** Fires once the lease is released, and with a `LeaseLostError` before the cluster could let it lapse. */
  get signal(): AbortSignal {
    return this.#lifetime.signal;
  }

  /** Reads the clock, so it is right even when the process has just been suspended and no timer has run yet. */
  get held(): boolean {
    if (this.#trustedMs <= 0) this.#lapse();
    return !this.signal.aborted;
  }

  /** Stops renewing, and fires the signal with a `LeaseLostError`. */
  lose(why: string): void {
    this.#lifetime.end(new LeaseLostError(`Lease ${this.id} may have been lost. ${why}`));
  }

  /** Ends the lease and its keys. If no node can be told, they end when the lease lapses. */
  release(): Promise<void> {
    this.#lifetime.end(new DOMException("The lease was released.", "AbortError"));
    this.#released ??= this.#revoke();
    return this.#released;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  get #trustedMs(): number {
    return this.ttlMs * TRUSTED_SHARE - this.#ageMs();
  }

  #lapse(): void {
    this.lose("No renewal was confirmed in time.");
  }

  async #renewWhileHeld(): Promise<void> {
    const { signal } = this;
    const attemptTimeoutMs = Math.min(this.#transport.settings.attemptTimeoutMs, this.ttlMs / 5);
    while (this.held) {
      await pause(this.ttlMs / 3 - this.#ageMs(), signal);
      if (!this.held) return;
      const ageMs = stopwatch();
      try {
        await this.#transport.call(
          "lease/renew",
          { id: this.id },
          { signal, attemptTimeoutMs, timeoutMs: Math.max(this.#trustedMs, 1) },
        );
        if (this.held) this.#ageMs = ageMs;
      } catch (error) {
        if (!isTransient(error)) throw error;
        await pause(Math.min(this.#trustedMs, 100), signal);
      }
    }
  }

  async #revoke(): Promise<void> {
    const timeoutMs = Math.min(this.#transport.settings.timeoutMs, this.ttlMs);
    try {
      await this.#transport.call("lease/revoke", { id: this.id }, { timeoutMs });
    } catch (error) {
      if (!isTransient(error) && !hasCode(error, "not_found") && !this.#transport.closed) throw error;
    }
  }
}
