/** Prometheus's text format. What is counted for each request is kept in plain numbers, since that must cost little. */
const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5];

export type Labels = Record<string, string>;
/** `suffix` follows the metric's name. */
export type Sample = [labels: Labels, value: number, suffix?: string];

export interface Metric {
  name: string;
  type: "counter" | "gauge" | "histogram";
  help: string;
  measure(): number | Sample[];
}

export class Durations {
  /** By bucket, and last those beyond them all. */
  readonly #counts = new Float64Array(SECONDS.length + 1);
  #sum = 0;

  readonly observe = (durationMs: number, count = 1): void => {
    const seconds = Math.max(0, durationMs) / 1000;
    let at = 0;
    while (at < SECONDS.length && seconds > (SECONDS[at] as number)) at++;
    (this.#counts[at] as number) += count;
    this.#sum += count * seconds;
  };

  get count(): number {
    return this.#counts.reduce((sum, count) => sum + count, 0);
  }

  /** With a `sign` of -1 it takes away, which leaves what has been observed since `other` was a copy of this. */
  add(other: Durations, sign: 1 | -1 = 1): this {
    for (const [at, count] of other.#counts.entries()) (this.#counts[at] as number) += sign * count;
    this.#sum += sign * other.#sum;
    return this;
  }

  /** An estimate, which takes the times in a bucket to be spread evenly. Null if there are none. */
  quantileMs(share: number): number | null {
    let rank = share * this.count;
    for (const [at, count] of this.#counts.entries()) {
      const [low = 0, high = low] = [SECONDS[at - 1], SECONDS[at]];
      if (count > 0 && rank <= count) return 1000 * (low + ((high - low) * rank) / count);
      rank -= count;
    }
    return null;
  }

  samples(labels: Labels = {}): Sample[] {
    let total = 0;
    const buckets = [...SECONDS, "+Inf"].map((bound, at): Sample => {
      total += this.#counts[at] as number;
      return [{ le: String(bound), ...labels }, total, "_bucket"];
    });
    return [...buckets, [labels, this.#sum, "_sum"], [labels, total, "_count"]];
  }
}

export function expose(metrics: Metric[]): string {
  const texts = metrics.map(({ name, type, help, measure }) => {
    const measured = measure();
    const samples: Sample[] = typeof measured === "number" ? [[{}, measured]] : measured;
    const lines = samples.map(([labels, value, suffix = ""]) => `${name}${suffix}${labelText(labels)} ${value}\n`);
    return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
  });
  return texts.join("\n");
}

function labelText(labels: Labels): string {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
  );
  return pairs.length === 0 ? "" : `{${pairs.join(",")}}`;
}
