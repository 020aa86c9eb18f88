/** A lease that renews itself, and says when it can no longer be counted on. */
import { errorOf, hasCode, invalid, isTransient, LeaseLostError, messageOf } from "./errors.ts";
import { type Lifetime, pause, stopwatch } from "./timing.ts";
import type { Transport } from "./transport.ts";

/** The rest of the time to live allows for clocks that run apart, and for the holder to stop. */
const TRUSTED_SHARE = 0.9;
/** Also catches a time to live given in seconds. */
const MIN_TTL_MS = 500;

export interface HoldOptions {
  /** May be left out with a tenant's or user's token. */
  tenant?: string;
  /** How long it outlives a holder that has died. 10 s by default. */
  ttlMs?: number;
  /** Cancels the wait for it, and has no effect once it is held. */
  signal?: AbortSignal;
}

export class HeldLease implements AsyncDisposable {
  readonly id: string;
  readonly ttlMs: number;
  readonly #transport: Transport;
  readonly #lifetime: Lifetime;
  /** Counts from before the last successful renewal was sent, so it never runs behind the cluster's count. */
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
    // A grant that waited out an election may be too old to trust. It holds no keys, and is left to lapse.
    do {
      const ageMs = stopwatch();
      const { id } = await transport.call("lease/grant", { tenant, ttlMs }, { signal, attemptTimeoutMs });
      if (ageMs() < ttlMs / 2) return new HeldLease(transport, id, ttlMs, ageMs);
    } while (elapsedMs() < transport.settings.timeoutMs);
    throw errorOf("unavailable", `The cluster answers too slowly to hold a lease of ${ttlMs} ms. Use a longer ttlMs.`);
  }

  /** Fires once the lease is released, and with a `LeaseLostError` before the cluster could let it lapse. */
  get signal(): AbortSignal {
    return this.#lifetime.signal;
  }

  /** Reads the clock, so it is right even straight after a pause, before any timer has run. */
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
