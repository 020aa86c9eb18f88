/** Writes figures and tables as Markdown. */

export const MEGABYTE = 1_000_000;
export const NO_FIGURE = "–";

/** One part of the output, and whether all that it claims was met. */
export interface Section {
  markdown: string;
  met: boolean;
}

export function count(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

function figure(value: number, unit: string): string {
  if (!Number.isFinite(value)) return NO_FIGURE;
  return (value >= 99.95 ? count(value) : value.toFixed(value >= 9.995 ? 1 : 2)) + unit;
}

export const rate = (perSecond: number): string => figure(perSecond, "/s");
export const milliseconds = (ms: number): string => figure(ms, " ms");
export const microseconds = (us: number): string => figure(us, " µs");
export const seconds = (ms: number): string => figure(ms / 1000, " s");
export const megabytes = (bytes: number): string => figure(bytes / MEGABYTE, " MB");
export const times = (ratio: number): string => figure(ratio, "×");

export function failureList(failures: ReadonlyMap<string, number>): string {
  return [...failures].map(([cause, total]) => `${count(total)} × ${cause}`).join(", ") || "none";
}

export function verdict(met: boolean | undefined): string {
  return met === undefined ? "" : met ? "met" : "**missed**";
}

export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  const cells = [head, ...rows].map((row) => row.map((cell) => cell.replaceAll("|", "\\|").replace(/\s+/g, " ")));
  const widths = head.map((_, column) => Math.max(3, ...cells.map((row) => row[column]?.length ?? 0)));
  const line = (row: readonly string[]): string =>
    `| ${widths.map((width, column) => (row[column] ?? "").padEnd(width)).join(" | ")} |`;
  return cells
    .toSpliced(
      1,
      0,
      widths.map((width) => "-".repeat(width)),
    )
    .map(line)
    .join("\n");
}
