/**
 * Keeps one tenant's writes from filling the way to the log. The log applies in order, so every write waits for all that
 * were proposed before it. Each tenant therefore has a window of proposed writes, and the rest of its writes wait here.
 */

import { LIMITS } from "../../limits.ts";
import { overloaded } from "../../node/proposals/proposals.ts";
import type { Activity } from "./activity.ts";
import { Shares } from "./shares.ts";

/** A write weighs one, and one more for each this many bytes of its request. */
const BYTES_PER_WEIGHT = 512;
const WINDOW = 2048;
/** A tenant that is alone may always have this many writes proposed, so that large ones overlap. */
const OVERLAP = 4;
/** While several tenants are active. It grows with the time of a flush, during which writes only gather. */
const SHARED_WINDOW = { least: 32, perFlushMs: 32 };
/** About what a waiting write takes in memory besides its request. */
const OVERHEAD_BYTES = 4096;

interface Waiting {
  bytes: number;
  since: number;
  propose(): Promise<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

interface Line {
  proposed: number;
  weight: number;
  waiting: Waiting[];
}

export class WriteQueue {
  readonly #activity: Pick<Activity, "isShared">;
  readonly #patienceMs: number;
  readonly #lines = new Map<string, Line>();
  readonly #bytes = new Shares(LIMITS.queuedWriteBytes);
  #flushMs = 0;

  /** A write that has waited here for `patienceMs` is refused. */
  constructor(activity: Pick<Activity, "isShared">, patienceMs: number) {
    this.#activity = activity;
    this.#patienceMs = patienceMs;
  }

  /** Follows the quickest recent flushes, since the slow ones may be those of somebody's large writes. */
  readonly onFlush = (durationMs: number): void => {
    this.#flushMs = Math.min(durationMs, this.#flushMs * 1.05 + 0.05);
  };

  /** Calls `propose` now, or after the tenant's earlier writes. `bytes` is the size of the request. */
  add(tenant: string, bytes: number, propose: () => Promise<unknown>): Promise<unknown> {
    let line = this.#lines.get(tenant);
    if (!line) {
      line = { proposed: 0, weight: 0, waiting: [] };
      this.#lines.set(tenant, line);
    }
    const { waiting } = line;
    if (waiting.length === 0 && this.#hasRoom(line)) return this.#propose(tenant, line, bytes, propose);
    const since = performance.now();
    if (!this.#bytes.hasRoom(tenant) || since - (waiting[0]?.since ?? since) > this.#patienceMs / 5) throw overloaded();
    this.#bytes.add(tenant, bytes + OVERHEAD_BYTES);
    return new Promise((resolve, reject) => waiting.push({ bytes, since, propose, resolve, reject }));
  }

  #hasRoom({ proposed, weight }: Line): boolean {
    if (weight < SHARED_WINDOW.least) return true;
    if (!this.#activity.isShared()) return weight < WINDOW || proposed < OVERLAP;
    return weight < Math.min(WINDOW, SHARED_WINDOW.least + SHARED_WINDOW.perFlushMs * this.#flushMs);
  }

  #propose(tenant: string, line: Line, bytes: number, propose: () => Promise<unknown>): Promise<unknown> {
    const weight = 1 + Math.floor(bytes / BYTES_PER_WEIGHT);
    let answer: Promise<unknown>;
    try {
      answer = propose();
    } catch (error) {
      answer = Promise.reject(error);
    }
    line.proposed++;
    line.weight += weight;
    const answered = (): void => {
      line.proposed--;
      line.weight -= weight;
      this.#moveUp(tenant, line);
    };
    answer.then(answered, answered);
    return answer;
  }

  #moveUp(tenant: string, line: Line): void {
    while (line.waiting.length > 0 && this.#hasRoom(line)) {
      const { bytes, since, propose, resolve, reject } = line.waiting.shift() as Waiting;
      this.#bytes.add(tenant, -bytes - OVERHEAD_BYTES);
      if (performance.now() - since > this.#patienceMs) reject(overloaded());
      else this.#propose(tenant, line, bytes, propose).then(resolve, reject);
    }
    if (line.proposed === 0) this.#lines.delete(tenant);
  }
}
