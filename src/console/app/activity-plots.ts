/** The cluster page's plots of requests, latency, flush time and lag. */
import { h } from "./dom.ts";
import { formatNumber } from "./format.ts";
import { type Line, plot } from "./plot.ts";
import type { Result } from "./types.ts";

type Activity = Result<"cluster/activity">;
type Reading = Activity["readings"][number];

const MINUTE_MS = 60_000;

/** `members` give each line its place, and so its colour. */
export function activityPlots({ stepMs, spanMs, readings }: Activity, members: string[]): Node {
  const minutes = Math.ceil((readings[0]?.ageMs ?? 1) / MINUTE_MS) || 1;
  const scale = { spanMs: Math.min(spanMs, minutes * MINUTE_MS), gapMs: 2.5 * stepMs };
  const byMember = Map.groupBy(readings, ({ nodeId }) => nodeId);
  const own = (measure: (reading: Reading) => number | null): Line[] =>
    members.map((name) => ({
      name,
      points: (byMember.get(name) ?? []).map((reading) => ({ ageMs: reading.ageMs, value: measure(reading) })),
    }));
  const lags = members.map((name) => ({
    name,
    points: readings.flatMap(({ ageMs, lags }) =>
      lags.filter(({ nodeId }) => nodeId === name).map(({ lag }) => ({ ageMs, value: lag })),
    ),
  }));
  const amount = (value: number): string => formatNumber(value < 10 ? Number(value.toFixed(1)) : Math.round(value));
  const ms = (value: number): string => `${amount(value)} ms`;
  const hasFailures = readings.some(({ failuresPerSecond }) => failuresPerSecond > 0);
  return h(
    "div",
    { class: "plots" },
    plot(
      "Requests per second",
      own((reading) => reading.requestsPerSecond),
      scale,
      amount,
    ),
    plot(
      "Latency, 99th percentile",
      own((reading) => reading.latencyMs),
      scale,
      ms,
    ),
    plot(
      "Flush time, 99th percentile",
      own((reading) => reading.flushMs),
      scale,
      ms,
    ),
    plot("Lag in log entries", lags, scale, amount),
    hasFailures &&
      plot(
        "Failed requests per second",
        own((reading) => reading.failuresPerSecond),
        scale,
        amount,
      ),
  );
}
