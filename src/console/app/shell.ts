/** The frame around every page: navigation, who is signed in, and messages. */

import { currentAddress, href } from "./address.ts";
import type { Api } from "./api.ts";
import { changesPage } from "./changes-page.ts";
import { clusterPage } from "./cluster-page.ts";
import type { EditorDraft, PageContext, ShowParams } from "./context.ts";
import { h, render } from "./dom.ts";
import { type IconName, icon } from "./icons.ts";
import { keysPage } from "./keys-page.ts";
import { kindsPage } from "./kinds-page.ts";
import { leasesPage } from "./leases-page.ts";
import { locksPage } from "./locks-page.ts";
import { modesPage } from "./modes-page.ts";
import { queuesPage } from "./queues-page.ts";
import { seriesPage } from "./series-page.ts";
import { shardsPage } from "./shards-page.ts";
import { streamsPage } from "./streams-page.ts";
import { tenantsPage } from "./tenants-page.ts";
import { switchTheme } from "./theme.ts";
import { tokensPage } from "./tokens-page.ts";
import type { Identity } from "./types.ts";
import { button } from "./widgets.ts";

interface Session {
  api: Api;
  identity: Identity;
  signal: AbortSignal;
  signOut(): void;
}

interface PageLink {
  name: IconName;
  title: string;
  build(context: PageContext): HTMLElement;
  /** Who is offered the page, if not everybody. The node decides what each may do. */
  only?: Identity["type"][];
}

const KEYS: PageLink = { name: "keys", title: "Keys", build: keysPage };
const PAGES: readonly PageLink[] = [
  { name: "cluster", title: "Cluster", build: clusterPage, only: ["admin", "agent"] },
  KEYS,
  { name: "changes", title: "Changes", build: changesPage },
  { name: "streams", title: "Streams", build: streamsPage },
  { name: "queues", title: "Queues", build: queuesPage },
  { name: "series", title: "Series", build: seriesPage },
  { name: "leases", title: "Leases", build: leasesPage },
  { name: "locks", title: "Locks", build: locksPage },
  { name: "modes", title: "Modes", build: modesPage },
  { name: "tenants", title: "Tenants", build: tenantsPage, only: ["admin"] },
  { name: "shards", title: "Shards", build: shardsPage, only: ["admin"] },
  { name: "tokens", title: "Tokens", build: tokensPage, only: ["admin"] },
  { name: "kinds", title: "Kinds", build: kindsPage, only: ["admin"] },
];
const MESSAGE_MS = { good: 6000, bad: 12_000 };

export function brand(): HTMLElement {
  return h("div", { class: "brand" }, h("img", { src: "console/icon.svg", alt: "" }), "Concordance");
}

export function shell(session: Session): HTMLElement {
  const { api, identity, signal } = session;
  const pages = PAGES.filter(({ only }) => only?.includes(identity.type) ?? true);
  const links = h("nav", { "aria-label": "Pages" });
  const main = h("main", { tabindex: -1 });
  const messages = h("div", { class: "messages", role: "status" });
  const drafts = new Map<string, EditorDraft>();
  const announce: PageContext["announce"] = (text, tone = "good") => {
    const message = h("p", { class: tone }, text);
    messages.replaceChildren(message);
    setTimeout(() => message.remove(), MESSAGE_MS[tone]);
  };

  let shown: { page: PageLink; visit: AbortController; show?: ShowParams } | undefined;
  let atAddress = new AbortController();
  const route = (): void => {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    const { page: name, params } = currentAddress();
    const page = pages.find((candidate) => candidate.name === name) ?? pages[0] ?? KEYS;
    if (shown?.page !== page) {
      shown?.visit.abort();
      const opened: typeof shown = { page, visit: new AbortController() };
      const onParams: PageContext["onParams"] = (show) => {
        opened.show = show;
      };
      const left = AbortSignal.any([signal, opened.visit.signal]);
      main.replaceChildren(page.build({ api, identity, drafts, signal: left, onParams, announce }));
      if (shown) main.focus();
      shown = opened;
      document.title = `${page.title} · Concordance`;
      render(links, navigation(pages, page));
    }
    atAddress.abort();
    atAddress = new AbortController();
    shown.show?.(params, AbortSignal.any([signal, atAddress.signal]));
  };
  addEventListener("hashchange", route, { signal });
  addEventListener("beforeunload", (event) => drafts.size > 0 && event.preventDefault(), { signal });
  route();

  const skip = h("button", { class: "skip", onclick: () => main.focus() }, "Skip to content");
  return h("div", { class: "shell" }, h("aside", {}, skip, brand(), links, account(session)), main, messages);
}

function navigation(pages: PageLink[], current: PageLink): Node[] {
  return pages.map(({ name, title }) =>
    h("a", { href: href(name), "aria-current": name === current.name && "page" }, icon(name), title),
  );
}

function account({ identity, signOut }: Session): HTMLElement {
  const { type, tenant, user, access } = identity;
  const name = { admin: "API key", agent: "Agent key", token: user ? `${user} at ${tenant}` : `Tenant ${tenant}` }[
    type
  ];
  const rights = access === "read" ? "Read only" : type === "admin" ? "Full access" : "Read and write";
  return h(
    "footer",
    {},
    button([icon("theme"), "Switch theme"], switchTheme, { style: "quiet" }),
    button([icon("leave"), "Sign out"], signOut, { style: "quiet" }),
    h("p", {}, h("strong", {}, name), h("span", { class: "muted" }, rights)),
  );
}
