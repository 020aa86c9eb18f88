/** Remembers the answers of a search that many writes make, and that few change. */
import type { KvStore } from "../../storage/kv-store.ts";
import { RecentRows } from "../../storage/recent-rows.ts";

const REMEMBERED_ITEMS = 20_000;

export class Lookups<Item> {
  readonly #store: Pick<KvStore, "onRefusal">;
  readonly #known = new RecentRows<Item[]>(REMEMBERED_ITEMS, (items) => 1 + items.length);

  constructor(store: Pick<KvStore, "onRefusal">) {
    this.#store = store;
  }

  get(name: string, search: () => Item[]): Item[] {
    const known = this.#known.get(name);
    if (known) return known;
    const found = search();
    this.#known.set(name, found);
    return found;
  }

  /** Call when a command has changed the answer. */
  forget(name: string): void {
    this.#known.delete(name);
    this.#store.onRefusal(() => this.#known.delete(name));
  }

  clear(): void {
    this.#known.clear();
  }
}
