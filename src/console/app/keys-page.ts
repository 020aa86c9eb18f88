/** Browses tenants, namespaces and keys in three panes, which follow changes as they happen. */

import { href, navigate } from "./address.ts";
import { hasCode, pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { h, render } from "./dom.ts";
import { formatNumber } from "./format.ts";
import { field, input, jsonArea } from "./forms.ts";
import { parseTyped, preview } from "./json.ts";
import { KeyPane } from "./key-pane.ts";
import { follow, repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import type { Entry, Result } from "./types.ts";
import { badge, button, empty, failure } from "./widgets.ts";

const NAMESPACES_REFRESH_MS = 5000;

interface Place {
  tenant: string;
  namespace: string;
  key: string;
}

type NamespaceCount = Result<"kv/namespaces">["items"][number];

export function keysPage(context: PageContext): HTMLElement {
  return new KeysPage(context).element;
}

class KeysPage {
  readonly element: HTMLElement;
  readonly #context: PageContext;
  readonly #tenant = input({ type: "search", placeholder: "Go to a tenant", "aria-label": "Tenant" });
  readonly #prefix = input({ type: "search", placeholder: "Filter by prefix", "aria-label": "Key prefix" });
  readonly #problem = h("div");
  readonly #detail = h("section", { class: "pane detail", "aria-label": "Key" });
  readonly #keyArea = h("div", { class: "paged" });
  #place: Place = { tenant: "", namespace: "", key: "" };
  #namespaceVisit: AbortController | undefined;
  #pane: KeyPane | undefined;

  readonly #namespaces = new PagedList<NamespaceCount>({
    load: (paging) => this.#context.api.get("namespaces", { ...paging, tenant: this.#place.tenant }),
    show: (items) => namespaceLinks(items, this.#place),
    whenEmpty: "No namespaces. One appears with its first key.",
  });

  readonly #keys = new PagedList<Entry>({
    load: async (paging) =>
      this.#context.api.get(pathOf("kv", this.#place.namespace), { ...paging, prefix: this.#prefix.value }),
    show: (items) => keyLinks(items, this.#place),
    whenEmpty: "No keys here.",
  });

  constructor(context: PageContext) {
    this.#context = context;
    const create = context.identity.access === "write" && button("New key", () => this.#askForKey());
    const pane = (title: string, action: Node | false, ...content: (Node | false)[]): HTMLElement =>
      h("section", { class: "pane", "aria-label": title }, h("header", {}, h("h2", {}, title), action), content);
    const namespaces = pane("Namespaces", false, !context.identity.tenant && this.#tenant, this.#namespaces.element);
    const keys = pane("Keys", create, this.#prefix, this.#problem, this.#keyArea);
    this.element = h("div", { class: "browser" }, h("h1", { class: "unseen" }, "Keys"), namespaces, keys, this.#detail);
    for (const list of [namespaces, keys]) list.addEventListener("keydown", moveWithArrows);
    this.#tenant.onchange = () => navigate("keys", { tenant: this.#tenant.value.replace(/^tenant:/, "") });
    this.#prefix.oninput = () => void this.#keys.restart();
    context.onParams((params) => this.#show(params));
    void repeat(context.signal, NAMESPACES_REFRESH_MS, () => this.#namespaces.refresh());
  }

  #show(params: URLSearchParams): void {
    const before = this.#place;
    const [tenant = "", namespace = "", key = ""] = ["tenant", "namespace", "key"].map(
      (name) => params.get(name) ?? "",
    );
    this.#place = { tenant, namespace, key };
    this.#tenant.value = tenant;
    if (tenant === before.tenant) this.#namespaces.draw();
    else void this.#namespaces.restart();
    if (namespace === before.namespace && this.#namespaceVisit) this.#keys.draw();
    else this.#openNamespace(namespace);
    this.#pane = namespace && key ? new KeyPane(this.#context, namespace, key) : undefined;
    this.#detail.replaceChildren(this.#pane?.element ?? empty("Choose a key to see its value and history."));
  }

  #openNamespace(namespace: string): void {
    this.#namespaceVisit?.abort();
    this.#namespaceVisit = new AbortController();
    this.#prefix.value = "";
    this.#prefix.disabled = !namespace;
    this.#problem.replaceChildren();
    this.#keys.element.replaceChildren();
    this.#keyArea.replaceChildren(namespace ? this.#keys.element : empty("Choose a namespace."));
    if (!namespace) return;
    void this.#keys.restart();
    const signal = AbortSignal.any([this.#context.signal, this.#namespaceVisit.signal]);
    void follow({ ...this.#context, signal }, { namespace }, 0, {
      // An empty list means that the feed has just started or reconnected, so the open key may be out of date too.
      changes: (changes) => this.#refresh(changes.length === 0 || changes.some(({ key }) => key === this.#place.key)),
      gap: () => this.#refresh(true),
      trouble: (error) => render(this.#problem, error && failure(new Error(`Not live. ${error.message}`))),
    });
  }

  async #refresh(openKeyToo: boolean): Promise<void> {
    await Promise.all([this.#namespaces.refresh(), this.#keys.refresh(), openKeyToo && this.#pane?.refresh()]);
  }

  #askForKey(): void {
    const { api, identity, announce } = this.#context;
    const tenant = identity.tenant ?? this.#place.tenant;
    const suggested = this.#place.namespace || (tenant && `tenant:${tenant}/`);
    const namespace = input({ required: true, value: suggested, placeholder: "tenant:acme/settings" });
    const key = input({ required: true, autofocus: this.#place.namespace !== "" });
    const value = jsonArea("", { required: true, placeholder: '{ "enabled": true }' });
    const run = async (): Promise<void> => {
      const body = { value: parseTyped(value.value, "The value"), cas: 0, actor: "console" };
      await api.write("PUT", pathOf("kv", namespace.value, key.value), body).catch((error: unknown) => {
        throw hasCode(error, "cas_conflict") ? new Error(`${key.value} already exists. Open it to edit it.`) : error;
      });
      announce(`Created ${key.value}.`);
      navigate("keys", { tenant: this.#place.tenant, namespace: namespace.value, key: key.value });
    };
    const content = [field("Namespace", namespace), field("Key", key), field("Value", value, "Any JSON.")];
    openDialog({ title: "New key", content, confirm: { caption: "Create key", run } });
  }
}

function splitNamespace(namespace: string): { tenant: string; path: string } {
  const [, tenant = "", path = ""] = /^tenant:([^/]*)\/?(.*)$/s.exec(namespace) ?? [];
  return { tenant, path };
}

function namespaceLinks(items: NamespaceCount[], place: Place): Node[] {
  const link = ({ namespace, keys }: NamespaceCount): Node => {
    const target = href("keys", { tenant: place.tenant, namespace });
    const anchor = h(
      "a",
      { class: "namespace", href: target, title: namespace, "aria-current": namespace === place.namespace && "true" },
      h("span", { class: "name" }, splitNamespace(namespace).path),
      h("span", { class: "muted" }, formatNumber(keys)),
    );
    return h("li", { "data-key": namespace }, anchor);
  };
  return [...Map.groupBy(items, ({ namespace }) => splitNamespace(namespace).tenant)].map(([tenant, own]) =>
    h("div", { class: "group", "data-key": tenant }, h("h3", {}, tenant), h("ul", {}, own.map(link))),
  );
}

function keyLinks(items: Entry[], place: Place): Node {
  const link = ({ key, value, lease, expiresAt, sources }: Entry): Node => {
    const marks = [lease && badge("lease"), expiresAt !== null && badge("expires"), sources && badge("sources")];
    const anchor = h(
      "a",
      { class: "key", href: href("keys", { ...place, key }), title: key, "aria-current": key === place.key && "true" },
      h("span", { class: "row" }, h("span", { class: "name" }, key), marks),
      h("code", { class: "muted" }, preview(value)),
    );
    return h("li", { "data-key": key }, anchor);
  };
  return h("ul", {}, items.map(link));
}

function moveWithArrows(event: KeyboardEvent): void {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step === undefined) return;
  const stops = [...(event.currentTarget as HTMLElement).querySelectorAll<HTMLElement>("input, a")];
  stops[stops.indexOf(event.target as HTMLElement) + step]?.focus();
  event.preventDefault();
}
