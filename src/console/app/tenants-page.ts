/** Tenants, with what each uses of its quotas. */

import { href } from "./address.ts";
import { pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h } from "./dom.ts";
import { formatBytes, formatNumber } from "./format.ts";
import { field, input, optionalNumber } from "./forms.ts";
import { repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import type { Tenant } from "./types.ts";
import { button, muted, page, table } from "./widgets.ts";

const REFRESH_MS = 3000;

export function tenantsPage(context: PageContext): HTMLElement {
  const edit = (tenant?: Tenant): void => askForQuotas(context, tenant, () => list.refresh());
  const list: PagedList<Tenant> = new PagedList({
    load: (paging) => context.api.get("tenants", paging),
    show: (tenants) =>
      table(tenants, ({ id }) => id, {
        Tenant: ({ id }) => h("a", { href: href("keys", { tenant: id }) }, id),
        Keys: ({ usage, maxKeys }) => share(usage.keys, maxKeys, formatNumber),
        Size: ({ usage, maxBytes }) => share(usage.bytes, maxBytes, formatBytes),
        "Writes per second": ({ maxWritesPerSecond: most }) =>
          most === null ? muted("no limit") : `at most ${formatNumber(most)}`,
        Actions: (tenant) => button("Edit quotas", () => edit(tenant), { label: `Edit quotas of ${tenant.id}` }),
      }),
    whenEmpty: "No tenants yet. One appears with its first key or quota.",
  });
  void repeat(context.signal, REFRESH_MS, () => list.refresh());
  const create = button("New tenant", () => edit(), { style: "primary" });
  return page("Tenants", "What each stores, and its quotas.", create, h("div", { class: "card" }, list.element));
}

function share(used: number, quota: number | null, format: (amount: number) => string): Child {
  if (quota === null) return format(used);
  const meter = h("meter", { value: used, max: quota, high: quota * 0.9, optimum: 0, "aria-hidden": "true" });
  return [format(used), muted(` of ${format(quota)}`), meter];
}

function askForQuotas({ api, announce }: PageContext, tenant: Tenant | undefined, saved: () => Promise<void>): void {
  const quota = (value?: number | null): HTMLInputElement =>
    input({ type: "number", min: 0, placeholder: "No limit", value: value ?? undefined });
  const id = input({ required: true, value: tenant?.id, placeholder: "acme" });
  const keys = quota(tenant?.maxKeys);
  const bytes = quota(tenant?.maxBytes);
  const writes = quota(tenant?.maxWritesPerSecond);
  const run = async (): Promise<void> => {
    const path = pathOf("tenants", id.value);
    if (!tenant && hasQuotas(await api.get<Tenant>(path))) {
      throw new Error(`${id.value} already has quotas. Edit them in the list.`);
    }
    const [maxKeys, maxBytes, maxWritesPerSecond] = [keys, bytes, writes].map(optionalNumber);
    await api.write("PUT", path, { maxKeys, maxBytes, maxWritesPerSecond });
    announce(`Saved the quotas of ${id.value}.`);
    await saved();
  };
  openDialog({
    title: tenant ? `Quotas of ${tenant.id}` : "New tenant",
    content: [
      !tenant && field("Tenant", id),
      field("Most keys", keys),
      field("Most bytes", bytes),
      field("Most writes per second", writes),
    ],
    confirm: { caption: "Save quotas", run },
  });
}

function hasQuotas({ maxKeys, maxBytes, maxWritesPerSecond }: Tenant): boolean {
  return (maxKeys ?? maxBytes ?? maxWritesPerSecond) !== null;
}
