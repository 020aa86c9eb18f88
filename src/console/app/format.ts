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

export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(amount)} ${amount === 1 ? noun : plural}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${Number((bytes / 1024 ** power).toFixed(1))} ${"KMGT"[power - 1]}iB`;
}

export function formatDuration(durationMs: number): string {
  const [unit, size] = TIME_UNITS.find(([, unitMs]) => durationMs >= unitMs) ?? ["ms", 1];
  return `${Math.round(durationMs / size)} ${unit}`;
}

/** Local time, with the date unless it is today's. */
export function formatTime(epochMs: number): string {
  const date = new Date(epochMs);
  const time = date.toLocaleTimeString("en-GB");
  if (date.toDateString() === new Date().toDateString()) return time;
  return `${date.toLocaleDateString("en-GB", { dateStyle: "medium" })}, ${time}`;
}
