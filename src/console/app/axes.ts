/** Chooses a plot's step, the marks on its axes, and where its lines break. */

const [SECOND_MS, MINUTE_MS, HOUR_MS, DAY_MS] = [1000, 60_000, 3_600_000, 86_400_000];
const ROUND_STEPS_MS = [
  ...[SECOND_MS, MINUTE_MS].flatMap((unitMs) => [1, 2, 5, 10, 15, 30].map((units) => units * unitMs)),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR_MS),
  ...[1, 2, 7, 14, 30, 90, 180, 365, 1825].map((days) => days * DAY_MS),
];
const MOST_TIME_MARKS = 7;
const MOST_VALUE_STEPS = 5;
/** Fewer distances than this do not tell what is usual. */
const FEWEST_DISTANCES = 4;

export interface Span {
  from: number;
  to: number;
}

export interface TimeMark {
  time: number;
  label: string;
}

/** The shortest round step that cuts a span into at most so many parts. */
export function stepFor(spanMs: number, parts: number): number {
  return ROUND_STEPS_MS.find((stepMs) => stepMs * parts >= spanMs) ?? Math.ceil(spanMs / parts / DAY_MS) * DAY_MS;
}

/** At round local times. Midnight is marked with its date. */
export function timeMarks({ from, to }: Span): TimeMark[] {
  const stepMs = stepFor(to - from, MOST_TIME_MARKS);
  const zoneMs = (time: number): number => new Date(time).getTimezoneOffset() * MINUTE_MS;
  const marks: TimeMark[] = [];
  for (let local = Math.ceil((from - zoneMs(from)) / stepMs) * stepMs; local + zoneMs(from) <= to; local += stepMs) {
    // Marks that are days apart stay at midnight when the clocks change.
    const time = local + zoneMs(stepMs < DAY_MS ? from : local + zoneMs(local));
    const date = new Date(time);
    const clock = date.toLocaleTimeString("en-GB", { timeStyle: stepMs < MINUTE_MS ? "medium" : "short" });
    const day = { day: "numeric", month: "short", year: stepMs > 30 * DAY_MS ? "2-digit" : undefined } as const;
    const label = stepMs >= DAY_MS || clock === "00:00" ? date.toLocaleDateString("en-GB", day) : clock;
    if (time >= from && time <= to) marks.push({ time, label });
  }
  return marks;
}

/** Evenly spaced values, lowest first, that enclose these two. They begin at 0 unless that would flatten the lines. */
export function valueMarks(lowest: number, highest: number): number[] {
  const isFlat = highest - lowest <= Math.abs(highest) * 1e-9;
  const low = lowest > 0 && (isFlat || lowest < highest / 2) ? 0 : lowest;
  const high = highest < 0 && (isFlat || highest > lowest / 2) ? 0 : highest;
  if (low === high) return [0, 0.5, 1];
  const least = high / MOST_VALUE_STEPS - low / MOST_VALUE_STEPS;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const marks = Array.from({ length: Math.min(last - first, 2 * MOST_VALUE_STEPS) + 1 }, (_, at) =>
    Number(((first + at) * step).toPrecision(15)),
  );
  // At the ends of what a number can hold, there are no round ones to be had.
  return marks.length > 1 && marks.every(Number.isFinite) ? marks : [low, high];
}

/** How far apart two of these times may be and still be joined: twice the usual distance, as readings are never even. */
export function longestJoin(times: number[], stepMs: number): number {
  const distances = times.slice(1).map((time, at) => time - (times[at] ?? time));
  if (distances.length < FEWEST_DISTANCES) return stepMs;
  return 2 * (distances.sort((a, b) => a - b)[(distances.length - 1) >> 1] ?? stepMs);
}
