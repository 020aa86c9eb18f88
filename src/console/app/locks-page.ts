/** Lists the locks and elections that are held, and shows the line of one. */
import { href } from "./address.ts";
import { pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { type Child, h } from "./dom.ts";
import { formatNumber } from "./format.ts";
import { preview } from "./json.ts";
import { askToRevoke, leaseLink, tenantFilter, timeLeft } from "./lease-widgets.ts";
import { keepShown, repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import type { Lease, Result } from "./types.ts";
import { badge, button, card, code, empty, muted, page, table } from "./widgets.ts";

const REFRESH_MS = 1000;
const PLACES_SHOWN = 100;

type Lock = Result<"lock/list">["items"][number];

export function locksPage(context: PageContext): HTMLElement {
  const content = h("div", { class: "stack" });
  const filter = tenantFilter(context, "locks");
  context.onParams((params, signal) => {
    const [namespace, key, tenant] = ["namespace", "key", "tenant"].map((name) => params.get(name) ?? "");
    filter.show(tenant ?? "");
    if (namespace && key) {
      keepShown(content, signal, REFRESH_MS, () => lineOf({ ...context, signal }, namespace, key));
      return;
    }
    const list = new PagedList<Lock>({
      load: (paging) => context.api.get("locks", { ...paging, tenant }, signal),
      show: (locks) => lockTable(context, locks),
      whenEmpty: "No lock is held.",
    });
    content.replaceChildren(h("div", { class: "card" }, list.element));
    void repeat(signal, REFRESH_MS, () => list.refresh());
  });
  return page("Locks", "Who holds each lock or leads each election, and who waits.", filter.element, content);
}

function lockTable(context: PageContext, locks: Lock[]): Node {
  return table(locks, ({ namespace, key }) => JSON.stringify([namespace, key]), {
    Lock: ({ namespace, key }) => h("a", { href: href("locks", { namespace, key }) }, key),
    Namespace: ({ namespace }) => code(namespace),
    Holder: ({ holder }) => contender(holder.value),
    Lease: ({ holder }) => leaseLink(holder.lease),
    "Time left": ({ holder }) => timeLeft(context, holder),
    Waiting: ({ waiting }) => formatNumber(waiting),
  });
}

async function lineOf(context: PageContext, namespace: string, key: string): Promise<Child> {
  const { api, identity, signal } = context;
  const path = pathOf("locks", namespace, key);
  const { line = [], waiting } = await api.get<Result<"lock/get">>(path, { line: PLACES_SHOWN }, signal);
  const revoke = async (id: string): Promise<void> => {
    const lease = await api
      .get<Lease>(pathOf("leases", id))
      .catch((error: Error) => context.announce(error.message, "bad"));
    if (lease) askToRevoke(context, lease);
  };
  const list = table(line, ({ lease }) => lease, {
    Place: (place) => (place === line[0] ? badge("holder", "accent") : `waiter ${line.indexOf(place)}`),
    Value: ({ value }) => contender(value),
    Lease: ({ lease }) => leaseLink(lease),
    "Time left": (place) => timeLeft(context, place),
    Token: ({ token }) => token,
    Actions: ({ lease }) =>
      identity.access === "write" && button("Revoke", () => revoke(lease), { label: `Revoke lease ${lease}` }),
  });
  const unshown = waiting + 1 - line.length;
  return card(
    `Lock ${key}`,
    h("p", { class: "row toolbar" }, code(namespace), h("a", { href: href("locks") }, "All locks")),
    line.length > 0 ? list : empty("Nobody holds it."),
    line.length > 0 && unshown > 0 && muted(`${formatNumber(unshown)} more wait behind these.`),
  );
}

function contender(value: unknown): Node {
  return String(value) === "null" ? muted("gave no value") : code(preview(value));
}
