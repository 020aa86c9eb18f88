/** Cancellation, waiting and backing off. */

type MaybeSignal = AbortSignal | undefined;

/** Timers fire at once when given more than this. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * An abort signal that fires when `end` is called, a parent signal fires, or its timer runs out. It then removes its
 * listeners from the parents. `AbortSignal.any` cannot do that, so its signals pile up on a long-lived parent.
 */
export class Lifetime {
  readonly #controller = new AbortController();
  readonly #parents: MaybeSignal[];
  readonly #follow = (): void => this.end(this.#parents.find((parent) => parent?.aborted)?.reason);
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(...parents: MaybeSignal[]) {
    this.#parents = parents;
    for (const parent of parents) parent?.addEventListener("abort", this.#follow);
    if (parents.some((parent) => parent?.aborted)) this.#follow();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Sets the timer, in place of any earlier one. */
  endAfter(delayMs: number, reason?: () => unknown): this {
    this.cancelTimer();
    const boundedMs = Math.min(Math.max(delayMs, 0), MAX_TIMER_MS);
    if (!this.signal.aborted) this.#timer = setTimeout(() => this.end(reason?.()), boundedMs);
    return this;
  }

  cancelTimer(): void {
    clearTimeout(this.#timer);
  }

  /** Stops following the timer and the parents, without firing the signal. */
  detach(): void {
    this.cancelTimer();
    for (const parent of this.#parents) parent?.removeEventListener("abort", this.#follow);
  }

  end(reason?: unknown): void {
    this.detach();
    this.#controller.abort(reason);
  }

  /** Calls `listener` as it ends, or now if it has. */
  onEnd(listener: () => void): void {
    if (this.signal.aborted) listener();
    else this.signal.addEventListener("abort", () => listener(), { once: true });
  }

  ended(): Promise<void> {
    return new Promise((resolve) => this.onEnd(resolve));
  }
}

/** Waits, and returns early when `signal` fires. */
export function pause(delayMs: number, signal: MaybeSignal): Promise<void> {
  return new Lifetime(signal).endAfter(delayMs).ended();
}

/** A pause that doubles with each round. It is partly random, so that clients do not all retry at the same moment. */
export function backoffMs(round: number): number {
  return Math.min(25 * 2 ** round, 500) * (0.5 + Math.random() / 2);
}

/**
 * Gives a function that says how many milliseconds have passed. It takes the larger count of two clocks, because the
 * monotonic clock stands still while a machine sleeps and the wall clock can be set back.
 */
export function stopwatch(): () => number {
  const monotonic = performance.now();
  const wall = Date.now();
  return () => Math.max(performance.now() - monotonic, Date.now() - wall);
}
