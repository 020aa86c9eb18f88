/** Browses tenants, namespaces, folders and keys in three panes, which follow changes as they happen or show the past. */
import { hasCode, pathOf, type Query } from "./api.ts";
import { ACTOR, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { h, render } from "./dom.ts";
import { field, input, jsonArea } from "./forms.ts";
import { parseTyped } from "./json.ts";
import { breadcrumbs, type FolderItem, folderLinks, type NamespaceCount, namespaceLinks } from "./key-links.ts";
import { KeyPane } from "./key-pane.ts";
import { writeOver } from "./key-view.ts";
import { follow, repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import { askForMoment, pastBanner, pastKey } from "./past.ts";
import { folderOf, goTo, NOWHERE, type Place, placeOf } from "./place.ts";
import type { Page, Result } from "./types.ts";
import { button, empty, failure } from "./widgets.ts";

const NAMESPACES_REFRESH_MS = 5000;

export function keysPage(context: PageContext): HTMLElement {
  return new KeysPage(context).element;
}

class KeysPage {
  readonly element: HTMLElement;
  readonly #context: PageContext;
  readonly #tenant = input({ type: "search", placeholder: "Tenant or namespace", "aria-label": "Go to" });
  readonly #prefix = input({ type: "search", placeholder: "Search by prefix", "aria-label": "Key prefix" });
  readonly #crumbs = h("nav", { class: "crumbs", "aria-label": "Breadcrumbs" });
  readonly #actions = h("div", { class: "row" });
  readonly #banner = h("div");
  readonly #problem = h("div");
  readonly #keyArea = h("div", { class: "paged" });
  readonly #panes: Record<"namespaces" | "keys" | "key", HTMLElement>;
  #place = NOWHERE;
  #namespaceVisit: AbortController | undefined;
  #pane: KeyPane | undefined;

  readonly #namespaces = new PagedList<NamespaceCount>({
    load: (paging) => this.#context.api.get("namespaces", { ...paging, tenant: this.#place.tenant }),
    show: (items) => namespaceLinks(items, this.#place),
    whenEmpty: "No namespaces. One appears with its first key.",
  });

  readonly #keys = new PagedList<FolderItem>({
    load: (paging) => this.#readFolder(paging),
    show: (items) => folderLinks(items, this.#place),
    whenEmpty: "No keys here.",
  });

  constructor(context: PageContext) {
    this.#context = context;
    const pane = (name: string, label: string, ...content: Node[]): HTMLElement =>
      h("section", { class: `pane ${name}`, "aria-label": label, tabindex: -1 }, content);
    this.#panes = {
      namespaces: pane("namespaces", "Namespaces", this.#tenant, this.#namespaces.element),
      keys: pane("keys", "Keys", this.#prefix, this.#problem, this.#keyArea),
      key: pane("detail", "Key"),
    };
    const top = h("header", {}, h("h1", { class: "unseen" }, "Keys"), this.#crumbs, this.#actions);
    this.element = h("div", { class: "browser" }, top, this.#banner, Object.values(this.#panes));
    for (const list of [this.#panes.namespaces, this.#panes.keys])
      list.addEventListener("keydown", (event) => this.#moveWithArrows(event));
    addEventListener("keydown", (event) => this.#searchWithSlash(event), { signal: context.signal });
    this.#tenant.onchange = () => goTo(typedPlace(this.#tenant.value.trim()));
    this.#prefix.oninput = () => void this.#keys.restart();
    context.onParams((params, signal) => void this.#show(placeOf(params), signal));
    void repeat(context.signal, NAMESPACES_REFRESH_MS, () => this.#namespaces.refresh());
  }

  /** The node rolls keys up into folders, so a page costs the same however many keys lie below. */
  async #readFolder(paging: Query): Promise<Page<FolderItem>> {
    const { namespace, folder, at } = this.#place;
    const query = { ...paging, prefix: folder + this.#prefix.value, delimiter: "/", at };
    const page = await this.#context.api.get<Result<"kv/list">>(pathOf("kv", namespace), query);
    return { ...page, items: [...(page.folders ?? []), ...page.items] as FolderItem[] };
  }

  async #show(place: Place, signal: AbortSignal): Promise<void> {
    const before = this.#place;
    const { tenant, namespace, folder, key, at } = place;
    const context = { ...this.#context, signal };
    const focused = document.activeElement;
    this.#place = place;
    const current = key ? "key" : namespace ? "keys" : "namespaces";
    this.element.dataset.pane = current;
    this.#tenant.value = tenant;
    render(this.#crumbs, breadcrumbs(place));
    render(this.#actions, this.#buttons());
    this.#banner.replaceChildren(at && pastBanner(context, place));
    this.#pane = key && !at ? new KeyPane(this.#context, place) : undefined;
    const shownKey = key && (this.#pane?.element ?? pastKey(context, place));
    this.#panes.key.replaceChildren(shownKey || empty("Choose a key to see its value and history."));
    if (tenant === before.tenant) this.#namespaces.draw();
    else void this.#namespaces.restart();
    const isElsewhere = namespace !== before.namespace || at !== before.at || !this.#namespaceVisit;
    if (isElsewhere) this.#watchNamespace();
    if (isElsewhere || folder !== before.folder) await this.#openFolder();
    else this.#keys.draw();
    // The link that was followed has gone with its folder, or on a narrow screen with its pane.
    const isLost = focused !== document.body && !focused?.checkVisibility();
    const isUnclaimed = document.activeElement === focused || document.activeElement === document.body;
    if (signal.aborted || !isLost || !isUnclaimed) return;
    const links = [...this.#panes[current].querySelectorAll<HTMLElement>(".paged a")];
    const cameFrom = links.find(({ title }) => [before.key, before.folder, before.namespace].includes(title));
    (cameFrom ?? links[0] ?? this.#panes[current]).focus();
  }

  #buttons(): (Node | false)[] {
    const { namespace, at } = this.#place;
    return [
      namespace !== "" && button("View as of…", () => askForMoment(this.#context, this.#place)),
      this.#context.identity.access === "write" &&
        !at &&
        button("New key", () => askForKey(this.#context, this.#place)),
    ];
  }

  async #openFolder(): Promise<void> {
    const { namespace } = this.#place;
    this.#prefix.value = "";
    this.#prefix.disabled = !namespace;
    this.#keys.element.replaceChildren();
    this.#keyArea.replaceChildren(namespace ? this.#keys.element : empty("Choose a namespace."));
    if (namespace) await this.#keys.restart();
  }

  #watchNamespace(): void {
    const { namespace, at } = this.#place;
    this.#namespaceVisit?.abort();
    this.#namespaceVisit = new AbortController();
    this.#problem.replaceChildren();
    if (!namespace || at) return;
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

  #moveWithArrows(event: KeyboardEvent): void {
    if (event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
    const target = event.target as HTMLElement;
    const stops = [...(event.currentTarget as HTMLElement).querySelectorAll<HTMLElement>("input, a")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const isInText = target instanceof HTMLInputElement;
    if (step !== undefined) stops[stops.indexOf(target) + step]?.focus();
    else if (event.key === "ArrowRight" && target instanceof HTMLAnchorElement) target.click();
    else if (event.key === "ArrowLeft" && !isInText && this.#panes.keys.contains(target)) this.#goUp();
    else return;
    event.preventDefault();
  }

  #goUp(): void {
    const { tenant, folder } = this.#place;
    goTo(folder ? { ...this.#place, folder: folderOf(folder.slice(0, -1)), key: "" } : { tenant });
  }

  #searchWithSlash(event: KeyboardEvent): void {
    if (event.key !== "/" || (event.target as Element).closest("input, textarea, select, dialog")) return;
    event.preventDefault();
    (this.#place.namespace ? this.#prefix : this.#tenant).focus();
  }
}

function typedPlace(text: string): Partial<Place> {
  const name = text.replace(/^tenant:/, "");
  return name.includes("/") ? { namespace: `tenant:${name}` } : { tenant: name };
}

function askForKey(context: PageContext, place: Place): void {
  const { api, identity, announce } = context;
  const tenant = identity.tenant ?? place.tenant;
  const suggested = place.namespace || (tenant && `tenant:${tenant}/`);
  const namespace = input({ required: true, value: suggested, placeholder: "tenant:acme/settings" });
  const key = input({ required: true, value: place.folder, autofocus: place.namespace !== "" });
  const value = jsonArea("", { required: true, placeholder: '{ "enabled": true }' });
  const run = async (): Promise<void> => {
    const body = { value: parseTyped(value.value, "The value"), actor: ACTOR };
    const send = (condition: object): Promise<unknown> =>
      api.write("PUT", pathOf("kv", namespace.value, key.value), { ...body, ...condition });
    await writeOver(context, { ...NOWHERE, namespace: namespace.value, key: key.value }, null, send).catch(
      (error: unknown) => {
        throw hasCode(error, "cas_conflict") ? new Error(`${key.value} already exists. Open it to edit it.`) : error;
      },
    );
    announce(`Created ${key.value}.`);
    goTo({ tenant: place.tenant, namespace: namespace.value, key: key.value });
  };
  const content = [field("Namespace", namespace), field("Key", key), field("Value", value, "Any JSON.")];
  openDialog({ title: "New key", content, confirm: { caption: "Create key", run } });
  key.setSelectionRange(key.value.length, key.value.length);
}
