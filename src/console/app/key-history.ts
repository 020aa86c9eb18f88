/** Lists the changes of one key that the cluster still keeps, newest first, with buttons to roll back to them. */
import { hasCode } from "./api.ts";
import { operationBadge } from "./changes-page.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h, render } from "./dom.ts";
import { pretty, preview } from "./json.ts";
import type { Change, ChangePage, Entry } from "./types.ts";
import { badge, button, code, empty, muted, table, time } from "./widgets.ts";

const CHANGES_SHOWN = 100;

type RollBack = (change: Change) => Promise<void>;

export class KeyHistory {
  readonly element = h("section", { class: "history", "aria-label": "History" });
  readonly #context: PageContext;
  readonly #filter: { namespace: string; key: string };
  readonly #rollBack: RollBack | false;
  #changes: Change[] = [];
  #after: number | undefined;

  constructor(context: PageContext, filter: { namespace: string; key: string }, rollBack: RollBack | false) {
    this.#context = context;
    this.#filter = filter;
    this.#rollBack = rollBack;
  }

  async refresh(current: Entry | null): Promise<void> {
    await this.#readOn().catch((error: unknown) => {
      if (!hasCode(error, "history_gone")) throw error;
      this.#changes = [];
      this.#after = undefined;
      return this.#readOn();
    });
    const list = table(this.#changes.toReversed(), ({ seq }) => seq, {
      Version: ({ version }) => version,
      Time: ({ timestamp }) => time(timestamp),
      By: ({ actor }) => actor,
      Value: (change) => (change.op === "set" ? valueButton(change) : operationBadge(change.op)),
      Actions: (change) => this.#action(change, current),
    });
    render(
      this.element,
      h("h3", {}, "History"),
      this.#changes.length > 0 ? list : empty("The cluster keeps no change of this key."),
      this.#changes.length === CHANGES_SHOWN && muted(`These are the newest ${CHANGES_SHOWN} changes.`),
    );
  }

  async #readOn(): Promise<void> {
    const { api, signal } = this.#context;
    let page: ChangePage;
    do {
      page = await api.get("changes", { ...this.#filter, after: this.#after }, signal);
      this.#changes = [...this.#changes, ...page.changes].slice(-CHANGES_SHOWN);
      this.#after = page.lastSeq;
    } while (page.hasMore);
  }

  #action(change: Change, current: Entry | null): Child {
    if (change.seq === current?.seq) return badge("current", "accent");
    const rollBack = this.#rollBack;
    if (change.op !== "set" || !rollBack) return undefined;
    return button("Roll back", () => rollBack(change), { label: `Roll back to version ${change.version}` });
  }
}

function valueButton({ version, value }: Change): Node {
  const show = (): void => openDialog({ title: `Version ${version}`, content: h("pre", {}, pretty(value)) });
  return h("button", { type: "button", class: "value", title: "Show all of it", onclick: show }, code(preview(value)));
}
