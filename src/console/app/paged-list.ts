/** Shows one page of a long list at a time. */
import type { Query } from "./api.ts";
import { type Child, h, render } from "./dom.ts";
import type { Page } from "./types.ts";
import { button, empty, failure } from "./widgets.ts";

const PAGE_SIZE = 100;

interface ListOptions<Item> {
  load(paging: Query): Promise<Page<Item>>;
  show(items: Item[]): Child;
  whenEmpty: string;
}

export class PagedList<Item> {
  readonly element = h("div", { class: "paged" });
  readonly #options: ListOptions<Item>;
  /** Where each page after the first starts, up to the one that is shown. */
  #starts: string[] = [];
  #page: Page<Item> | undefined;
  #error: unknown;
  #requests = 0;
  /** The answers to the requests up to this one are out of date. */
  #outdated = 0;

  constructor(options: ListOptions<Item>) {
    this.#options = options;
  }

  /** Goes back to the first page, as when a filter has changed. */
  restart(): Promise<void> {
    this.#page = undefined;
    return this.#turnTo([]);
  }

  async refresh(): Promise<void> {
    const request = ++this.#requests;
    try {
      const page = await this.#options.load({ start: this.#starts.at(-1), limit: PAGE_SIZE });
      if (request <= this.#outdated) return;
      this.#page = page;
      this.#error = undefined;
    } catch (error) {
      if (request <= this.#outdated) return;
      this.#error = error;
    }
    this.#outdated = request;
    this.draw();
  }

  draw(): void {
    const page = this.#page;
    const items = page && (page.items.length > 0 ? this.#options.show(page.items) : empty(this.#options.whenEmpty));
    render(this.element, h("div", {}, this.#error !== undefined && failure(this.#error)), items, this.#controls());
  }

  #controls(): Child {
    const starts = this.#starts;
    const next = this.#page?.hasMore ? this.#page.nextKey : undefined;
    if (starts.length === 0 && !next) return undefined;
    return h(
      "div",
      { class: "row pager" },
      button("Previous", () => this.#turnTo(starts.slice(0, -1)), { disabled: starts.length === 0 }),
      h("span", { class: "muted" }, `Page ${starts.length + 1}`),
      button("Next", () => next && this.#turnTo([...starts, next]), { disabled: !next }),
    );
  }

  #turnTo(starts: string[]): Promise<void> {
    this.#starts = starts;
    this.#outdated = this.#requests;
    return this.refresh();
  }
}
