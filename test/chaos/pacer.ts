/** Starts work at a steady rate whatever became of earlier work, so a stuck node does not spare the others. */
import type { Testbed } from "./testbed.ts";

const BURST_INTERVAL_MS = 20;

export class Pacer {
  readonly #unfinished = new Set<Promise<void>>();
  readonly #timer: Timer;
  #owed = 0;

  /** Work that throws fails the run. */
  constructor(testbed: Testbed, perSecond: number, start: () => Promise<void>) {
    this.#timer = setInterval(() => {
      for (this.#owed += (perSecond * BURST_INTERVAL_MS) / 1000; this.#owed >= 1; this.#owed--) {
        const work: Promise<void> = start()
          .catch((error) => testbed.fail(error))
          .finally(() => this.#unfinished.delete(work));
        this.#unfinished.add(work);
      }
    }, BURST_INTERVAL_MS);
  }

  /** Starts no more, and waits for what is under way. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all(this.#unfinished);
  }
}
