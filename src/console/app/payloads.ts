/** Shows and asks for what a stream's record and a queue's message both carry: a value, a key and headers. */
import { openDialog } from "./dialog.ts";
import { type Child, h } from "./dom.ts";
import { field, input, jsonArea } from "./forms.ts";
import { parseTyped, preview, readable } from "./json.ts";
import { labelsIn, parseLabels, spellLabels } from "./labels.ts";
import { code, facts } from "./widgets.ts";

interface Payload {
  value: unknown;
  key: string | null;
  headers: Record<string, unknown>;
}

export function headersOf({ headers }: Payload): string {
  return spellLabels(labelsIn(headers));
}

export function showPayload(title: string, payload: Payload, more: Record<string, Child>): void {
  const headers = headersOf(payload);
  const content = [
    facts({ Key: payload.key !== null && code(payload.key), Headers: headers && code(headers), ...more }),
    h("pre", { tabindex: 0, "aria-label": "Value" }, readable(payload.value)),
  ];
  openDialog({ title, content, wide: true });
}

/** The start of a value, which opens all of it. */
export function valueButton(value: unknown, label: string, onclick: () => unknown): Node {
  return h("button", { type: "button", class: "value", title: label, onclick }, code(preview(value)));
}

/** A dialog's fields, and a function that reads them. */
export function payloadFields(keyHint: string): { fields: Child; read(): Payload } {
  const value = jsonArea("", { required: true, rows: 6, placeholder: '{ "order": 1042 }' });
  const key = input();
  const headers = input({ placeholder: "source=console, trace=7f3a" });
  return {
    fields: [field("Value", value, "Any JSON."), field("Key", key, keyHint), field("Headers", headers, "Optional.")],
    read: () => ({
      value: parseTyped(value.value, "The value"),
      key: key.value || null,
      headers: parseLabels(headers.value, "Headers"),
    }),
  };
}
