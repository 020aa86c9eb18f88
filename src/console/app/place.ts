/** Where the Keys page is: a tenant, namespace, folder and key, now or in the past. Each has an address. */
import { href } from "./address.ts";

export interface Place {
  tenant: string;
  namespace: string;
  /** Empty, or ending in a slash. */
  folder: string;
  key: string;
  /** A seq, or empty for the present. */
  at: string;
}

export const NOWHERE: Place = { tenant: "", namespace: "", folder: "", key: "", at: "" };

/** A key is shown in its own folder, unless the address names another. */
export function placeOf(params: URLSearchParams): Place {
  const read = (name: keyof Place): string => params.get(name) ?? "";
  const [tenant, namespace, key] = [read("tenant"), read("namespace"), read("key")];
  if (!namespace) return { ...NOWHERE, tenant };
  return { tenant, namespace, key, folder: folderOf(params.get("folder") ?? key), at: read("at") };
}

export function addressOf(place: Partial<Place>): string {
  const { key = "", folder = folderOf(key) } = place;
  // An empty param is left out, so the top folder is written as a name that holds no slash.
  return href("keys", { ...place, folder: folder === folderOf(key) ? undefined : folder || "-" });
}

export function goTo(place: Partial<Place>): void {
  location.hash = addressOf(place);
}

/** All of a key up to its last slash. */
export function folderOf(key: string): string {
  return key.slice(0, key.lastIndexOf("/") + 1);
}

export function splitNamespace(namespace: string): { tenant: string; path: string } {
  const [, tenant = "", path = ""] = /^tenant:([^/]*)\/?(.*)$/s.exec(namespace) ?? [];
  return { tenant, path };
}
