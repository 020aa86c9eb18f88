/** Reads a table with `key` and `value` columns, as a spreadsheet or `concordance export` saves it. Values are text. */
import { CsvError, parse } from "csv-parse/sync";
import { CSV_COLUMNS, unguarded } from "../csv-cells.ts";
import { countLineBreaks, FileError, type Item, type Located, type Warn } from "./document.ts";
import { exportedItem } from "./dumps.ts";
import { parseJsonValues } from "./json.ts";

const DELIMITERS = [",", ";", "\t", "|"];
/** How far down the header may be, below a title or notes. */
const HEADER_LINES = 100;

interface Header {
  line: number;
  delimiter: string;
  /** In lower case. */
  names: string[];
  /** A space follows each delimiter, as when the file was typed. */
  isSpaced: boolean;
}

export function findHeader(text: string): Header | undefined {
  for (const [position, row] of text.split("\n", HEADER_LINES).entries()) {
    if (!/key/i.test(row) || !/value/i.test(row)) continue;
    for (const delimiter of DELIMITERS) {
      const cells = row.split(delimiter);
      const names = cells.map((cell) =>
        cell
          .trim()
          .replace(/^"(.*)"$/, "$1")
          .trim()
          .toLowerCase(),
      );
      const isSpaced = cells.slice(1).every((cell) => cell.startsWith(" "));
      if (names.includes("key") && names.includes("value")) return { line: position + 1, delimiter, names, isSpaced };
    }
  }
  return undefined;
}

export function parseCsv(text: string, warn: Warn): Item[] {
  const header = findHeader(text);
  if (!header)
    throw new FileError(1, `expected a header with the columns "key" and "value" in the first ${HEADER_LINES} lines`);
  const [{ cells: titles } = { cells: [] }, ...rows] = rowsOf(text, header);
  const names = titles.map((title) => title.trim().toLowerCase());
  // The other columns mean something only in an export. Elsewhere they may be anything.
  const known = names.includes("valuetype") ? CSV_COLUMNS : ["namespace", "key", "value"];
  const columns = new Map(known.map((name) => [name, names.indexOf(name.toLowerCase())]));
  for (const [at, name] of names.entries()) {
    const isKnown = known.some((each) => each.toLowerCase() === name);
    if (isKnown && names.indexOf(name) !== at)
      throw new FileError(header.line, `there are two columns named "${name}"`);
    if (!isKnown && name !== "") warn(header.line, `the column ${JSON.stringify(titles[at])} is not imported`);
  }
  return rows.flatMap(({ line, cells }) => {
    if (cells.every((cell) => cell.trim() === "")) return [];
    const delimiter = JSON.stringify(header.delimiter);
    if (cells.some((cell, at) => cell.trim() !== "" && !names[at] && at >= (columns.get("value") ?? 0)))
      throw new FileError(line, `this row has a cell with no header; put a value that holds ${delimiter} in quotes`);
    if (cells.length <= (columns.get("value") ?? 0))
      throw new FileError(line, `this row has no value; expected ${delimiter}`);
    return [itemOf(line, (name) => unguarded(cells[columns.get(name) ?? -1] ?? ""))];
  });
}

/** A quote within an unquoted cell is text. Allowing that also lets a broken quoted cell pass, so it is the second try. */
function rowsOf(text: string, header: Header, hasBareQuotes = false): { line: number; cells: string[] }[] {
  const rows: { line: number; cells: string[] }[] = [];
  let line = header.line;
  const onRecord = (cells: string[]): null => {
    rows.push({ line, cells });
    line += 1 + countLineBreaks(cells.join(""));
    return null;
  };
  try {
    const table = text
      .split("\n")
      .slice(line - 1)
      .join("\n");
    parse(table, {
      record_delimiter: "\n",
      relax_column_count: true,
      relax_quotes: hasBareQuotes,
      delimiter: header.delimiter,
      ltrim: header.isSpaced,
      on_record: onRecord,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (error.code === "INVALID_OPENING_QUOTE") return rowsOf(text, header, true);
    const isOpen = error.code === "CSV_QUOTE_NOT_CLOSED";
    throw new FileError(
      line,
      isOpen
        ? "a quote in this row is never closed"
        : 'a cell goes on after its closing quote; within quotes, write "" for "',
    );
  }
  return rows;
}

function itemOf(line: number, cell: (name: string) => string): Item {
  const type = cell("valueType") || "text";
  if (type !== "text" && type !== "json") throw new FileError(line, 'valueType must be "text" or "json"');
  const json = (name: string): Located => {
    const [first, second] = parseJsonValues(cell(name), line);
    if (first && !second) return first;
    throw new FileError(line, `${name} must be one JSON value`);
  };
  const text = (name: string): Located => ({ line, value: cell(name) });
  const record = new Map([
    ["key", text("key")],
    ["value", type === "json" ? json("value") : text("value")],
  ]);
  for (const name of ["namespace", "expiresAt", "lease"]) if (cell(name) !== "") record.set(name, text(name));
  if (cell("sources") !== "") record.set("sources", json("sources"));
  return exportedItem({ line, value: record });
}
