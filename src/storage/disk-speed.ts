/**
 * Says whether the disk is fast enough to be flushed on the event loop. The first slow flush there ends that, for many
 * times as long as it took, and until the worker has seen a row of fast ones.
 */
const FAST_MS = 1.5;
const SLOW_MS = 4;
const FAST_FLUSHES = 4;
const REST_PER_SLOW = 20;

export class DiskSpeed {
  #fastFlushes = 0;
  #restsUntil = 0;

  isFast(now: number): boolean {
    return this.#fastFlushes >= FAST_FLUSHES && now >= this.#restsUntil;
  }

  flushedInWorker(tookMs: number): void {
    this.#fastFlushes = tookMs <= FAST_MS ? this.#fastFlushes + 1 : 0;
  }

  flushedOnLoop(startedAt: number, now: number): void {
    const tookMs = now - startedAt;
    if (tookMs > SLOW_MS) [this.#fastFlushes, this.#restsUntil] = [0, now + REST_PER_SLOW * tookMs];
  }
}
