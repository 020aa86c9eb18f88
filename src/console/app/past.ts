/** The Keys page as of an earlier moment: choosing the moment, the banner that names it, and a key as it was. */
import { parseDuration } from "../../duration.ts";
import { mayWrite, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { diff } from "./diff.ts";
import { type Child, h, render } from "./dom.ts";
import { field, input } from "./forms.ts";
import { readable } from "./json.ts";
import { KeyHistory } from "./key-history.ts";
import { entryFacts, keyHeading, readEntry } from "./key-view.ts";
import { follow } from "./live.ts";
import { addressOf, goTo, type Place, splitNamespace } from "./place.ts";
import { previewRollback } from "./rollback-dialog.ts";
import type { ChangePage } from "./types.ts";
import { button, failure, muted, notice, time } from "./widgets.ts";

export function askForMoment({ api }: PageContext, place: Place): void {
  const typed = input({ placeholder: "10m", autofocus: true });
  const picked = input({ type: "datetime-local", step: 1 });
  typed.oninput = () => (picked.value = "");
  picked.oninput = () => (typed.value = "");
  const { tenant } = splitNamespace(place.namespace);
  const seqAt = async (date: number): Promise<number> =>
    (await api.get<{ seq: number }>("seq", { tenant, time: Math.max(0, Math.floor(date)) })).seq;
  const chosenSeq = async (): Promise<number> => {
    const text = typed.value.replace(/\s|ago$/g, "");
    // The picker has whole seconds, and a time in history is shown cut to those.
    if (picked.value) return seqAt(new Date(picked.value).getTime() + 999);
    if (/^\d+$/.test(text)) return Number(text);
    const agoMs = parseDuration(text);
    if (agoMs === undefined)
      throw new Error("Give a seq such as 41, an age such as 90s, 10m, 2h or 1d, or a date and time.");
    return seqAt(api.now() - agoMs);
  };
  const run = async (): Promise<void> => {
    const at = await chosenSeq();
    // This refuses a moment that history does not reach.
    await api.ask("mget", { keys: [], at, tenant });
    goTo({ ...place, at: String(at) });
  };
  const content = [
    field("How long ago, or a seq", typed, "Such as 90s, 10m, 2h or 41."),
    field("Or a date and time", picked, "In your time zone."),
  ];
  openDialog({ title: "View the keys as they were", content, confirm: { caption: "View", run } });
}

export function pastBanner(context: PageContext, place: Place): HTMLElement {
  const { api, signal } = context;
  const { at } = place;
  // A token is sent to its own shard.
  const namespace = context.identity.tenant ? undefined : `tenant:${splitNamespace(place.namespace).tenant}`;
  const date = h("span");
  const showDate = ({ changes: [change] }: ChangePage): void =>
    render(date, change?.seq === Number(at) && [", ", time(change.timestamp)]);
  // The date is only a label, and there is none for a change that the credential may not see.
  api.get<ChangePage>("changes", { namespace, after: Number(at) - 1, limit: 1 }, signal).then(showDate, () => {});
  const caption = mayWrite(context, place.namespace)
    ? `Roll back this ${place.folder ? "folder" : "namespace"}…`
    : "Compare with now";
  return h(
    "div",
    { class: "past row toolbar warn", role: "status" },
    h("p", {}, h("strong", {}, `As of seq ${at}`), date, ". ", muted("This is the past, and cannot be edited.")),
    h(
      "div",
      { class: "row" },
      button(caption, () => previewRollback(context, place)),
      h("a", { class: "button", href: addressOf({ ...place, at: "" }) }, "Back to now"),
    ),
  );
}

export function pastKey(context: PageContext, place: Place): HTMLElement {
  const problem = h("div");
  const then = h("div", { class: "stack" });
  const history = new KeyHistory(context, place, false);
  const read = async (): Promise<Child> => {
    const [before, now] = await Promise.all([readEntry(context, place), readEntry(context, { ...place, at: "" })]);
    void history.refresh(now);
    const since = diff(before?.value, now?.value);
    return [
      before
        ? [entryFacts(before), h("pre", { tabindex: 0 }, readable(before.value))]
        : notice("plain", "This key did not exist then."),
      h(
        "section",
        { "aria-label": "Since then" },
        h("h3", {}, "Since then"),
        since ?? muted("It has the same value now."),
      ),
    ];
  };
  const show = async (): Promise<void> => render(then, await read().catch(failure));
  const trouble = (error: Error | null): void =>
    render(problem, error && failure(new Error(`Not live. ${error.message}`)));
  void follow(context, { namespace: place.namespace, key: place.key }, 0, { changes: show, gap: show, trouble });
  return h("div", { class: "stack" }, keyHeading(place), problem, then, history.element);
}
