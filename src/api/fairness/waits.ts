/** The calls that wait for something to happen. However many are woken at once, they go on in their tenant's turns. */
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Pacer } from "./pacer.ts";
import { Shares } from "./shares.ts";

/** Calls `wake` when there is a reason to stop waiting, and returns a function that stops that. */
export type Listen = (wake: () => void) => () => void;

export class Waits {
  readonly #pacer: Pick<Pacer, "later">;
  readonly #all = new Set<() => void>();
  readonly #shares = new Shares(LIMITS.waitingCalls);

  constructor(pacer: Pick<Pacer, "later">) {
    this.#pacer = pacer;
  }

  /** Resolves after `waitMs`, or once any of `reasons` has called its `wake`. */
  wait(tenant: string, waitMs: number, reasons: Listen[]): Promise<void> {
    if (!this.#shares.hasRoom(tenant)) {
      throw new ApiError("overloaded", "Too many calls are waiting on this node. Retry, or try another.");
    }
    this.#shares.add(tenant, 1);
    const { promise, resolve } = Promise.withResolvers<void>();
    const finish = (): void => {
      clearTimeout(timer);
      for (const stop of stops) stop();
      this.#shares.add(tenant, -1);
      resolve();
    };
    const wake = (): void => {
      if (this.#all.delete(wake)) this.#pacer.later(tenant, finish);
    };
    this.#all.add(wake);
    const timer = setTimeout(wake, waitMs);
    const stops = reasons.map((listen) => listen(wake));
    return promise;
  }

  wakeAll(): void {
    for (const wake of this.#all) wake();
  }
}
