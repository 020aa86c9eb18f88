/** What the pages of streams, queues and series share: the list, and the frame around the one that is chosen. */
import { href, navigate } from "./address.ts";
import { hasCode, pathOf } from "./api.ts";
import { askForSettings, askToCreate, type Configurable } from "./collection-settings.ts";
import { mayWrite, type PageContext, type ShowParams } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, focusNear, h, render } from "./dom.ts";
import { tenantFilter } from "./lease-widgets.ts";
import { repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import type { Named } from "./types.ts";
import { button, code, facts, failure, notice, page, table } from "./widgets.ts";

const LIST_REFRESH_MS = 2000;
const REFRESH_MS = 500;

/** The page's context, narrowed to the chosen one. Its `signal` fires when another is chosen. */
export interface Chosen extends PageContext, Named {
  /** Its route. */
  path: string;
}

/** What one of them holds: a tail, messages or a plot. */
export interface Contents<Info> {
  element: HTMLElement;
  showParams: ShowParams;
  /** Gets each reading of the settings and counts. The next waits until it is done. */
  update(info: Info): void | Promise<void>;
}

export interface Collection<Info> extends Configurable {
  title: string;
  summary: string;
  /** For a page without any: what makes one, and the route under it that does so. */
  firstWrite: { words: string; route: string };
  columns: Record<string, (info: Info) => Child>;
  facts(info: Info): Record<string, Child>;
  /** Its own buttons, for those who may write. */
  actions(chosen: Chosen, info: Info): Child;
  /** What would be lost with it, such as "3 records". */
  holdings(info: Info): string;
  contents(chosen: Chosen): Contents<Info>;
}

export function collectionPage<Info extends Named>(context: PageContext, collection: Collection<Info>): HTMLElement {
  const { noun, plural, title, summary } = collection;
  const content = h("div", { class: "stack" });
  const filter = tenantFilter(context, plural);
  const create = button(`New ${noun}`, () => askToCreate(context, collection), { style: "primary" });
  const actions = h("div", { class: "row" }, filter.element, context.identity.access === "write" && create);
  let open: { address: string; visit: AbortController; showParams: ShowParams } | undefined;
  context.onParams((params, signal) => {
    const [namespace = "", name = "", tenant = ""] = ["namespace", "name", "tenant"].map((at) => params.get(at) ?? "");
    const address = href(plural, { namespace, name, tenant });
    filter.show(tenant);
    // A change of view within one of them keeps its elements, and so the focus.
    if (open?.address !== address) {
      open?.visit.abort();
      const visit = new AbortController();
      const own = { ...context, signal: AbortSignal.any([context.signal, visit.signal]) };
      const { element, showParams } =
        namespace && name ? detail(own, collection, { namespace, name }) : list(own, collection, { namespace, tenant });
      actions.hidden = Boolean(namespace && name);
      const focused = document.activeElement;
      const losesFocus = content.contains(focused) || (actions.hidden && actions.contains(focused));
      content.replaceChildren(element);
      if (losesFocus) focusNear(content);
      open = { address, visit, showParams };
    }
    open.showParams(params, signal);
  });
  return page(title, summary, actions, content);
}

type View = Pick<Contents<unknown>, "element" | "showParams">;

function list<Info extends Named>(
  { api, identity, signal }: PageContext,
  { noun, plural, columns, firstWrite }: Collection<Info>,
  filter: { namespace: string; tenant: string },
): View {
  const route = `POST /api/v1/${plural}/{namespace}/{name}/${firstWrite.route}`;
  const orHere = identity.access === "write" ? ` Or choose New ${noun}.` : "";
  const paged = new PagedList<Info>({
    load: (paging) => api.get(plural, { ...paging, ...filter }, signal),
    show: (items) =>
      table(items, ({ namespace, name }) => `${namespace}/${name}`, {
        Name: ({ namespace, name }) => h("a", { href: href(plural, { namespace, name }) }, name),
        Namespace: ({ namespace }) => code(namespace),
        ...columns,
      }),
    whenEmpty: `No ${plural} here. One appears with its first ${firstWrite.words}: ${route}.${orHere}`,
  });
  void repeat(signal, LIST_REFRESH_MS, () => paged.refresh());
  return { element: h("div", { class: "card" }, paged.element), showParams() {} };
}

function detail<Info extends Named>(context: PageContext, collection: Collection<Info>, named: Named): View {
  const { api, signal } = context;
  const { noun, plural } = collection;
  const { namespace, name } = named;
  let path: string;
  try {
    path = pathOf(plural, namespace, name);
  } catch (error) {
    return { element: failure(error), showParams() {} };
  }
  const chosen: Chosen = { ...context, namespace, name, path };
  const contents = collection.contents(chosen);
  const problem = h("div");
  const head = h("section", { class: "card", "aria-label": `About this ${noun}` });
  const body = h("div", { hidden: true }, contents.element);
  const drawHead = (info?: Info): void => {
    const actions = info &&
      mayWrite(context, namespace) && [
        collection.actions(chosen, info),
        button("Settings", () => askForSettings(context, collection, info)),
        button("Delete", () => askToDelete(chosen, collection, info), { style: "danger" }),
      ];
    const place = h("p", {}, h("a", { href: href(plural) }, `All ${plural}`), " · ", code(namespace));
    const heading = h("div", { class: "chosen" }, h("h2", {}, name), place);
    const top = h("div", { class: "row toolbar" }, heading, h("div", { class: "row" }, actions));
    render(head, top, info && facts(collection.facts(info)));
  };
  let wasSeen = false;
  drawHead();
  void repeat(signal, REFRESH_MS, async () => {
    try {
      const info = await api.get<Info>(path, {}, signal);
      wasSeen = true;
      drawHead(info);
      await contents.update(info);
      render(problem);
      body.hidden = false;
      body.classList.remove("stale");
    } catch (error) {
      const isGone = hasCode(error, "not_found");
      if (isGone) drawHead();
      body.hidden ||= isGone;
      body.classList.add("stale");
      render(problem, isGone && wasSeen ? notice("warn", `This ${noun} has been deleted.`) : failure(error));
    }
  });
  return { element: h("div", { class: "stack" }, head, problem, body), showParams: contents.showParams };
}

function askToDelete<Info>(chosen: Chosen, { noun, plural, holdings }: Collection<Info>, info: Info): void {
  const { api, announce, name, path } = chosen;
  const run = async (): Promise<void> => {
    await api.write("DELETE", path);
    announce(`Deleted ${name}.`);
    navigate(plural);
  };
  const content = h("p", {}, `It goes at once, with its settings and ${holdings(info)}. This cannot be undone.`);
  openDialog({ title: `Delete ${name}?`, content, confirm: { caption: `Delete ${noun}`, danger: true, run } });
}
