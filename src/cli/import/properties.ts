/** Reads a .properties file as Java does. Every value is a string. */
import { Pair, parseLines } from "dot-properties";
import { countLineBreaks, FileError, type Item, lastOfEach, type Warn } from "./document.ts";

const CONTINUATION = /\\(?:\n[ \t\f]*|.)/gs;

export function parseProperties(text: string, warn: Warn): Item[] {
  const items: Item[] = [];
  let [line, counted] = [1, 0];
  for (const { range } of parseLines(text, true).filter((node) => node instanceof Pair)) {
    const [start, , , end] = range;
    line += countLineBreaks(text.slice(counted, start));
    counted = start;
    // Java joins the lines first, so one may break even within an escape.
    const joined = text.slice(start, end).replace(CONTINUATION, (escaped) => (escaped[1] === "\n" ? "" : escaped));
    if (joined.matchAll(/\\(u[\da-fA-F]{4}|.)/gs).some(([, escaped]) => escaped === "u")) {
      throw new FileError(line, "\\u needs four hexadecimal digits; write \\\\ for a backslash");
    }
    const [pair] = parseLines(joined);
    if (Array.isArray(pair)) items.push({ line, key: pair[0] as string, json: JSON.stringify(pair[1]) });
  }
  return lastOfEach(items, warn);
}
