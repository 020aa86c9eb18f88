/** Shares one call's time among its attempts and the pauses between them. */
import type { Failure } from "./attempt.ts";
import { hasCode } from "./errors.ts";
import type { HttpRequest } from "./request.ts";
import { positive, type Settings } from "./settings.ts";
import { backoffMs, stopwatch } from "./timing.ts";
import type { CallOptions } from "./types.ts";

/** Nodes remember a request id for ten minutes. A retry after that could apply twice. */
const MAX_WRITE_MS = 9 * 60_000;

export class Budget {
  readonly elapsedMs = stopwatch();
  readonly #write: boolean;
  readonly #repeatable: boolean;
  readonly #nodes: number;
  readonly #waitMs: number;
  readonly #patienceMs: number;
  readonly #totalMs: number;
  #failures = 0;
  #timeouts = 0;

  constructor(settings: Settings, request: HttpRequest, options: CallOptions & { waitMs?: number }) {
    this.#write = request.write;
    this.#repeatable = !request.write || request.requestId !== undefined;
    this.#nodes = settings.urls.length;
    this.#waitMs = options.waitMs ?? 0;
    this.#patienceMs = positive("attemptTimeoutMs", options.attemptTimeoutMs ?? settings.attemptTimeoutMs);
    const totalMs = positive("timeoutMs", options.timeoutMs ?? settings.timeoutMs + this.#waitMs);
    this.#totalMs = request.write ? Math.min(totalMs, MAX_WRITE_MS) : totalMs;
  }

  get leftMs(): number {
    return this.#totalMs - this.elapsedMs();
  }

  /** Grows when nodes keep timing out, so that a large value gets through a slow link. */
  get attemptMs(): number {
    const shareMs = this.#waitMs + this.#patienceMs * 2 ** Math.floor(this.#timeouts / this.#nodes);
    // Without a request id there is no second attempt to save time for.
    return Math.ceil(this.#repeatable ? Math.min(shareMs, this.leftMs) : this.leftMs);
  }

  /** The next node is tried at once. The pause comes when all have failed, or one has asked for it. */
  delayAfter({ error, retryAfterMs = 0 }: Failure, timedOut: boolean): number {
    if (timedOut) this.#timeouts++;
    const delayMs = backoffMs(Math.floor(++this.#failures / this.#nodes));
    if (hasCode(error, "overloaded")) return retryAfterMs + delayMs;
    return this.#failures % this.#nodes === 0 ? delayMs : 0;
  }

  allowsRetry(delayMs: number, uncertain: boolean): boolean {
    if (uncertain && !this.#repeatable) return false;
    // An attempt that the deadline cuts short would turn "not applied" into "unknown".
    const neededMs = this.#write && !uncertain ? Math.min(this.#patienceMs, this.#totalMs / 2) : 0;
    return this.leftMs - delayMs > neededMs;
  }
}
