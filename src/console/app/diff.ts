/** Shows how one value differs from another, line by line. */
import { count } from "../../plural.ts";
import { type Child, h } from "./dom.ts";
import { pretty } from "./json.ts";
import { type Edit, lineEdits } from "./line-edits.ts";

const CONTEXT_LINES = 2;
const SHOWN_LINES = 40;
/** Of a long line, this much is shown on each side of what has changed, and thrice as much of that. */
const SHOWN_CHARS = 80;
/** These would hide a change, or reorder the text around them. */
const UNSEEN = /(?!\t)[\p{Cc}\p{Cs}\u2028\u2029\p{Bidi_Control}]/gu;

/** Undefined stands for no value at all. The result is undefined if the two are the same. */
export function diff(before: unknown, after: unknown): HTMLElement | undefined {
  if (String(before) === String(after)) return undefined;
  // Two spellings of one text differ only as JSON.
  const asText = lineEdits(linesOf(before, true), linesOf(after, true));
  const edits = asText.some(isChange) ? asText : lineEdits(linesOf(before, false), linesOf(after, false));
  const rows: Node[] = [];
  let passed = 0;
  for (let at = 0; at < edits.length && rows.length < SHOWN_LINES; at++) {
    if (!edits.slice(Math.max(0, at - CONTEXT_LINES), at + CONTEXT_LINES + 1).some(isChange)) continue;
    if (at > passed) rows.push(gap(count(at - passed, "unchanged line")));
    rows.push(line(edits[at] as Edit, counterpartOf(edits, at)));
    passed = at + 1;
  }
  const rest = edits.slice(passed);
  const changed = rest.filter(isChange).length;
  if (rest.length > 0)
    rows.push(gap(changed > 0 ? count(changed, "more changed line") : count(rest.length, "unchanged line")));
  return h("div", { class: "diff" }, rows);
}

function isChange({ sign }: Edit): boolean {
  return sign !== " ";
}

/** A text of several lines, such as a stored file, is compared as those lines. */
function linesOf(value: unknown, unquote: boolean): string[] {
  if (value === undefined) return [];
  const text: string = unquote && String(value).startsWith('"') ? JSON.parse(String(value)) : "";
  return (text.includes("\n") ? text : pretty(value)).split("\n");
}

/** In a stretch of changes, the first added line is taken to replace the first removed one, and so on. */
function counterpartOf(edits: Edit[], at: number): string | undefined {
  const own = edits[at] as Edit;
  if (!isChange(own)) return undefined;
  let [start, end] = [at, at];
  while (start > 0 && isChange(edits[start - 1] as Edit)) start--;
  while (end < edits.length && isChange(edits[end] as Edit)) end++;
  const rank = edits.slice(start, at).filter(({ sign }) => sign === own.sign).length;
  return edits.slice(start, end).filter(({ sign }) => sign !== own.sign)[rank]?.text;
}

function line({ sign, text }: Edit, counterpart: string | undefined): Node {
  const tag = ({ " ": "div", "-": "del", "+": "ins" } as const)[sign];
  const parts = counterpart === undefined ? shown(text, 3 * SHOWN_CHARS) : marked(text, counterpart);
  return h(tag, { "data-sign": sign }, h("code", {}, parts));
}

function marked(text: string, other: string): Child {
  const shortest = Math.min(text.length, other.length);
  let [head, tail] = [0, 0];
  while (head < shortest && text[head] === other[head]) head++;
  while (head + tail < shortest && text.at(-1 - tail) === other.at(-1 - tail)) tail++;
  // The mark takes in whole words and numbers, and so also splits no surrogate pair.
  const inWord = (at: number): boolean => /[\w\u0080-\uffff]/.test(text[at] ?? "");
  let [start, end] = [head, text.length - tail];
  while (start > head - 20 && inWord(start - 1)) start--;
  while (end < text.length - tail + 20 && inWord(end)) end++;
  const lead = start > SHOWN_CHARS ? `…${text.slice(start - SHOWN_CHARS, start)}` : text.slice(0, start);
  const changed = end > start && h("mark", {}, shown(text.slice(start, end), 3 * SHOWN_CHARS));
  return [shown(lead, Infinity), changed, shown(text.slice(end), SHOWN_CHARS)];
}

function shown(text: string, mostChars: number): string {
  const cut = text.length > mostChars ? `${text.slice(0, mostChars)}…` : text;
  return cut.replace(UNSEEN, (mark) =>
    mark === "\r" ? "\\r" : `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function gap(text: string): Node {
  return h("div", { class: "gap" }, text);
}
