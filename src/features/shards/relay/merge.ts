/** Makes one page of a list from the pages of all shards. Items stay text, so that their numbers stay exact. */
import { cutPage, jsonArray } from "../../../api/results.ts";
import type { Merging } from "../../../api/routing.ts";
import { Scanner } from "../../../json/scanner.ts";
import { toJson } from "../../../json/text.ts";
import { compareText } from "../../../namespace/grammar.ts";

export interface ShardPage {
  items: { cursor: string; text: string }[];
  nextKey: string | null;
}

/** Leaves out the tenants that this shard has only a copy of. */
export function pageOf(result: unknown, merging: Merging, isOwn: (tenant: string) => boolean): ShardPage {
  const { items, nextKey } = result as { items: unknown; nextKey: string | null };
  const scanner = new Scanner(toJson(items));
  const page: ShardPage = { items: [], nextKey };
  while (scanner.next()) {
    const text = scanner.value();
    const item = JSON.parse(text) as never;
    if (isOwn(merging.tenantOf(item))) page.items.push({ cursor: merging.cursorOf(item), text });
  }
  return page;
}

/** It ends where the first of the shards' pages does, since that shard may have more from there on. */
export function merge(pages: ShardPage[], { orderOf = (cursor) => [cursor] }: Merging, limit: number): object {
  const compare = (left: string[], right: string[]): number =>
    left.reduce((order, text, at) => order || compareText(text, right[at] ?? ""), 0);
  const ends = pages.flatMap(({ nextKey }) => (nextKey === null ? [] : { cursor: nextKey, text: undefined }));
  const all = [...ends, ...pages.flatMap(({ items }) => items)]
    .map((item) => ({ ...item, order: orderOf(item.cursor) }))
    .sort((a, b) => compare(a.order, b.order));
  const end = all.find(({ text }) => text === undefined);
  const { texts, next = end } = cutPage(
    end ? all.slice(0, all.indexOf(end)) : all,
    limit,
    ({ text }) => text as string,
  );
  return { items: jsonArray(texts), hasMore: next !== undefined, nextKey: next?.cursor ?? null };
}
