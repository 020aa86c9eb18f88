/** Shows how one value differs from another, line by line. Where it leaves out a change it says so, and offers the whole. */
import { count } from "../../plural.ts";
import { openDialog } from "./dialog.ts";
import { type Child, escaped, h } from "./dom.ts";
import { pretty, readable } from "./json.ts";
import { type Edit, lineEdits, MOST_EDITS } from "./line-edits.ts";
import { button } from "./widgets.ts";

const CONTEXT_LINES = 2;
const SHOWN_LINES = 40;
/** Of lines that are all removed or all added, so that what follows them shows too. */
const SHOWN_IN_A_ROW = 15;
/** Of a long line, this much is shown on each side of each end of what has changed. */
const SHOWN_CHARS = 100;
/** These would hide a change, or reorder the text around them. */
const UNSEEN = /(?!\t)[\p{Cc}\p{Cf}\p{Cs}\u2028\u2029]/gu;

/** Undefined stands for no value at all. The result is undefined if the two are the same. */
export function diff(before: unknown, after: unknown): HTMLElement | undefined {
  if (String(before) === String(after)) return undefined;
  // Two spellings of one text differ only as JSON.
  const asText = lineEdits(linesOf(before, true), linesOf(after, true));
  const edits = asText.some(isChange) ? asText : lineEdits(linesOf(before, false), linesOf(after, false));
  const rows: Node[] = [];
  let [passed, inARow] = [0, 0];
  for (let at = 0; at < edits.length && rows.length < SHOWN_LINES; at++) {
    const edit = edits[at] as Edit;
    inARow = isChange(edit) && edit.sign === edits[at - 1]?.sign ? inARow + 1 : 0;
    if (inARow >= SHOWN_IN_A_ROW) continue;
    if (!edits.slice(Math.max(0, at - CONTEXT_LINES), at + CONTEXT_LINES + 1).some(isChange)) continue;
    if (at > passed) rows.push(gap(edits.slice(passed, at)));
    rows.push(line(edit, counterpartOf(edits, at)));
    passed = at + 1;
  }
  if (passed < edits.length) rows.push(gap(edits.slice(passed)));
  const element = h("div", { class: "diff" }, rows);
  const inFull = button("Show in full", () => showInFull(before, after), { style: "quiet" });
  if (element.querySelector(".omitted")) element.append(h("div", { class: "gap" }, inFull));
  return element;
}

function showInFull(before: unknown, after: unknown): void {
  const side = (title: string, value: unknown): Child =>
    value !== undefined && [h("h3", {}, title), h("pre", { tabindex: 0, "aria-label": title }, readable(value))];
  openDialog({ title: "In full", content: [side("Before", before), side("After", after)], wide: true });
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
  const whole = sign === " " ? startOf(text) : bothEnds(text);
  return h(tag, { "data-sign": sign }, h("code", {}, counterpart === undefined ? whole : marked(text, counterpart)));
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
  return [
    escaped(lead, UNSEEN),
    end > start && h("mark", {}, bothEnds(text.slice(start, end))),
    startOf(text.slice(end)),
  ];
}

/** For text that has not changed. */
function startOf(text: string): string {
  return escaped(text.length > SHOWN_CHARS ? `${text.slice(0, SHOWN_CHARS)}…` : text, UNSEEN);
}

function bothEnds(text: string): Child {
  if (text.length <= 3 * SHOWN_CHARS) return escaped(text, UNSEEN);
  const omitted = h("i", { class: "omitted" }, ` ${count(text.length - 2 * SHOWN_CHARS, "character")} not shown `);
  return [escaped(text.slice(0, SHOWN_CHARS), UNSEEN), omitted, escaped(text.slice(-SHOWN_CHARS), UNSEEN)];
}

/** Among very many, the count of changed lines may be too high. */
function gap(edits: Edit[]): Node {
  const changed = edits.filter(isChange).length;
  if (changed === 0) return h("div", { class: "gap" }, count(edits.length, "unchanged line"));
  const bound = changed > MOST_EDITS - SHOWN_LINES ? "Up to " : "";
  return h("div", { class: "gap omitted" }, `${bound}${count(changed, "more changed line")}`);
}
