/** Lists and edits kinds: the rules that matching keys must follow. */
import { matcherOf } from "../../namespace/pattern.ts";
import { count } from "../../plural.ts";
import { pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { h } from "./dom.ts";
import { field, input, jsonArea, select } from "./forms.ts";
import { parseTyped, pretty, preview } from "./json.ts";
import { PagedList } from "./paged-list.ts";
import type { Kind, Page, Result } from "./types.ts";
import { button, code, muted, page, table } from "./widgets.ts";

/** The kinds that apply to a key. Only the API key may list kinds, so any other credential gets none. */
export async function kindsOf({ api, identity }: PageContext, namespace: string, key: string): Promise<Kind[]> {
  if (identity.type !== "admin") return [];
  const segmentsOf = (name: string): string[] => name.replace(/^tenant:/, "").split("/");
  const applies = (kind: Kind): boolean =>
    key.startsWith(kind.keyPrefix) && matcherOf(segmentsOf(kind.namespace))(segmentsOf(namespace));
  return (await api.get<Page<Kind>>("kinds")).items.filter(applies);
}

function hasSchema({ schema }: Kind): boolean {
  return String(schema) !== "null";
}

export function kindsPage(context: PageContext): HTMLElement {
  const refresh = (): Promise<void> => list.refresh();
  const list: PagedList<Kind> = new PagedList({
    load: () => context.api.get("kinds"),
    show: (kinds) =>
      table(kinds, ({ name }) => name, {
        Kind: ({ name }) => h("strong", {}, name),
        Namespaces: ({ namespace }) => code(namespace),
        "Key prefix": ({ keyPrefix }) => (keyPrefix ? code(keyPrefix) : muted("any key")),
        Schema: (kind) => (hasSchema(kind) ? code(preview(kind.schema)) : muted("none")),
        "Unchanged writes": ({ skipUnchanged }) => (skipUnchanged ? "skipped" : "kept"),
        Version: ({ version }) => version,
        Actions: (kind) => [
          button("Edit", () => askForKind(context, kind, refresh), { label: `Edit ${kind.name}` }),
          button("Delete", () => askToDelete(context, kind, refresh), { label: `Delete ${kind.name}` }),
        ],
      }),
    whenEmpty: "No kinds yet.",
  });
  void refresh();
  const create = button("New kind", () => askForKind(context, undefined, refresh), { style: "primary" });
  const summary = "A write that does not fit the schema of its kind is refused.";
  return page("Kinds", summary, create, h("div", { class: "card" }, list.element));
}

function askForKind({ api, announce }: PageContext, kind: Kind | undefined, saved: () => Promise<void>): void {
  const name = input({ required: true, value: kind?.name });
  const namespace = input({ required: true, value: kind?.namespace, placeholder: "tenant:*/flags" });
  const keyPrefix = input({ value: kind?.keyPrefix });
  const schema = jsonArea(kind && hasSchema(kind) ? pretty(kind.schema) : "");
  const unchanged = select({ "Make a new version": "keep", "Are skipped": "skip" });
  unchanged.value = kind?.skipUnchanged ? "skip" : "keep";
  const formats = select({ "Are not checked": "note", "Are enforced": "assert" });
  formats.value = kind?.assertFormats ? "assert" : "note";
  const run = async (): Promise<void> => {
    if (!kind && (await api.get<Page<Kind>>("kinds")).items.some((other) => other.name === name.value)) {
      throw new Error(`There is already a kind named ${name.value}. Edit it in the list.`);
    }
    const result = await api.write<Result<"kind/put">>("PUT", pathOf("kinds", name.value), {
      namespace: namespace.value,
      keyPrefix: keyPrefix.value,
      schema: schema.value.trim() === "" ? undefined : parseTyped(schema.value, "The schema"),
      skipUnchanged: unchanged.value === "skip",
      assertFormats: formats.value === "assert" || undefined,
    });
    announce(result.changed ? `Saved version ${result.version} of ${name.value}.` : "Nothing changed.");
    if (result.violationCount > 0) showViolations(result);
    void saved();
  };
  const content = [
    !kind && field("Name", name),
    field("Namespaces", namespace, "* stands for any part of a segment, and ** for any number of segments."),
    h("div", { class: "columns" }, field("Key prefix", keyPrefix), field("Unchanged writes", unchanged)),
    field("JSON Schema", schema, "Leave it empty to allow any value."),
    field("Formats in the schema", formats),
  ];
  openDialog({ title: kind ? `Edit ${kind.name}` : "New kind", content, confirm: { caption: "Save kind", run } });
}

function showViolations({ violations, violationCount }: Result<"kind/put">): void {
  const list = table(violations, ({ namespace, key }) => JSON.stringify([namespace, key]), {
    Namespace: ({ namespace }) => code(namespace),
    Key: ({ key }) => key,
    Problem: ({ path, message }) => [path && code(`${path} `), message],
  });
  const summary = h("p", {}, `The kind is saved. It left ${count(violationCount, "stored key")} untouched:`);
  openDialog({ title: "Keys that do not fit", content: [summary, list], wide: true });
}

function askToDelete({ api, announce }: PageContext, { name }: Kind, deleted: () => Promise<void>): void {
  const run = async (): Promise<void> => {
    await api.write("DELETE", pathOf("kinds", name));
    announce(`Deleted ${name}.`);
    await deleted();
  };
  const content = h("p", {}, "Its keys stay, and writes to them are no longer checked.");
  openDialog({ title: `Delete ${name}?`, content, confirm: { caption: "Delete kind", danger: true, run } });
}
