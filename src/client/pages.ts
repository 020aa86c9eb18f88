/** Walks an operation that answers in pages. */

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
