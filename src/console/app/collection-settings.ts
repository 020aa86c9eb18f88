/** The dialogs that make a stream, queue or series, and change its settings. */
import { parseDuration } from "../../duration.ts";
import { navigate } from "./address.ts";
import { hasCode, pathOf } from "./api.ts";
import { ACTOR, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h } from "./dom.ts";
import { spellDuration } from "./format.ts";
import { field, input, optionalNumber, select } from "./forms.ts";
import type { Named } from "./types.ts";

export interface Setting {
  name: string;
  /** The setting that this is a member of, such as `capture`. Emptying its first member unsets it. */
  within?: string;
  caption: string;
  type: "duration" | "count" | "text" | "flag";
  /** What holds if it is left empty. */
  unset?: string;
  hint?: string;
}

export interface Configurable {
  noun: string;
  /** The name of both its page and its route. */
  plural: "streams" | "queues" | "series";
  settings: Setting[];
}

export function askToCreate({ api, identity }: PageContext, { noun, plural, settings }: Configurable): void {
  const { tenant, user } = identity;
  const suggested = tenant && `tenant:${tenant}/${user ? `user:${user}/` : ""}`;
  const namespace = input({ required: true, value: suggested, placeholder: "tenant:acme/orders" });
  const name = input({ required: true });
  const { fields, read } = settingFields(settings, {});
  const run = async (): Promise<void> => {
    const path = pathOf(plural, namespace.value, name.value);
    const stored = await api.get(path).catch((error) => (hasCode(error, "not_found") ? null : Promise.reject(error)));
    if (stored) throw new Error(`There is already a ${noun} of that name. Open it to change its settings.`);
    await api.write("PUT", path, { ...read({}), actor: ACTOR });
    navigate(plural, { namespace: namespace.value, name: name.value });
  };
  const content = [h("div", { class: "columns" }, field("Namespace", namespace), field("Name", name)), fields];
  openDialog({ title: `New ${noun}`, content, confirm: { caption: `Create ${noun}`, run } });
}

export function askForSettings({ api, announce }: PageContext, { plural, settings }: Configurable, shown: Named): void {
  const { fields, read } = settingFields(settings, shown);
  const run = async (): Promise<void> => {
    const path = pathOf(plural, shown.namespace, shown.name);
    await api.write("PUT", path, { ...read(await api.get(path)), actor: ACTOR });
    announce(`Saved the settings of ${shown.name}.`);
  };
  openDialog({ title: `Settings of ${shown.name}`, content: fields, confirm: { caption: "Save settings", run } });
}

/** Reads a field such as "30s". A bare number is refused, since it would be taken for milliseconds. */
export function optionalDuration({ value }: { value: string }, caption: string): number | undefined {
  const text = value.replace(/\s/g, "").replace(/min$/, "m");
  if (text === "") return undefined;
  const durationMs = /[a-z]$|^0$/.test(text) ? parseDuration(text) : undefined;
  if (durationMs === undefined) throw new Error(`${caption} must be a duration such as 500ms, 30s, 10m, 2h or 7d.`);
  return durationMs;
}

/** A field that was left alone keeps what is `stored`, which somebody else may have changed meanwhile. */
function settingFields(settings: Setting[], shown: object): { fields: Child; read(stored: object): object } {
  const controls = settings.map((setting) => {
    const control = controlFor(setting, valueIn(shown, setting));
    return { ...setting, control, initial: control.value };
  });
  const groups = Map.groupBy(controls, ({ within }) => within);
  const read = (stored: object): object => {
    const body: Record<string, unknown> = {};
    for (const { control, initial, ...setting } of controls) {
      const { name, within } = setting;
      const value = control.value === initial ? valueIn(stored, setting) : typedValue(setting, control);
      if (value !== undefined) body[within ?? name] = within ? { ...Object(body[within]), [name]: value } : value;
    }
    for (const [within, [first]] of groups) if (within && first?.initial && !first.control.value) body[within] = null;
    return body;
  };
  const fields = Array.from(groups.values(), (group) =>
    h(
      "div",
      { class: "columns settings" },
      group.map(({ caption, control, hint }) => field(caption, control, hint)),
    ),
  );
  return { fields, read };
}

function valueIn(info: object, { name, within }: Setting): unknown {
  return Object(within ? Object(info)[within] : info)[name] ?? undefined;
}

function controlFor({ type, unset }: Setting, value: unknown): HTMLInputElement | HTMLSelectElement {
  if (type === "flag") return Object.assign(select({ No: "", Yes: "yes" }), { value: value ? "yes" : "" });
  const text = type === "duration" && value !== undefined ? spellDuration(Number(value)) : String(value ?? "");
  return input({ value: text, placeholder: unset, ...(type === "count" && { type: "number", min: 0 }) });
}

function typedValue({ type, caption }: Setting, control: { value: string }): unknown {
  if (type === "duration") return optionalDuration(control, caption);
  if (type === "count") return optionalNumber(control);
  return control.value === "" ? undefined : type === "flag" || control.value;
}
