/** Spreads clients' work over turns of the event loop, so that however much arrives at once, heartbeats get through. */
const TURN_MS = 4;

export class Pacer {
  #queue: (() => void)[] = [];
  #turnEndsAt: number | undefined;

  /** Runs `work` now if this turn has time left, and otherwise in a later one, in order of arrival. */
  run<T>(work: () => T): T | Promise<Awaited<T>> {
    const endsAt = this.#turnEndsAt ?? this.#beginTurn();
    if (this.#queue.length === 0 && performance.now() < endsAt) return work();
    return new Promise((resolve, reject) => {
      this.#queue.push(() => {
        try {
          resolve(work() as Awaited<T>);
        } catch (error) {
          reject(error);
        }
      });
    });
  }

  #beginTurn(): number {
    this.#turnEndsAt = performance.now() + TURN_MS;
    setImmediate(this.#endTurn);
    return this.#turnEndsAt;
  }

  readonly #endTurn = (): void => {
    this.#turnEndsAt = undefined;
    if (this.#queue.length === 0) return;
    const endsAt = this.#beginTurn();
    let done = 0;
    do this.#queue[done++]?.();
    while (done < this.#queue.length && performance.now() < endsAt);
    this.#queue = this.#queue.slice(done);
  };
}
