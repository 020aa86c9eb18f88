/** Spells numbers, sizes and times for people. */

const TIME_UNITS: ReadonlyArray<readonly [string, number]> = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
];

export function formatNumber(amount: number): string {
  return amount.toLocaleString("en-US");
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${Number((bytes / 1024 ** power).toFixed(1))} ${"KMGT"[power - 1]}iB`;
}

export function formatDuration(durationMs: number): string {
  const [unit, size] = TIME_UNITS.find(([, unitMs]) => durationMs >= unitMs) ?? ["ms", 1];
  return `${Math.round(durationMs / size)} ${unit}`;
}

/** In its two largest units, such as "9 min 58 s". */
export function formatCountdown(durationMs: number): string {
  const largest = TIME_UNITS.findIndex(([, unitMs]) => durationMs >= unitMs);
  if (largest < 0) return "under 1 s";
  const units = TIME_UNITS.slice(largest, largest + 2);
  return units
    .map(([unit, unitMs], at) => `${Math.floor((durationMs % (units[at - 1]?.[1] ?? Infinity)) / unitMs)} ${unit}`)
    .join(" ");
}

/** Local time, with the date unless it is today's. */
export function formatTime(epochMs: number): string {
  const date = new Date(epochMs);
  const time = date.toLocaleTimeString("en-GB");
  if (date.toDateString() === new Date().toDateString()) return time;
  return `${date.toLocaleDateString("en-GB", { dateStyle: "medium" })}, ${time}`;
}

/** Exactly, and as it would be typed, such as "90s". */
export function spellDuration(durationMs: number): string {
  const [unit, size] = TIME_UNITS.find(([, unitMs]) => durationMs >= unitMs && durationMs % unitMs === 0) ?? ["ms", 1];
  return `${durationMs / size}${unit === "min" ? "m" : unit}`;
}

/** A number of any size. Its fraction is rounded to fit in so many digits. */
export function formatMeasure(value: number, digits = 5): string {
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-5)) return value.toExponential(digits - 1).replace(/\.?0*e/, "e");
  const wholeDigits = Math.trunc(size).toString().length;
  return (value || 0).toLocaleString("en-US", { maximumSignificantDigits: Math.max(digits, wholeDigits) });
}
