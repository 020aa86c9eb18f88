/** One run of a node's program: its event loop and clock, which stand still in a pause and end with a kill. */
import type { Clock } from "../../src/node/ports.ts";
import type { Random } from "../support/random.ts";
import type { Scheduler } from "./scheduler.ts";

/** What a clock without skew reads when a run begins. */
export const EPOCH_MS = 1_800_000_000_000;
const DEFER_MS = 0.02;

export class Process implements Clock {
  alive = true;
  /** Called after each of its events. */
  onStep: () => void = () => {};
  /** Given what one of its events throws. */
  onError: (error: unknown) => void = () => {};
  readonly onExit = new Set<() => void>();
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  readonly #host: { skewMs: number };
  readonly #startedAt: number;
  /** What has come due during a pause, by source. */
  #backlog: Map<string, (() => void)[]> | undefined;

  constructor(scheduler: Scheduler, random: Random, host: { skewMs: number }) {
    this.#scheduler = scheduler;
    this.#random = random;
    this.#host = host;
    this.#startedAt = scheduler.now;
  }

  get paused(): boolean {
    return this.#backlog !== undefined;
  }

  now(): number {
    return Math.floor(EPOCH_MS + this.#scheduler.now + this.#host.skewMs);
  }

  monotonic(): number {
    return this.#scheduler.now - this.#startedAt;
  }

  every(intervalMs: number, callback: () => void): () => void {
    let stopped = false;
    const fire = (): void => {
      if (stopped) return;
      this.after(intervalMs + this.#random.next(), "timer", fire);
      callback();
    };
    this.after(intervalMs, "timer", fire);
    return () => {
      stopped = true;
    };
  }

  defer(callback: () => void): void {
    this.after(DEFER_MS, "timer", callback);
  }

  after(delayMs: number, source: string, callback: () => void): void {
    this.#scheduler.after(delayMs, () => this.run(source, callback));
  }

  run(source: string, callback: () => void): void {
    if (!this.alive) return;
    if (this.#backlog) {
      const waiting = this.#backlog.get(source);
      if (waiting) waiting.push(callback);
      else this.#backlog.set(source, [callback]);
      return;
    }
    try {
      callback();
    } catch (error) {
      this.onError(error);
    }
    if (this.alive) this.onStep();
  }

  pause(): void {
    this.#backlog ??= new Map();
  }

  /** Each source keeps its own order, but any of them may be served first. */
  resume(): void {
    const sources = this.#random.shuffle([...(this.#backlog ?? [])]);
    this.#backlog = undefined;
    for (const [turn, [source, callbacks]] of sources.entries()) {
      for (const callback of callbacks) this.after(turn * 2 * DEFER_MS, source, callback);
    }
  }

  exit(): void {
    this.alive = false;
    for (const listener of this.onExit) listener();
  }
}
