/** Lays out text for people. Whatever is stored passes through `printable`, so it can never drive the terminal. */

/** Controls, the line and paragraph separators, and the marks that reorder the text around them. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\p{Bidi_Control}]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
const COLUMN_GAP = "  ";
const MIN_LAST_COLUMN = 24;

export type Cell = string | number | boolean | null | undefined;

/** Replaces each unprintable character with its JSON escape, so text that is compact JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function printableLines(text: string): string {
  return text.split("\n").map(printable).join("\n");
}

/** Aligns rows in columns. Given a width, it cuts the last column to fit; no other is ever cut. */
export function formatTable(rows: Cell[][], width?: number): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell ?? "-"))));
  const widths = (cells[0] ?? [])
    .slice(0, -1)
    .map((_, column) => cells.reduce((widest, row) => Math.max(widest, Bun.stringWidth(row[column] ?? "")), 0));
  const used = widths.reduce((sum, columnWidth) => sum + columnWidth + COLUMN_GAP.length, 0);
  const room = width === undefined ? Infinity : Math.max(MIN_LAST_COLUMN, width - used);
  const fit = (cell: string, column: number): string => {
    const columnWidth = widths[column];
    if (columnWidth !== undefined) return cell + " ".repeat(columnWidth - Bun.stringWidth(cell));
    return Bun.stringWidth(cell) > room ? `${Bun.sliceAnsi(cell, 0, room - 1)}…` : cell;
  };
  return cells.map((row) => `${row.map(fit).join(COLUMN_GAP).trimEnd()}\n`).join("");
}

export function formatTime(epochMs: number | null | undefined): string | undefined {
  return typeof epochMs === "number" ? new Date(epochMs).toISOString().replace(/\.\d+Z$/, "Z") : undefined;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

/** In the largest unit that keeps it exact, as a flag takes it. */
export function formatDuration(ms: number): string {
  const units = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };
  const [unit, unitMs] = Object.entries(units).find(([, each]) => ms >= each && ms % each === 0) ?? ["ms", 1];
  return `${ms / unitMs}${unit}`;
}
