/** What a key's pane has, whether it shows the present or the past. */
import { errorOf } from "../../client/errors.ts";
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

/** What tells one state of a key from another. A pending write keeps its stamp when it gets its seq. */
export function identityOf(entry: Entry | null): string | number | undefined {
  return entry?.stamp ?? entry?.seq;
}

/**
 * Has `send` write only if the key is still `base`. The version alone is not enough: it starts again an hour after a
 * delete, and a tab may stay open for longer. An eventual namespace takes no condition, so there the key is read first.
 */
export async function writeOver<T>(
  context: PageContext,
  place: Place,
  base: Entry | null,
  send: (condition: { cas?: number; ifSeq?: number }) => Promise<T>,
): Promise<T> {
  try {
    return await send({ cas: base?.version ?? 0, ifSeq: base?.seq ?? undefined });
  } catch (error) {
    if (!hasCode(error, "conflict") || error.details.mode !== "eventual") throw error;
    if (identityOf(await readEntry(context, place)) === identityOf(base)) return await send({});
    throw errorOf("cas_conflict", "The key has changed since. Look at it, and try again.");
  }
}

export function keyHeading({ namespace, key }: Place): HTMLElement {
  return h("header", {}, h("p", {}, code(namespace)), h("h2", {}, key));
}

export function entryFacts(entry: Entry, kinds: Kind[] = []): HTMLElement {
  const { version, seq, updatedAt, updatedBy, expiresAt, lease, sources, stamp, pending } = entry;
  return facts({
    Version: pending ? badge("pending") : version,
    Seq: seq,
    Stamp: stamp && code(stamp),
    Updated: [time(updatedAt), ` by ${updatedBy}`],
    Expires: expiresAt !== null && time(expiresAt),
    Lease: lease && h("a", { href: href("leases", { id: lease }) }, code(lease)),
    Sources: sources?.map((source) => badge(source)),
    Kind: kinds.length > 0 && kinds.map(({ name }) => h("a", { href: href("kinds") }, name)),
  });
}
