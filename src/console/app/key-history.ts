/** Lists the changes of one key that the cluster still keeps, newest first, each as a diff. */
import { pathOf, type Query } from "./api.ts";
import { operationBadge } from "./changes-page.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { diff } from "./diff.ts";
import { type Child, h } from "./dom.ts";
import { readable } from "./json.ts";
import { PagedList } from "./paged-list.ts";
import { addressOf, type Place } from "./place.ts";
import type { Change, Entry, Page, Result } from "./types.ts";
import { badge, button, muted, time } from "./widgets.ts";

const CHANGES_PER_PAGE = 20;

type RollBack = (change: Change) => void;

export class KeyHistory {
  readonly element: HTMLElement;
  readonly #context: PageContext;
  readonly #place: Place;
  readonly #rollBack: RollBack | false;
  #current: Entry | null = null;

  readonly #list = new PagedList<Change>({
    load: (paging) => this.#read(paging),
    show: (changes) =>
      h(
        "ol",
        {},
        changes.map((change, at) => this.#item(change, changes[at + 1])),
      ),
    whenEmpty: "The cluster keeps no change of this key.",
  });

  constructor(context: PageContext, place: Place, rollBack: RollBack | false) {
    this.#context = context;
    this.#place = place;
    this.#rollBack = rollBack;
    this.element = h(
      "section",
      { class: "history", "aria-label": "History" },
      h("h3", {}, "History"),
      this.#list.element,
    );
  }

  refresh(current: Entry | null): Promise<void> {
    this.#current = current;
    return this.#list.refresh();
  }

  async #read({ start }: Query): Promise<Page<Change>> {
    const { api, signal } = this.#context;
    const path = pathOf("history", this.#place.namespace, this.#place.key);
    const query = { before: start, limit: CHANGES_PER_PAGE };
    const { changes, hasMore } = await api.get<Result<"kv/history">>(path, query, signal);
    return { items: changes, hasMore, nextKey: String(changes.at(-1)?.seq) };
  }

  #item(change: Change, older: Change | undefined): Node {
    const { seq, op, version, timestamp, actor, value, expiresAt } = change;
    // A change from before the upgrade from 1.0.0 does not say what it replaced.
    const { previous = older?.op === "set" ? older : null } = change;
    const summary = h(
      "p",
      {},
      h("strong", {}, `Version ${version} `),
      op !== "set" && [operationBadge(op), " "],
      seq === this.#current?.seq && [badge("current", "accent"), " "],
      h(
        "span",
        { class: "muted" },
        time(timestamp),
        ` by ${actor}`,
        expiresAt !== null && [", until ", time(expiresAt)],
      ),
    );
    return h(
      "li",
      { "data-key": String(seq), "aria-label": `Version ${version}` },
      h("div", { class: "row toolbar" }, summary, h("div", { class: "row" }, this.#actions(change))),
      diff(previous?.value, op === "set" ? value : undefined) ?? (op === "set" && muted("The value stayed the same.")),
    );
  }

  #actions(change: Change): Child {
    const { seq, op, version, value } = change;
    const rollBack = op === "set" && seq !== this.#current?.seq && this.#rollBack;
    const showValue = (): unknown =>
      openDialog({ title: `Version ${version}`, content: h("pre", { tabindex: 0 }, readable(value)) });
    const then = {
      href: addressOf({ ...this.#place, at: String(seq) }),
      "aria-label": `View as of version ${version}`,
    };
    return [
      op === "set" && button("Value", showValue, { style: "quiet", label: `Value of version ${version}` }),
      h("a", { class: "button quiet", ...then }, "View as of"),
      rollBack && button("Roll back", () => rollBack(change), { label: `Roll back to version ${version}` }),
    ];
  }
}
