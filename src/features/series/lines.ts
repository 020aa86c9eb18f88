/** One line of a query's answer as it is gathered: a tag set's own points, or the buckets of a group. */
import { invalid } from "../../errors.ts";
import type { Points } from "./chunks.ts";

export const AGGREGATES = ["avg", "min", "max", "sum", "count", "first", "last"] as const;
export type Aggregate = (typeof AGGREGATES)[number];

export interface Line {
  readonly size: number;
  /** Takes the points from `start` up to `end`. */
  add(points: Points, start: number, end: number): void;
  /** Its `[timestamp, value]` pairs as JSON, in the order of time. */
  pairs(): Iterable<string>;
}

export class RawLine implements Line {
  readonly #times: number[] = [];
  readonly #values: number[] = [];

  get size(): number {
    return this.#times.length;
  }

  add({ times, values }: Points, start: number, end: number): void {
    for (let at = start; at < end; at++) {
      this.#times.push(times[at] as number);
      this.#values.push(values[at] as number);
    }
  }

  *pairs(): Iterable<string> {
    for (const [at, time] of this.#times.entries()) yield `[${time},${this.#values[at]}]`;
  }
}

/** No number of values that are this much smaller can overflow when added up. A power of two loses no digits. */
const SCALE = 2 ** 64;

class Bucket {
  count = 0;
  sum = 0;
  /** Stands in for `sum` once that has overflowed. */
  scaledSum = 0;
  min = Number.POSITIVE_INFINITY;
  max = Number.NEGATIVE_INFINITY;
  first = 0;
  firstTime = Number.POSITIVE_INFINITY;
  last = 0;
  lastTime = Number.NEGATIVE_INFINITY;

  add(time: number, value: number): void {
    this.count++;
    this.sum += value;
    this.scaledSum += value / SCALE;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
    if (time < this.firstTime) {
      this.firstTime = time;
      this.first = value;
    }
    if (time >= this.lastTime) {
      this.lastTime = time;
      this.last = value;
    }
  }

  /** Only a sum can be infinite. */
  resultOf(aggregate: Aggregate): number {
    const isExact = Number.isFinite(this.sum);
    if (aggregate === "sum") return isExact ? this.sum : this.scaledSum * SCALE;
    if (aggregate !== "avg") return this[aggregate];
    const mean = isExact ? this.sum / this.count : (this.scaledSum / this.count) * SCALE;
    // Rounding may have taken it just past the values that it is the mean of.
    return Math.min(this.max, Math.max(this.min, mean));
  }
}

export interface Bucketing {
  aggregate: Aggregate;
  /** Without it there is one bucket, which is shown at `from`, or else at its first point. */
  stepMs?: number;
  from?: number;
}

export class BucketLine implements Line {
  readonly #bucketing: Bucketing;
  /** By the number of steps since the epoch. */
  readonly #buckets = new Map<number, Bucket>();

  constructor(bucketing: Bucketing) {
    this.#bucketing = bucketing;
  }

  get size(): number {
    return this.#buckets.size;
  }

  add({ times, values }: Points, start: number, end: number): void {
    const { stepMs = Number.MAX_SAFE_INTEGER } = this.#bucketing;
    for (let at = start; at < end; ) {
      const step = Math.floor((times[at] as number) / stepMs);
      const bucket = this.#buckets.getOrInsertComputed(step, () => new Bucket());
      const endsAt = (step + 1) * stepMs;
      do bucket.add(times[at] as number, values[at] as number);
      while (++at < end && (times[at] as number) < endsAt);
    }
  }

  *pairs(): Iterable<string> {
    const { aggregate, stepMs, from } = this.#bucketing;
    for (const step of new Float64Array([...this.#buckets.keys()]).sort()) {
      const bucket = this.#buckets.get(step) as Bucket;
      const time = stepMs === undefined ? (from ?? bucket.firstTime) : step * stepMs;
      const value = bucket.resultOf(aggregate);
      if (!Number.isFinite(value))
        throw invalid(`The sum at ${time} is too large for a number. Ask for avg and count, or for a smaller stepMs.`);
      yield `[${time},${value}]`;
    }
  }
}
