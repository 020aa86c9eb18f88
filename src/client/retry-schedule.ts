/** Decides, for one call, how long each attempt may take, how long to pause after it, and when to give up. */
import type { FailedAttempt } from "./attempt.ts";
import { hasCode } from "./errors.ts";
import type { HttpRequest } from "./request.ts";
import { type ClientSettings, positive } from "./settings.ts";
import { backoffMs, stopwatch } from "./timing.ts";
import type { CallOptions } from "./types.ts";

/** Nodes remember a request id for ten minutes. A retry after that could apply twice. */
const MAX_WRITE_MS = 9 * 60_000;

export class RetrySchedule {
  readonly elapsedMs = stopwatch();
  readonly #write: boolean;
  readonly #repeatable: boolean;
  readonly #nodes: number;
  readonly #waitMs: number;
  readonly #patienceMs: number;
  readonly #totalMs: number;
  #failures = 0;
  #timeouts = 0;

  constructor(settings: ClientSettings, request: HttpRequest, options: CallOptions & { waitMs?: number }) {
    this.#write = request.write;
    this.#repeatable = request.repeatable;
    this.#nodes = settings.urls.length;
    this.#waitMs = options.waitMs ?? 0;
    this.#patienceMs = positive("attemptTimeoutMs", options.attemptTimeoutMs ?? settings.attemptTimeoutMs);
    const totalMs = positive("timeoutMs", options.timeoutMs ?? settings.timeoutMs + this.#waitMs);
    this.#totalMs = request.write ? Math.min(totalMs, MAX_WRITE_MS) : totalMs;
  }

  get leftMs(): number {
    return this.#totalMs - this.elapsedMs();
  }

  /** What remains of the time that a node was asked to hold its answer. */
  get waitLeftMs(): number {
    return this.#waitMs > 0 ? Math.max(Math.ceil(this.#waitMs - this.elapsedMs()), 1) : 0;
  }

  /**
   * The time for the next attempt. It doubles each time all nodes have timed out, so that a large value gets through a
   * slow link.
   */
  get attemptMs(): number {
    const shareMs = this.waitLeftMs + this.#patienceMs * 2 ** Math.floor(this.#timeouts / this.#nodes);
    // A change to the cluster is not repeated after a timeout, so its attempt gets all the time that is left.
    return Math.ceil(this.#repeatable ? Math.min(shareMs, this.leftMs) : this.leftMs);
  }

  /**
   * The pause before the next attempt: none, unless every node has failed in turn or this one said it is overloaded.
   */
  delayAfter({ error, retryAfterMs = 0 }: FailedAttempt, timedOut: boolean): number {
    if (timedOut) this.#timeouts++;
    const delayMs = backoffMs(Math.floor(++this.#failures / this.#nodes));
    if (hasCode(error, "overloaded")) return retryAfterMs + delayMs;
    return this.#failures % this.#nodes === 0 ? delayMs : 0;
  }

  allowsRetry(delayMs: number, uncertain: boolean): boolean {
    if (uncertain && !this.#repeatable) return false;
    // A write that is known not to be applied is tried again only if there is time for an answer. If the deadline cut
    // the attempt short, the caller would no longer know whether it was applied.
    const neededMs = this.#write && !uncertain ? Math.min(this.#patienceMs, this.#totalMs / 2) : 0;
    return this.leftMs - delayMs > neededMs;
  }
}
