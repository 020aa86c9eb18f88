/** Builds forms and their fields. */
import { type Child, h } from "./dom.ts";

type FieldAttributes = Record<string, string | number | boolean | undefined>;

const VERBATIM = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

export const LIFETIMES = { "1 minute": 60_000, "1 hour": 3_600_000, "1 day": 86_400_000, "30 days": 2_592_000_000 };

export function input(attributes: FieldAttributes = {}): HTMLInputElement {
  return h("input", { ...VERBATIM, ...attributes });
}

export function jsonArea(text: string, attributes: FieldAttributes = {}): HTMLTextAreaElement {
  const area = h("textarea", { ...VERBATIM, rows: 8, ...attributes });
  area.value = text;
  return area;
}

export function select(choices: Record<string, string | number>): HTMLSelectElement {
  const options = Object.entries(choices).map(([caption, value]) => h("option", { value }, caption));
  return h("select", {}, options);
}

export function field(caption: string, control: HTMLElement, hint?: string): HTMLElement {
  control.setAttribute("aria-label", caption);
  return h("label", { class: "field" }, h("span", {}, caption), control, hint && h("small", {}, hint));
}

export function optionalNumber({ value }: { value: string }): number | undefined {
  return value === "" ? undefined : Number(value);
}

/**
 * A form that calls `submit` in place of the browser's own submission, and ignores the user until that has finished.
 */
export function form(className: string, submit: () => unknown, ...children: Child[]): HTMLFormElement {
  const element = h("form", { class: className }, children);
  const run = async (): Promise<void> => {
    element.ariaBusy = "true";
    try {
      await submit();
    } finally {
      element.ariaBusy = null;
    }
  };
  element.onsubmit = (event) => {
    event.preventDefault();
    if (!element.ariaBusy) void run();
  };
  return element;
}
