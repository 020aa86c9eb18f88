/** Shows and reads JSON. A stored value stays the text that it is, so no digit, escape or order of members is lost. */
import { RawJson } from "../../client/raw-json.ts";

const PREVIEW_CHARS = 160;
const MOST_LINES = 5000;
/** The start of a string, an empty object or array, or any other mark between values. */
const MARK = /"|\{\}|\[\]|[{}[\],:]/g;

/** Reads what a person typed, and says what is wrong with it. */
export function parseTyped(text: string, what: string): RawJson {
  try {
    JSON.parse(text);
  } catch (error) {
    const hint = /^\s*[[{"]/.test(text) ? "" : ' Text goes in double quotes, as in "dark".';
    throw new Error(`${what} is not JSON: ${(error as Error).message}.${hint}`);
  }
  return new RawJson(text);
}

/** `value` is from an answer of the node, and so a `RawJson` without white space. */
export function pretty(value: unknown): string {
  const text = String(value);
  const marks = new RegExp(MARK);
  let [laidOut, copied, depth] = ["", 0, 0];
  for (let found = marks.exec(text); found; found = marks.exec(text)) {
    const [mark] = found;
    if (mark === '"') marks.lastIndex = endOfString(text, found.index);
    if (mark === '"' || mark.length > 1) continue;
    depth += "{[".includes(mark) ? 1 : "}]".includes(mark) ? -1 : 0;
    const newLine = `\n${"  ".repeat(depth)}`;
    laidOut +=
      text.slice(copied, found.index) + (mark === ":" ? ": " : "}]".includes(mark) ? newLine + mark : mark + newLine);
    copied = marks.lastIndex;
  }
  return laidOut + text.slice(copied);
}

/** As `pretty`, unless that has so many lines that a browser would take seconds over them. */
export function readable(value: unknown): string {
  const laidOut = pretty(value);
  return laidOut.split("\n", MOST_LINES + 1).length > MOST_LINES ? String(value) : laidOut;
}

export function preview(value: unknown): string {
  const text = String(value);
  return text.length > PREVIEW_CHARS ? `${text.slice(0, PREVIEW_CHARS).toWellFormed()}…` : text;
}

function endOfString(text: string, start: number): number {
  let at = start + 1;
  while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return at + 1;
}
