/** Walks an operation that answers in pages. */
import { hasCode } from "./errors.ts";

export interface PagingOptions {
  /** Reads each page as it is by then. Such a list is not one moment, but never outlasts the cluster's history. */
  live?: boolean;
}

interface AnyPage<Item> {
  items: Item[];
  hasMore: boolean;
  nextKey: string | null;
}

export async function* itemsOf<Item>(
  fetchPage: (start: string | undefined) => Promise<AnyPage<Item>>,
  first: string | undefined,
): AsyncGenerator<Item, void> {
  for (let start = first; ; ) {
    const page = await fetchPage(start);
    yield* page.items;
    if (!page.hasMore || page.nextKey === null) return;
    start = page.nextKey;
  }
}

/** As `itemsOf`, for keys. Every page is read at the first one's seq, unless that would leave out pending writes. */
export function itemsOfOneMoment<Item, Options extends PagingOptions & { start?: string; at?: number }>(
  fetchPage: (options: Omit<Options, "live">) => Promise<AnyPage<Item> & { seq: number; eventual?: true }>,
  { live, ...options }: Options,
): AsyncGenerator<Item, void> {
  let [at, isPinned] = [options.at, !live];
  const fetchFrom = async (start: string | undefined): Promise<AnyPage<Item>> => {
    try {
      const page = await fetchPage({ ...options, start, at });
      if (isPinned && !page.eventual) at = page.seq;
      return page;
    } catch (error) {
      if (at === undefined || options.at !== undefined || !awaitsUpgrade(error)) throw error;
      [at, isPinned] = [undefined, false];
      return fetchFrom(start);
    }
  };
  return itemsOf(fetchFrom, options.start);
}

/** Whether a read of the past was refused because a member runs release 1.0.0, which keeps none. */
export function awaitsUpgrade(error: unknown): boolean {
  if (hasCode(error, "history_gone")) return error.details.beforeUpgrade === true;
  return hasCode(error, "invalid_request") && error.message.startsWith('Unknown field "at"');
}
