/** The links by which the Keys page is browsed: breadcrumbs, namespaces, and the folders and keys of one folder. */
import { h } from "./dom.ts";
import { formatNumber } from "./format.ts";
import { icon } from "./icons.ts";
import { preview } from "./json.ts";
import { addressOf, type Place, splitNamespace } from "./place.ts";
import type { Entry, Result } from "./types.ts";
import { badge } from "./widgets.ts";

export type NamespaceCount = Result<"kv/namespaces">["items"][number];
/** A string is a folder. */
export type FolderItem = Entry | string;

export function breadcrumbs(place: Place): Node {
  const { namespace, folder, key } = place;
  const { tenant, path } = namespace ? splitNamespace(namespace) : { ...place, path: "" };
  const crumbs: [caption: string, place: Partial<Place>][] = [["All", {}]];
  if (tenant) crumbs.push([tenant, { tenant }]);
  if (namespace) crumbs.push([path, { ...place, folder: "", key: "" }]);
  let passed = "";
  for (const name of folder.match(/[^/]*\//g) ?? []) {
    passed += name;
    crumbs.push([name, { ...place, folder: passed, key: "" }]);
  }
  if (key) crumbs.push([nameIn(folder, key), place]);
  const link = ([caption, target]: (typeof crumbs)[number], at: number): Node =>
    h("li", {}, h("a", { href: addressOf(target), "aria-current": at === crumbs.length - 1 && "location" }, caption));
  return h("ol", {}, crumbs.map(link));
}

export function modeBadge(mode: string): Node {
  return badge(mode, mode === "draining" ? "warn" : "accent");
}

export function namespaceLinks(items: NamespaceCount[], place: Place): Node[] {
  const link = ({ namespace, keys, mode }: NamespaceCount): Node => {
    const target = addressOf({ tenant: place.tenant, namespace, at: place.at });
    const anchor = h(
      "a",
      { class: "namespace", href: target, title: namespace, "aria-current": namespace === place.namespace && "true" },
      h("span", { class: "name" }, splitNamespace(namespace).path),
      mode && modeBadge(mode),
      !place.at && h("span", { class: "muted" }, formatNumber(keys)),
    );
    return h("li", { "data-key": namespace }, anchor);
  };
  return [...Map.groupBy(items, ({ namespace }) => splitNamespace(namespace).tenant)].map(([tenant, own]) =>
    h("div", { class: "group", "data-key": tenant }, h("h3", {}, tenant), h("ul", {}, own.map(link))),
  );
}

export function folderLinks(items: FolderItem[], place: Place): Node {
  return h(
    "ul",
    {},
    items.map((item) => (typeof item === "string" ? folderLink(item, place) : keyLink(item, place))),
  );
}

function folderLink(folder: string, place: Place): Node {
  const attributes = { class: "folder", href: addressOf({ ...place, folder, key: "" }), title: folder };
  const anchor = h("a", attributes, icon("folder"), h("span", { class: "name" }, nameIn(place.folder, folder)));
  return h("li", { "data-key": `folder ${folder}` }, anchor);
}

function keyLink({ key, value, lease, expiresAt, sources, pending }: Entry, place: Place): Node {
  const marks = [
    lease && badge("lease"),
    expiresAt !== null && badge("expires"),
    sources && badge("sources"),
    pending && badge("pending"),
  ];
  const anchor = h(
    "a",
    { class: "key", href: addressOf({ ...place, key }), title: key, "aria-current": key === place.key && "true" },
    h("span", { class: "row" }, h("span", { class: "name" }, nameIn(place.folder, key)), marks),
    h("code", { class: "muted" }, preview(value)),
  );
  return h("li", { "data-key": `key ${key}` }, anchor);
}

/** A key may also be the folder's own name. */
function nameIn(folder: string, key: string): string {
  return (key.startsWith(folder) && key.slice(folder.length)) || key;
}
