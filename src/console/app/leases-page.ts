/** Lists the leases, and shows one with the keys that end with it. */
import { href, navigate } from "./address.ts";
import { pathOf } from "./api.ts";
import { act, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h } from "./dom.ts";
import { formatDuration } from "./format.ts";
import { field, form, input, LIFETIMES, select } from "./forms.ts";
import { askToRevoke, leaseLink, tenantFilter, timeLeft } from "./lease-widgets.ts";
import { keepShown, repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import type { Lease, Result } from "./types.ts";
import { badge, button, card, code, empty, facts, muted, page, table, time } from "./widgets.ts";

const REFRESH_MS = 1000;

type Listed = Result<"lease/list">["items"][number];

export function leasesPage(context: PageContext): HTMLElement {
  const { api, identity } = context;
  const wanted = input({ type: "search", placeholder: "Lease id", "aria-label": "Lease id", required: true });
  const filter = tenantFilter(context, "leases");
  const content = h("div");
  context.onParams((params, signal) => {
    const [id = "", tenant = ""] = ["id", "tenant"].map((name) => params.get(name) ?? "");
    wanted.value = id;
    filter.show(tenant);
    if (id) {
      keepShown(content, signal, REFRESH_MS, async () =>
        describe(context, await api.get(pathOf("leases", id), {}, signal)),
      );
      return;
    }
    const list = new PagedList<Listed>({
      load: (paging) => api.get("leases", { ...paging, tenant, details: true }, signal),
      show: (leases) => leaseTable(context, leases),
      whenEmpty: "No leases here.",
    });
    content.replaceChildren(h("div", { class: "card" }, list.element));
    void repeat(signal, REFRESH_MS, () => list.refresh());
  });
  const actions = [
    filter.element,
    form("row", () => navigate("leases", { id: wanted.value.trim() }), wanted, h("button", {}, "Look up")),
    identity.access === "write" && button("Grant lease", () => askToGrant(context), { style: "primary" }),
  ];
  return page("Leases", "A lease's keys end together, unless it is renewed.", actions, content);
}

function leaseTable(context: PageContext, leases: Listed[]): Node {
  return table(leases, ({ id }) => id, {
    Lease: ({ id }) => leaseLink(id),
    Holder: ({ tenant, user }) => (user ? `${user} at ${tenant}` : tenant),
    "First keys": ({ id, firstKeys = [] }) =>
      firstKeys.length === 0
        ? muted("none")
        : firstKeys.map((address, at) => [at > 0 && ", ", attachedLink(id, address)]),
    "Time left": (lease) => timeLeft(context, lease),
    "Time to live": ({ ttlMs }) => formatDuration(ttlMs),
  });
}

/** A key that ends in its lease's id is a place in a lock's line. */
function attachedLink(lease: string, { namespace, key }: Lease["keys"][number]): Child {
  const lock = key.endsWith(`/${lease}`) && key.slice(0, -lease.length - 1);
  if (!lock) return h("a", { href: href("keys", { namespace, key }) }, key);
  return [h("a", { href: href("locks", { namespace, key: lock }) }, lock), " ", badge("lock")];
}

function describe(context: PageContext, lease: Lease): Node {
  const { id, tenant, ttlMs, expiresAt, keys } = lease;
  const renew = async (): Promise<string> => {
    await context.api.write("POST", pathOf("leases", id, "renew"));
    return `Renewed for ${formatDuration(ttlMs)}.`;
  };
  const actions = [
    button("Renew", () => act(context, renew)),
    button("Revoke", () => askToRevoke(context, lease, () => navigate("leases")), { style: "danger" }),
  ];
  const list = table(keys, ({ namespace, key }) => JSON.stringify([namespace, key]), {
    Namespace: ({ namespace }) => code(namespace),
    Key: (address) => attachedLink(id, address),
  });
  const summary = facts({
    Tenant: tenant,
    "Time to live": formatDuration(ttlMs),
    Expires: time(expiresAt),
    "Time left": timeLeft(context, lease),
  });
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
