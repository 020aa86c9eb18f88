/** The benchmark's points: hosts that each report once a minute. A point follows from its position, and so do averages. */
import type { ConcordanceBroker } from "./concordance-broker.ts";
import { fill } from "./filling.ts";

export const HOUR_MS = 3_600_000;
const INTERVAL_MS = 60_000;
const START = Date.UTC(2015, 0, 1);
const REGIONS = ["eu-west", "eu-north", "us-east", "ap-south"];
const TOLERANCE = 1e-9;

export interface Answer {
  series: { tags: Record<string, string>; points: [timestamp: number, value: number][] }[];
}

export class Fleet {
  readonly #tags: string[];

  /** `extraTags` makes every tag set larger. */
  constructor(hosts: number, extraTags: Record<string, string> = {}) {
    this.#tags = Array.from({ length: hosts }, (_, host) =>
      JSON.stringify({
        host: `host-${host}`,
        region: REGIONS[host % REGIONS.length],
        service: `api-${host % 10}`,
        ...extraTags,
      }),
    );
  }

  timeAt(position: number): number {
    return START + Math.floor(position / this.#tags.length) * INTERVAL_MS;
  }

  valueAt(position: number): number {
    return ((position * 7919) % 10_007) / 100;
  }

  /** As JSON text. */
  readonly pointAt = (position: number): string => {
    const tags = this.#tags[position % this.#tags.length];
    return `{"value":${this.valueAt(position)},"timestamp":${this.timeAt(position)},"tags":${tags}}`;
  };

  fill(broker: ConcordanceBroker, name: string, to: number, from = 0): Promise<void> {
    return fill({ from, to }, this.pointAt, (points) => broker.record(name, points));
  }

  /** Of the first `total` points, over all hosts. */
  hourlyAverages(total: number): [timestamp: number, value: number][] {
    const perHour = (this.#tags.length * HOUR_MS) / INTERVAL_MS;
    return Array.from({ length: Math.ceil(total / perHour) }, (_, hour) => {
      const [from, to] = [hour * perHour, Math.min((hour + 1) * perHour, total)];
      let sum = 0;
      for (let position = from; position < to; position++) sum += this.valueAt(position);
      return [this.timeAt(from), sum / (to - from)];
    });
  }
}

/** Sums in another order may differ in their last digits. */
export function isLine({ series }: Answer, expected: readonly [number, number][]): boolean {
  const points = series[0]?.points;
  if (series.length !== 1 || points?.length !== expected.length) return false;
  return expected.every(([time, value], at) => points[at]?.[0] === time && Math.abs(points[at][1] - value) < TOLERANCE);
}
