/** Tenants, with what each uses of its quotas. */
import { href } from "./address.ts";
import { pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h, render } from "./dom.ts";
import { formatBytes, formatNumber } from "./format.ts";
import { field, input, optionalNumber } from "./forms.ts";
import { repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import type { Tenant } from "./types.ts";
import { button, muted, page, table } from "./widgets.ts";

const REFRESH_MS = 3000;

interface Quota {
  name: keyof Tenant & `max${string}`;
  column: string;
  caption: string;
  used(tenant: Tenant): number | null | undefined;
  /** Release 1.0.0 lacks it. It stays unless it is named, and can be named only once every member is upgraded. */
  isNewer?: true;
}

const QUOTAS: Quota[] = [
  { name: "maxKeys", column: "Keys", caption: "Most keys", used: ({ usage }) => usage.keys },
  { name: "maxBytes", column: "Size", caption: "Most bytes", used: ({ usage }) => usage.bytes },
  {
    name: "maxWritesPerSecond",
    column: "Writes per second",
    caption: "Most writes per second",
    used: ({ load }) => load?.writesPerSecond,
  },
  { name: "maxLeases", column: "Leases", caption: "Most leases", used: ({ load }) => load?.leases, isNewer: true },
  {
    name: "maxSubscriptions",
    column: "Subscriptions",
    caption: "Most subscriptions",
    used: ({ load }) => load?.subscriptions,
    isNewer: true,
  },
  {
    name: "maxConnections",
    column: "Connections",
    caption: "Most connections",
    used: ({ load }) => load?.connections,
    isNewer: true,
  },
];

export function tenantsPage(context: PageContext): HTMLElement {
  let nearQuota = false;
  const filter = h("span");
  const edit = (tenant?: Tenant): void => askForQuotas(context, tenant, () => list.refresh());
  const list: PagedList<Tenant> = new PagedList({
    load: (paging) => context.api.get("tenants", { ...paging, details: true, nearQuota }),
    show: (tenants) =>
      table(tenants, ({ id }) => id, {
        Tenant: ({ id }) => h("a", { href: href("keys", { tenant: id }) }, id),
        ...(tenants.some(({ shard = "home" }) => shard !== "home") && { Shard: ({ shard }: Tenant) => shard }),
        ...Object.fromEntries(QUOTAS.map((quota) => [quota.column, (tenant: Tenant) => share(quota, tenant)])),
        Actions: (tenant) => button("Edit", () => edit(tenant), { label: `Edit quotas of ${tenant.id}` }),
      }),
    whenEmpty: "No tenants here. One appears with its first key or quota.",
  });
  context.onParams((params, signal) => {
    nearQuota = params.has("nearQuota");
    const other = href("tenants", { nearQuota: !nearQuota || undefined });
    render(filter, h("a", { class: "button", href: other }, nearQuota ? "Show all" : "Only near a quota"));
    void list.restart();
    void repeat(signal, REFRESH_MS, () => list.refresh());
  });
  const actions = [filter, button("New tenant", () => edit(), { style: "primary" })];
  const summary = "What each uses of its quotas. Subscriptions and connections are those on this node.";
  return page("Tenants", summary, actions, h("div", { class: "card" }, list.element));
}

function share({ name, used }: Quota, tenant: Tenant): Child {
  const [amount, limit] = [used(tenant), tenant[name]];
  const format = name === "maxBytes" ? formatBytes : formatNumber;
  if (typeof amount !== "number") return muted("no limit");
  if (limit === null) return format(amount);
  const fill = limit === 0 ? 1 : amount / limit;
  const meter = h("meter", { value: fill, low: 0.75, high: 0.9 - Number.EPSILON, optimum: 0, "aria-hidden": "true" });
  return [format(amount), muted(` of ${format(limit)}`), meter];
}

function askForQuotas({ api, announce }: PageContext, tenant: Tenant | undefined, saved: () => Promise<void>): void {
  const id = input({ required: true, value: tenant?.id, placeholder: "acme" });
  const fields = QUOTAS.map((quota) => ({
    ...quota,
    control: input({ type: "number", min: 0, placeholder: "No limit", value: tenant?.[quota.name] ?? undefined }),
  }));
  const run = async (): Promise<void> => {
    const path = pathOf("tenants", id.value);
    const stored = await api.get<Tenant>(path);
    if (!tenant && QUOTAS.some(({ name }) => stored[name] !== null)) {
      throw new Error(`${id.value} already has quotas. Edit them in the list.`);
    }
    // A field that was left alone keeps what is stored, which somebody else may have changed meanwhile.
    const quotas = fields.map(({ name, control, isNewer }) => {
      if (control.value !== control.defaultValue) return [name, optionalNumber(control) ?? null];
      return [name, isNewer ? undefined : stored[name]];
    });
    await api.write("PUT", path, Object.fromEntries(quotas));
    announce(`Saved the quotas of ${id.value}.`);
    await saved();
  };
  openDialog({
    title: tenant ? `Quotas of ${tenant.id}` : "New tenant",
    content: [
      !tenant && field("Tenant", id),
      h(
        "div",
        { class: "columns" },
        fields.map(({ caption, control }) => field(caption, control)),
      ),
    ],
    confirm: { caption: "Save quotas", run },
  });
}
