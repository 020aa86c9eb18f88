/** The cells that `export` writes for a spreadsheet, and that `import` reads back. */
import type { Entry, RawJson } from "../client/index.ts";
import { printable } from "./text.ts";

export const CSV_COLUMNS = ["namespace", "key", "value", "valueType", "expiresAt", "lease", "sources"];

/**
 * A spreadsheet runs a cell that starts so, unless an apostrophe comes first. Text that only looks guarded gets one more,
 * so that taking one off always gives the text back.
 */
const FORMULA = /^'*[\s\u200b]*[=+\-@＝＋－＠]|^'*[\t\r\n]/;

/** A number needs no guard, and a negative one must stay a number. */
export function csvRow(cells: (string | number)[], delimiter: string): string {
  const quoted = (cell: string): string =>
    /[",;\t\r\n]|^\s|\s$/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
  const guarded = (cell: string): string => quoted(FORMULA.test(cell) ? `'${cell}` : cell);
  return `${cells.map((cell) => (typeof cell === "number" ? cell : guarded(cell))).join(delimiter)}\n`;
}

export function unguarded(cell: string): string {
  return cell.startsWith("'") && FORMULA.test(cell) ? cell.slice(1) : cell;
}

/** A string is its text, unless it holds what a file of text cannot carry. Any other value is JSON. */
export function cellsOf({ namespace, key, value, expiresAt, lease = "", sources }: Entry<RawJson>): string[] {
  const text: string | undefined = value.text.startsWith('"') ? JSON.parse(value.text) : undefined;
  const bare = text?.replace(/[\n\t]/g, "") ?? "";
  const isText = text !== undefined && printable(bare) === bare && !bare.includes("\ufeff");
  const expiry = expiresAt === null ? "" : new Date(expiresAt).toISOString();
  const typed = isText ? [text, "text"] : [printable(value.text), "json"];
  return [namespace, key, ...typed, expiry, lease, sources ? JSON.stringify(sources) : ""];
}
