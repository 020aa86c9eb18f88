/** Looks up a lease, with the keys that end with it. */

import { href, navigate } from "./address.ts";
import { pathOf } from "./api.ts";
import { act, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h, render } from "./dom.ts";
import { count, formatDuration } from "./format.ts";
import { field, form, input, LIFETIMES, select } from "./forms.ts";
import { repeat } from "./live.ts";
import type { Lease } from "./types.ts";
import { button, card, code, empty, facts, failure, page, table, time } from "./widgets.ts";

const REFRESH_MS = 1000;

export function leasesPage(context: PageContext): HTMLElement {
  const wanted = input({ type: "search", placeholder: "Lease id", "aria-label": "Lease id", required: true });
  const content = h("div");
  context.onParams((params, signal) => {
    const id = params.get("id") ?? "";
    wanted.value = id;
    render(
      content,
      !id && h("div", { class: "card" }, empty("Enter a lease's id, or follow the link on one of its keys.")),
    );
    if (!id) return;
    const read = async (): Promise<Child> => describe(context, await context.api.get(pathOf("leases", id), {}, signal));
    void repeat(signal, REFRESH_MS, async () => {
      const view = await read().catch(failure);
      if (!signal.aborted) render(content, view);
    });
  });
  const actions = [
    form("row", () => navigate("leases", { id: wanted.value.trim() }), wanted, h("button", {}, "Look up")),
    context.identity.access === "write" && button("Grant lease", () => askToGrant(context), { style: "primary" }),
  ];
  return page("Leases", "The keys of a lease end together, unless it is renewed in time.", actions, content);
}

function describe(context: PageContext, lease: Lease): Node {
  const { id, tenant, ttlMs, expiresAt, keys } = lease;
  const renew = async (): Promise<string> => {
    await context.api.write("POST", pathOf("leases", id, "renew"));
    return `Renewed for ${formatDuration(ttlMs)}.`;
  };
  const actions = [
    button("Renew", () => act(context, renew)),
    button("Revoke", () => askToRevoke(context, lease), { style: "danger" }),
  ];
  const list = table(keys, ({ namespace, key }) => JSON.stringify([namespace, key]), {
    Namespace: ({ namespace }) => code(namespace),
    Key: ({ namespace, key }) => h("a", { href: href("keys", { namespace, key }) }, key),
  });
  const summary = facts({ Tenant: tenant, "Time to live": formatDuration(ttlMs), Expires: time(expiresAt) });
  const controls = context.identity.access === "write" && h("div", { class: "row" }, actions);
  const top = h("div", { class: "row toolbar" }, summary, controls);
  return card(`Lease ${id}`, top, keys.length > 0 ? list : empty("It holds no keys."));
}

function askToGrant({ api, identity }: PageContext): void {
  const tenant = input({ required: true, value: identity.tenant, readonly: identity.tenant !== undefined });
  const ttl = select(LIFETIMES);
  const run = async (): Promise<void> => {
    const { id } = await api.write<Lease>("POST", "leases", { tenant: tenant.value, ttlMs: Number(ttl.value) });
    navigate("leases", { id });
  };
  const content = [field("Tenant", tenant), field("Time to live", ttl)];
  openDialog({ title: "Grant a lease", content, confirm: { caption: "Grant", run } });
}

function askToRevoke({ api, announce }: PageContext, { id, keys }: Lease): void {
  const run = async (): Promise<void> => {
    await api.write("DELETE", pathOf("leases", id));
    announce(`Revoked lease ${id}.`);
    navigate("leases");
  };
  const content = h("p", {}, `Its ${count(keys.length, "key")} will end at once.`);
  openDialog({ title: "Revoke this lease?", content, confirm: { caption: "Revoke lease", danger: true, run } });
}
