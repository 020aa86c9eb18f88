/** Finds how the keys of a namespace or tenant differ between a seq and now. It reads only those that were written. */
import { tenantNamedIn } from "../client/naming.ts";
import { RawJson } from "../client/raw-json.ts";
import type { Change, Entry } from "../client/types.ts";
import { count } from "../plural.ts";
import type { Job, Keys } from "./job.ts";
import { readMany } from "./read-many.ts";

/** A namespace or `tenant:ID`, or the keys in it that start with a prefix. */
export interface Selection {
  namespace: string;
  prefix?: string;
}

export interface Difference {
  change: "added" | "changed" | "removed";
  namespace: string;
  key: string;
  before: Entry<RawJson> | null;
  after: Entry<RawJson> | null;
}

export interface Comparison {
  from: number;
  to: number;
  differences: Difference[];
}

/** The changes after one seq, up to another or to the latest. Without a namespace, all that the caller may read. */
export async function* changesBetween(
  client: Keys,
  { namespace, prefix = "" }: Partial<Selection>,
  from: number,
  to = Infinity,
): AsyncGenerator<Change> {
  for (let [after, more] = [from, true]; more && after < to; ) {
    const page = await client.changes({ namespace, after });
    yield* page.changes.filter(({ seq, key }) => seq <= to && key.startsWith(prefix));
    [after, more] = [page.lastSeq, page.hasMore];
  }
}

export async function compareSince({ client, output }: Job, selection: Selection, from: number): Promise<Comparison> {
  // These two refuse a seq that is out of reach and a namespace that is, even if nothing has changed.
  const tenant = tenantNamedIn(selection);
  await client.mget([], { at: from, tenant });
  await client.changes({ namespace: selection.namespace, after: from, limit: 1 });
  const to = await client.seq({ tenant });
  const written = new Map<string, { namespace: string; key: string }>();
  for await (const { namespace, key } of changesBetween(client, selection, from, to)) {
    written.set(`${namespace}\0${key}`, { namespace, key });
    if (written.size % 1000 === 0) output.progress(`Found ${count(written.size, "written key")}…`);
  }
  const keys = [...written].sort(([left], [right]) => byCodePoints(left, right)).map(([, address]) => address);
  const befores = await Array.fromAsync(readMany<RawJson>(client, keys, { at: from, schema: RawJson }));
  const afters = await Array.fromAsync(readMany<RawJson>(client, keys, { at: to, schema: RawJson }));
  const differences = keys.flatMap((address, at): Difference[] => {
    const [before = null, after = null] = [befores[at], afters[at]];
    if (essenceOf(before) === essenceOf(after)) return [];
    return [{ change: before && after ? "changed" : after ? "added" : "removed", ...address, before, after }];
  });
  return { from, to, differences };
}

/** The order in which a node lists names. */
function byCodePoints(left: string, right: string): number {
  let at = 0;
  while (at < left.length && left[at] === right[at]) at++;
  return (left.codePointAt(at) ?? -1) - (right.codePointAt(at) ?? -1);
}

/** What a rollback would have to put back. Versions and authors only ever move on. */
function essenceOf(entry: Entry<RawJson> | null): string | null {
  return entry && JSON.stringify([entry.expiresAt, entry.lease, entry.sources?.toSorted()]) + entry.value.text;
}
