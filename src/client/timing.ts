/** Cancellation, waiting and backing off. */

type MaybeSignal = AbortSignal | undefined;

/** Timers fire at once when given more than this. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * A signal that follows its parents and a timer, and lets go of both when it ends.
 * `AbortSignal.any` cannot be detached, so it piles up on a long-lived parent.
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
    clearTimeout(this.#timer);
    const boundedMs = Math.min(Math.max(delayMs, 0), MAX_TIMER_MS);
    if (!this.signal.aborted) this.#timer = setTimeout(() => this.end(reason?.()), boundedMs);
    return this;
  }

  keep(): void {
    clearTimeout(this.#timer);
  }

  end(reason?: unknown): void {
    clearTimeout(this.#timer);
    for (const parent of this.#parents) parent?.removeEventListener("abort", this.#follow);
    this.#controller.abort(reason);
  }

  ended(): Promise<void> {
    if (this.signal.aborted) return Promise.resolve();
    return new Promise((resolve) => this.signal.addEventListener("abort", () => resolve(), { once: true }));
  }
}

/** Waits, and returns early when a signal fires. */
export function pause(delayMs: number, ...signals: MaybeSignal[]): Promise<void> {
  return new Lifetime(...signals).endAfter(delayMs).ended();
}

/** Doubles with each round, and is spread at random so that clients do not return together. */
export function backoffMs(round: number): number {
  return Math.min(25 * 2 ** round, 500) * (0.5 + Math.random() / 2);
}

/** Measures by two clocks, since the monotonic one stands still while a machine sleeps. */
export function stopwatch(): () => number {
  const monotonic = performance.now();
  const wall = Date.now();
  return () => Math.max(performance.now() - monotonic, Date.now() - wall);
}
