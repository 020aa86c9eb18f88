/**
 * Shows what has changed in a folder or namespace since a moment, and writes the old state back.
 *
 * It must undo only what it has shown. A `Rollback` stops at any write made since its comparison, and each comparison is
 * used for one attempt: after a failure the user is shown a new one.
 */
import { type Comparison, compareSince, type Difference } from "../../bulk/differences.ts";
import type { Job, Keys } from "../../bulk/job.ts";
import { Rollback, whyLeft } from "../../bulk/rollback.ts";
import { errorOf } from "../../client/errors.ts";
import { count } from "../../plural.ts";
import type { Api, Query } from "./api.ts";
import { ACTOR, mayWrite, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { diff } from "./diff.ts";
import { type Child, h, render } from "./dom.ts";
import { PagedList } from "./paged-list.ts";
import { goTo, type Place } from "./place.ts";
import type { Entry, Page } from "./types.ts";
import { badge, button, code, failure, muted, notice, time } from "./widgets.ts";

const KEYS_PER_PAGE = 25;
const EFFECTS = { added: ["delete", "bad"], changed: ["revert", "warn"], removed: ["restore", "good"] } as const;

export function previewRollback(context: PageContext, place: Place): void {
  void new RollbackDialog(context, place).compare();
}

class RollbackDialog {
  readonly #context: PageContext;
  readonly #place: Place;
  readonly #summary = h("div", { class: "stack" });
  readonly #progress = h("p", { class: "muted", role: "status" });
  readonly #dialog: ReturnType<typeof openDialog>;
  #comparison: Comparison | undefined;
  #planned: { rollback: Rollback; keys: string } | undefined;

  readonly #list = new PagedList<Difference>({
    load: async (paging) => pageOf(this.#comparison?.differences ?? [], paging),
    show: (differences) => h("ol", { class: "differences" }, differences.map(describe)),
    whenEmpty: "Nothing differs from that moment.",
  });

  constructor(context: PageContext, place: Place) {
    this.#context = context;
    this.#place = place;
    const canWrite = mayWrite(context, place.namespace);
    this.#dialog = openDialog({
      title: `${canWrite ? "Roll back to" : "What it takes to go back to"} seq ${place.at}`,
      content: [this.#summary, this.#list.element, this.#progress],
      confirm: canWrite ? { caption: "Roll back", danger: true, run: () => this.#write() } : undefined,
      wide: true,
    });
  }

  async compare(): Promise<void> {
    const { namespace, folder: prefix, at } = this.#place;
    this.#plan(undefined);
    render(this.#progress, "Comparing…");
    try {
      const comparison = await compareSince(this.#job, { namespace, prefix }, Number(at));
      this.#comparison = comparison;
      await this.#list.restart();
      this.#plan(comparison);
    } catch (error) {
      this.#list.element.replaceChildren();
      render(
        this.#summary,
        failure(error),
        h(
          "div",
          {},
          button("Compare again", () => this.compare()),
        ),
      );
    }
    render(this.#progress);
  }

  #plan(comparison: Comparison | undefined): void {
    this.#planned = undefined;
    this.#dialog.offer("Roll back", false);
    if (!comparison) return;
    const { namespace, folder: prefix } = this.#place;
    const differences = comparison.differences.filter((difference) => !whyLeft(difference));
    const rollback = new Rollback(this.#job, { namespace, prefix }, { ...comparison, differences }, ACTOR);
    const keys = count(differences.length, "key");
    const [batches, left] = [rollback.batches.length, comparison.differences.length - differences.length];
    render(
      this.#summary,
      h(
        "p",
        {},
        prefix ? ["In the folder ", code(prefix), " of "] : "In all of ",
        code(namespace),
        `, ${keys} would be written as new changes.`,
        left > 0 && ` ${count(left, "key")} would be left alone.`,
      ),
      batches > 1 && notice("warn", `It takes ${batches} batches, and readers will see the states in between.`),
    );
    if (batches === 0) return;
    this.#planned = { rollback, keys };
    this.#dialog.offer(`Roll back ${keys}`, true);
  }

  async #write(): Promise<void> {
    const [planned, comparison] = [this.#planned, this.#comparison];
    if (!planned || !comparison) throw new Error("There is nothing to roll back.");
    this.#plan(undefined);
    const warning = await planned.rollback.write().catch(async (error: Error) => {
      if (this.#left.aborted) this.#context.announce(`The rollback stopped. ${error.message}`, "bad");
      else await this.compare();
      throw error;
    });
    const done = `Rolled back ${planned.keys}. To undo that, roll back to seq ${comparison.to}.`;
    this.#context.announce(warning ? `${done} But ${warning}.` : done, warning ? "bad" : "good");
    if (!this.#context.signal.aborted) goTo({ ...this.#place, at: "" });
  }

  get #job(): Job {
    const progress = (text: string): void => render(this.#progress, text);
    const during = <Result>(activity: string, work: Promise<Result>): Promise<Result> => {
      progress(`${activity}…`);
      return work;
    };
    return { client: keysOver(this.#context.api, this.#left), output: { progress, during, note: progress } };
  }

  get #left(): AbortSignal {
    return AbortSignal.any([this.#dialog.closed, this.#context.signal]);
  }
}

/** Once the user has `left`, no further batch is sent. Values arrive as `RawJson` in any case, so no schema is applied. */
function keysOver(api: Api, left: AbortSignal): Keys {
  return {
    seq: async (query) => (await api.get<{ seq: number }>("seq", query)).seq,
    changes: ({ namespace, after, limit }) => api.get("changes", { namespace, after, limit }),
    mget: (keys, { at, tenant }) => api.ask("mget", { keys, at, tenant }, left),
    async batch(operations, { actor }) {
      if (left.aborted) throw errorOf("unavailable", "You closed it.");
      return await api.write("POST", "batch", { operations, actor });
    },
  };
}

function pageOf(differences: Difference[], { start = 0 }: Query): Page<Difference> {
  const end = Number(start) + KEYS_PER_PAGE;
  return { items: differences.slice(Number(start), end), hasMore: end < differences.length, nextKey: String(end) };
}

/** The diff runs from now to then, as the rollback would. */
function describe(difference: Difference): Node {
  const { change, key, before, after } = difference;
  const reason = whyLeft(difference);
  const effect = reason ? badge("stays") : badge(EFFECTS[change][0], EFFECTS[change][1]);
  const why = reason ? ` because ${reason}` : after && ` last written by ${after.updatedBy}`;
  return h(
    "li",
    { "data-key": key, "aria-label": key },
    h("p", {}, effect, " ", h("strong", {}, key), why && muted(why)),
    !reason && [diff(after?.value, before?.value), before && attachments(before, after)],
  );
}

/** What else is put back. */
function attachments(before: Entry, after: Entry | null): Child {
  const [sources, sourcesNow] = [before, after].map((entry) => entry?.sources?.toSorted().join(", ") ?? "none");
  const { expiresAt } = before;
  return [
    expiresAt !== (after?.expiresAt ?? null) &&
      h("p", { class: "muted" }, "Expires: ", expiresAt === null ? "never" : time(expiresAt)),
    sources !== sourcesNow && h("p", { class: "muted" }, `Sources: ${sources}`),
  ];
}
