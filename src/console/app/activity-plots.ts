/** The cluster page's plots of requests, latency, flush time and lag. */
import { h } from "./dom.ts";
import { formatDuration, formatNumber } from "./format.ts";
import { plot } from "./plot.ts";
import type { Result } from "./types.ts";
import { card } from "./widgets.ts";

type Activity = Result<"cluster/activity">;
type Reading = Activity["readings"][number];

interface Measured {
  name: string;
  /** Oldest first. Null is a moment with nothing to measure. */
  points: { ageMs: number; value: number | null }[];
}

interface Timescale {
  spanMs: number;
  /** Readings further apart than this are not joined, and one older than this is not the present. */
  gapMs: number;
}

const MINUTE_MS = 60_000;

/** `members` give each line its place, and so its colour. */
export function activityPlots({ stepMs, spanMs, readings }: Activity, members: string[]): Node {
  const minutes = Math.ceil((readings[0]?.ageMs ?? 1) / MINUTE_MS) || 1;
  const scale = { spanMs: Math.min(spanMs, minutes * MINUTE_MS), gapMs: 2.5 * stepMs };
  const byMember = Map.groupBy(readings, ({ nodeId }) => nodeId);
  const own = (measure: (reading: Reading) => number | null): Measured[] =>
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
    plotCard(
      "Requests per second",
      own((reading) => reading.requestsPerSecond),
      scale,
      amount,
    ),
    plotCard(
      "Latency, 99th percentile",
      own((reading) => reading.latencyMs),
      scale,
      ms,
    ),
    plotCard(
      "Flush time, 99th percentile",
      own((reading) => reading.flushMs),
      scale,
      ms,
    ),
    plotCard("Lag in log entries", lags, scale, amount),
    hasFailures &&
      plotCard(
        "Failed requests per second",
        own((reading) => reading.failuresPerSecond),
        scale,
        amount,
      ),
  );
}

function plotCard(title: string, members: Measured[], scale: Timescale, format: (value: number) => string): Node {
  const { spanMs, gapMs } = scale;
  const peak = Math.max(0, ...members.flatMap(({ points }) => points.map(({ value }) => value ?? 0)));
  const top = roundUp(peak);
  const lines = members.map(({ name, points }) => {
    const last = points.at(-1);
    const figure = last && last.value !== null && last.ageMs <= gapMs ? format(last.value) : "–";
    return { name, gapMs, figure, points: points.map(({ ageMs, value }) => ({ time: -ageMs, value })) };
  });
  const drawing = plot({
    summary: `${title} in the last ${formatDuration(spanMs)}: at most ${format(peak)}`,
    lines,
    span: { from: -spanMs, to: 0 },
    times: [
      { time: -spanMs, label: `${formatDuration(spanMs)} ago` },
      { time: 0, label: "now" },
    ],
    values: [0, top / 2, top],
    format: (value) => (value === 0 ? "0" : format(value)),
  });
  return card(title, drawing);
}

/** To a number whose half is round too. */
function roundUp(peak: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, peak)));
  return power * ([2, 4, 6].find((factor) => factor * power >= peak) ?? 10);
}
