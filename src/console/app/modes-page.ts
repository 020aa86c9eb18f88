/** Lists the namespaces that are not strong, and changes their modes. */
import { pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h } from "./dom.ts";
import { formatDuration } from "./format.ts";
import { field, input, optionalNumber, select } from "./forms.ts";
import { modeBadge } from "./key-links.ts";
import { repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import { addressOf } from "./place.ts";
import type { Result } from "./types.ts";
import { button, code, page, table } from "./widgets.ts";

type Mode = Result<"mode/get">;

const REFRESH_MS = 2000;

export function modesPage(context: PageContext): HTMLElement {
  const isAdmin = context.identity.type === "admin";
  const refresh = (): Promise<void> => list.refresh();
  const actions = (mode: Mode): Child => {
    const verb = mode.mode === "draining" ? "Force" : "Make strong";
    return [
      button("Edit", () => askForMode(context, mode, refresh), { label: `Edit ${mode.namespace}` }),
      button(verb, () => askToClose(context, mode, refresh), { label: `${verb}: ${mode.namespace}` }),
    ];
  };
  const list: PagedList<Mode> = new PagedList({
    load: (paging) => context.api.get("modes", { ...paging, consistency: "local" }),
    show: (modes) =>
      table(modes, ({ namespace }) => namespace, {
        Namespace: ({ namespace }) => h("a", { href: addressOf({ namespace }) }, code(namespace)),
        Mode: ({ mode }) => modeBadge(mode),
        Acks: ({ acks }) => acks,
        "Trusts tokens for": ({ trustTokensMs }) => formatDuration(trustTokensMs),
        Actions: (mode) => isAdmin && actions(mode),
      }),
    whenEmpty: "Every namespace is strong.",
  });
  void repeat(context.signal, REFRESH_MS, refresh);
  const create =
    isAdmin && button("Make eventual", () => askForMode(context, undefined, refresh), { style: "primary" });
  const summary = "An eventual namespace takes writes on any node that is up, and the last write wins.";
  return page("Modes", summary, create, h("div", { class: "card" }, list.element));
}

function askForMode({ api, announce }: PageContext, mode: Mode | undefined, saved: () => Promise<void>): void {
  const namespace = input({ required: true, value: mode?.namespace, placeholder: "tenant:acme/presence" });
  const acks = select({ "A majority": "quorum", "The node that takes it": "one", "Every member": "all" });
  const trust = input({
    type: "number",
    min: 0,
    step: "any",
    value: mode && mode.trustTokensMs / 1000,
    placeholder: "3",
  });
  acks.value = mode?.acks ?? "quorum";
  const run = async (): Promise<void> => {
    const seconds = optionalNumber(trust);
    const body = { mode: "eventual", acks: acks.value, trustTokensMs: seconds && Math.round(seconds * 1000) };
    await api.write("PUT", pathOf("modes", namespace.value), body);
    announce(`${namespace.value} is eventual.`);
    await saved();
  };
  const content = [
    !mode && field("Namespace", namespace, "It will refuse cas, patches, counters, leases and locks."),
    field("A write is answered once flushed by", acks),
    field("Seconds to trust tokens", trust, "On a node that is cut off. A revocation is that much later there."),
  ];
  const title = mode ? `Edit ${mode.namespace}` : "Make a namespace eventual";
  openDialog({ title, content, confirm: { caption: "Save mode", run } });
}

function askToClose({ api, announce }: PageContext, { namespace, mode }: Mode, saved: () => Promise<void>): void {
  const force = mode === "draining";
  const run = async (): Promise<void> => {
    const result = await api.write<Mode>("PUT", pathOf("modes", namespace), { mode: "strong", force });
    announce(`${namespace} is ${result.mode}.`);
    await saved();
  };
  const effect = force
    ? "Writes that only members that are away hold will be lost."
    : "It refuses writes until every member has handed over its pending ones.";
  const confirm = { caption: force ? "Give up on them" : "Make strong", danger: force, run };
  openDialog({ title: `Make ${namespace} strong?`, content: h("p", {}, effect), confirm });
}
