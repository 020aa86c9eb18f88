/** Waiting, by the node's own clock and ticks, so that the simulator can stand in for both. */
import type { Listen } from "../../../api/fairness/waits.ts";
import type { Clock } from "../../../api/site.ts";
import { ApiError } from "../../../errors.ts";

export class Alarms {
  readonly #clock: Clock;
  readonly #set = new Map<() => void, number>();
  #isStopped = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get now(): number {
    return this.#clock.monotonic();
  }

  /** Resolves after `ms`, or once `listen` has called its `wake`. It throws if the node has stopped. */
  async wait(ms: number, listen?: Listen): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const wake = (): void => resolve();
    if (this.#isStopped) wake();
    this.#set.set(wake, this.now + ms);
    const stop = listen?.(wake);
    await promise;
    this.#set.delete(wake);
    stop?.();
    if (this.#isStopped) throw new ApiError("unavailable", "This node is stopping. Try another.");
  }

  tick(): void {
    if (this.#set.size === 0) return;
    const { now } = this;
    for (const [wake, at] of this.#set) if (at <= now) wake();
  }

  stop(): void {
    this.#isStopped = true;
    for (const wake of this.#set.keys()) wake();
  }
}

/** Those who want to hear of something, by what that is. */
export class Listeners<Key> {
  readonly #all = new Map<Key, Set<() => void>>();

  listen(keys: Key[], wake: () => void): () => void {
    for (const key of keys) this.#all.getOrInsertComputed(key, () => new Set()).add(wake);
    return () => {
      for (const key of keys) {
        const wakes = this.#all.get(key);
        if (wakes?.delete(wake) && wakes.size === 0) this.#all.delete(key);
      }
    };
  }

  /** Undefined wakes all. */
  wake(key: Key | undefined): void {
    const groups = key === undefined ? [...this.#all.values()] : [this.#all.get(key) ?? []];
    for (const wakes of groups) for (const wake of [...wakes]) wake();
  }
}
