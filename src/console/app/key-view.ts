/** What a key's pane has, whether it shows the present or the past. */
import { href } from "./address.ts";
import { hasCode, pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { h } from "./dom.ts";
import type { Place } from "./place.ts";
import type { Entry, Kind } from "./types.ts";
import { badge, code, facts, time } from "./widgets.ts";

export async function readEntry({ api }: PageContext, { namespace, key, at }: Place): Promise<Entry | null> {
  try {
    return await api.get<Entry>(pathOf("kv", namespace, key), { at });
  } catch (error) {
    if (hasCode(error, "not_found")) return null;
    throw error;
  }
}

export function keyHeading({ namespace, key }: Place): HTMLElement {
  return h("header", {}, h("p", {}, code(namespace)), h("h2", {}, key));
}

export function entryFacts(entry: Entry, kinds: Kind[] = []): HTMLElement {
  const { version, seq, updatedAt, updatedBy, expiresAt, lease, sources } = entry;
  return facts({
    Version: version,
    Seq: seq,
    Updated: [time(updatedAt), ` by ${updatedBy}`],
    Expires: expiresAt !== null && time(expiresAt),
    Lease: lease && h("a", { href: href("leases", { id: lease }) }, code(lease)),
    Sources: sources?.map((source) => badge(source)),
    Kind: kinds.length > 0 && kinds.map(({ name }) => h("a", { href: href("kinds") }, name)),
  });
}
