/** What the pages of leases and of locks share. */
import { count } from "../../plural.ts";
import { href, navigate } from "./address.ts";
import { pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h } from "./dom.ts";
import { formatCountdown } from "./format.ts";
import { form, input } from "./forms.ts";
import type { Lease } from "./types.ts";
import { code } from "./widgets.ts";

export function leaseLink(id: string): Node {
  return h("a", { href: href("leases", { id }) }, code(id));
}

export function timeLeft({ api }: PageContext, { expiresAt, ttlMs }: { expiresAt: number; ttlMs?: number }): Child {
  const leftMs = Math.min(ttlMs ?? Infinity, Math.max(0, expiresAt - api.now()));
  const exact = new Date(expiresAt).toISOString();
  return [
    h("time", { datetime: exact, title: `Until ${exact}` }, formatCountdown(leftMs)),
    ttlMs !== undefined && h("meter", { value: leftMs / ttlMs, low: 0.2, optimum: 1, "aria-hidden": "true" }),
  ];
}

/** A token has only one tenant, and so is offered no filter. */
export function tenantFilter({ identity }: PageContext, page: string): { element: Child; show(tenant: string): void } {
  const typed = input({ type: "search", placeholder: "Tenant", "aria-label": "Filter by tenant" });
  const apply = (): void => navigate(page, { tenant: typed.value.trim().replace(/^tenant:/, "") });
  return {
    element: !identity.tenant && form("row", apply, typed, h("button", {}, "Filter")),
    show(tenant) {
      typed.value = tenant;
    },
  };
}

export function askToRevoke({ api, announce }: PageContext, { id, keys }: Lease, revoked?: () => void): void {
  const run = async (): Promise<void> => {
    await api.write("DELETE", pathOf("leases", id));
    announce(`Revoked lease ${id}.`);
    revoked?.();
  };
  const content = h(
    "p",
    {},
    `Its ${count(keys.length, "key")} will end at once, and any lock that it holds will pass on.`,
  );
  openDialog({ title: "Revoke this lease?", content, confirm: { caption: "Revoke lease", danger: true, run } });
}
