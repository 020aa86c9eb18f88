/** Form fields, and the dialog that asks before anything is made or destroyed. */
import { type Child, h, render } from "./dom.ts";
import { button, failure } from "./widgets.ts";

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

/** A form that submits once at a time, and never to the server by itself. */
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

interface DialogOptions {
  title: string;
  content: Child;
  /** Without it, the dialog only informs. */
  confirm?: { caption: string; danger?: boolean; run: () => Promise<void> };
}

/** Stays open, with what was typed and the reason, if the action fails. */
export function openDialog({ title, content, confirm }: DialogOptions): void {
  const problem = h("div");
  const dialog = h("dialog", { "aria-label": title });
  const submit = async (): Promise<void> => {
    try {
      await confirm?.run();
      dialog.close();
    } catch (error) {
      render(problem, failure(error));
    }
  };
  const buttons = [
    button(confirm ? "Cancel" : "Close", () => dialog.close()),
    confirm && h("button", { class: confirm.danger ? "primary danger" : "primary" }, confirm.caption),
  ];
  dialog.append(form("stack", submit, h("h2", {}, title), content, problem, h("div", { class: "row end" }, buttons)));
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
}
