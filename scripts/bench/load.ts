/** Keeps operations going against a store, and records how many worked and how long they took. */
import { createHistogram } from "node:perf_hooks";
import { Refusal } from "./clients/client.ts";

const DRAIN_MS = 30_000;
const FAILURE_PAUSE_MS = 10;

export interface LoadResult {
  operations: number;
  perSecond: number;
  p50Ms: number;
  p99Ms: number;
  maxMs: number;
  /** How often each error code, or other cause, was met. */
  failures: Map<string, number>;
}

export class Load implements Disposable {
  readonly #latenciesUs = createHistogram();
  readonly #failures = new Map<string, number>();
  readonly #startedAt = performance.now();
  readonly #drained = Promise.withResolvers<void>();
  #running = true;
  #active = 0;
  #ticker: Timer | undefined;

  /** Keeps `inFlight` operations going. A slot whose operation failed waits about `pauseMs` before the next. */
  static closed(inFlight: number, operation: (slot: number) => Promise<unknown>, pauseMs = FAILURE_PAUSE_MS): Load {
    const load = new Load();
    for (let slot = 0; slot < inFlight; slot++) void load.#work(operation, slot, pauseMs);
    return load;
  }

  /** Starts an operation every `intervalMs`, answered or not, so that a stall counts for as long as it lasts. */
  static paced(intervalMs: number, operation: () => Promise<unknown>): Load {
    const load = new Load();
    load.#ticker = setInterval(() => void load.#work(operation, 0, undefined), intervalMs);
    return load;
  }

  get operations(): number {
    return this.#latenciesUs.count;
  }

  get failures(): ReadonlyMap<string, number> {
    return this.#failures;
  }

  async stopAfter(durationMs: number): Promise<LoadResult> {
    await Bun.sleep(durationMs);
    return this.stop();
  }

  /** Starts no more operations, and waits for those in flight. */
  async stop(): Promise<LoadResult> {
    this[Symbol.dispose]();
    const giveUp = (): void => this.#drained.reject(new Error(`${this.#active} operations got no answer`));
    const impatience = setTimeout(giveUp, DRAIN_MS);
    if (this.#active > 0) await this.#drained.promise;
    clearTimeout(impatience);
    const { operations } = this;
    const percentileMs = (rank: number): number =>
      operations > 0 ? this.#latenciesUs.percentile(rank) / 1000 : Number.NaN;
    return {
      operations,
      perSecond: (operations * 1000) / (performance.now() - this.#startedAt),
      p50Ms: percentileMs(50),
      p99Ms: percentileMs(99),
      maxMs: percentileMs(100),
      failures: this.#failures,
    };
  }

  [Symbol.dispose](): void {
    this.#running = false;
    clearInterval(this.#ticker);
  }

  /** Without `pauseMs`, runs the operation once. */
  async #work(operation: (slot: number) => Promise<unknown>, slot: number, pauseMs: number | undefined): Promise<void> {
    this.#active++;
    do {
      const startedAt = performance.now();
      try {
        await operation(slot);
        this.#latenciesUs.record(Math.max(1, Math.round((performance.now() - startedAt) * 1000)));
      } catch (error) {
        // One fault on many keys is one cause.
        const cause = error instanceof Refusal ? error.code : (error as Error).message.replace(/key-\d+/, "a key");
        this.#failures.set(cause, (this.#failures.get(cause) ?? 0) + 1);
        if (pauseMs !== undefined) await Bun.sleep(pauseMs * (0.5 + Math.random()));
      }
    } while (this.#running && pauseMs !== undefined);
    if (--this.#active === 0 && !this.#running) this.#drained.resolve();
  }
}

export function mergeFailures(results: readonly Pick<LoadResult, "failures">[]): Map<string, number> {
  const merged = new Map<string, number>();
  for (const [cause, count] of results.flatMap((result) => [...result.failures])) {
    merged.set(cause, (merged.get(cause) ?? 0) + count);
  }
  return merged;
}
