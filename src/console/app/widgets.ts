/** The small pieces that pages are made of. */
import { type Child, h } from "./dom.ts";
import { formatTime } from "./format.ts";

export type Tone = "good" | "warn" | "bad" | "accent" | "plain";

interface ButtonOptions {
  style?: "primary" | "danger" | "quiet";
  /** For a screen reader, where the caption alone does not say what is acted on. */
  label?: string;
  disabled?: boolean;
}

export function button(caption: Child, onclick: () => unknown, options: ButtonOptions = {}): HTMLButtonElement {
  const { style, label, disabled } = options;
  return h("button", { type: "button", class: style, "aria-label": label, disabled, onclick }, caption);
}

export function badge(text: string, tone: Tone = "plain"): HTMLElement {
  return h("span", { class: `badge ${tone}` }, text);
}

export function code(text: string): HTMLElement {
  return h("code", {}, text);
}

export function muted(text: string): HTMLElement {
  return h("span", { class: "muted" }, text);
}

export function time(epochMs: number): HTMLElement {
  const exact = new Date(epochMs).toISOString();
  return h("time", { datetime: exact, title: exact }, formatTime(epochMs));
}

export function notice(tone: Tone, ...children: Child[]): HTMLElement {
  return h("div", { class: `notice ${tone}`, role: "alert" }, children);
}

export function failure(error: unknown): HTMLElement {
  return notice("bad", (error as Error).message);
}

export function empty(text: string): HTMLElement {
  return h("p", { class: "empty" }, text);
}

export function page(title: string, summary: Child, actions: Child, ...content: Child[]): HTMLElement {
  const heading = h("div", {}, h("h1", {}, title), h("p", { class: "muted" }, summary));
  return h("div", { class: "page" }, h("header", {}, heading, h("div", { class: "row" }, actions)), content);
}

export function card(title: string, ...content: Child[]): HTMLElement {
  return h("section", { class: "card", "aria-label": title }, h("h2", {}, title), content);
}

/** Labelled facts. Those without a value are left out. */
export function facts(fields: Record<string, Child>): HTMLElement {
  const known = Object.entries(fields).filter(([, value]) => value || value === 0);
  const items = known.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)));
  return h("dl", { class: "facts" }, items);
}

/** A column named "Actions" is aligned to the right, and its heading is only for screen readers. */
export function table<Row>(
  rows: Row[],
  keyOf: (row: Row) => string | number,
  columns: Record<string, (row: Row) => Child>,
): HTMLElement {
  const named = Object.entries(columns);
  const heading = (name: string): Node =>
    h("th", { scope: "col" }, name === "Actions" ? h("span", { class: "unseen" }, name) : name);
  const line = (row: Row): Node => {
    const cells = named.map(([name, cell]) => h("td", { "data-column": name }, h("div", {}, cell(row))));
    return h("tr", { "data-key": String(keyOf(row)) }, cells);
  };
  const head = h("thead", {}, h("tr", {}, Object.keys(columns).map(heading)));
  return h("div", { class: "table" }, h("table", {}, head, h("tbody", {}, rows.map(line))));
}
