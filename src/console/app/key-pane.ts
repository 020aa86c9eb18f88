/**
 * Shows one key and edits it. Every write is conditional on the entry that the user saw, so it cannot overwrite a
 * change that they have not seen.
 */

import { hasCode, pathOf } from "./api.ts";
import { ACTOR, mayWrite, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { diff } from "./diff.ts";
import { h, render } from "./dom.ts";
import { field, form, jsonArea, LIFETIMES, select } from "./forms.ts";
import { parseTyped, readable } from "./json.ts";
import { KeyHistory } from "./key-history.ts";
import { entryFacts, identityOf, keyHeading, readEntry, writeOver } from "./key-view.ts";
import { kindsOf } from "./kinds-page.ts";
import type { Place } from "./place.ts";
import type { Change, Entry, Kind } from "./types.ts";
import { button, code, failure, notice } from "./widgets.ts";

export class KeyPane {
  readonly element: HTMLElement;
  readonly #context: PageContext;
  readonly #place: Place;
  readonly #draftId: string;
  readonly #history: KeyHistory;
  readonly #editor = jsonArea("", { "aria-label": "Value", class: "editor", disabled: true });
  readonly #expiry = select({ Unchanged: "keep", Never: "never", ...LIFETIMES });
  readonly #facts = h("div");
  readonly #notices = h("div", { class: "stack" });
  readonly #buttons = h("div", { class: "row" });
  /** The newest entry known: null if there is no such key, and undefined until the first answer. */
  #stored: Entry | null | undefined;
  #kinds: Kind[] = [];
  /** Why the last write failed. It is shown until the user edits, saves or discards. */
  #error: unknown;
  /** Why the last read failed. */
  #readError: unknown;
  /** Reads and writes take turns, so that an old answer cannot follow a newer one. */
  #turn: Promise<void> = Promise.resolve();

  constructor(context: PageContext, place: Place) {
    const { namespace, key } = place;
    this.#context = context;
    this.#place = place;
    this.#draftId = JSON.stringify([namespace, key]);
    const canWrite = mayWrite(context, namespace);
    this.#history = new KeyHistory(context, place, canWrite && ((change) => this.#askToRollBack(change)));
    const toolbar = canWrite && h("div", { class: "row toolbar" }, this.#buttons, field("Expiry", this.#expiry));
    const editing = form("stack", () => this.#save(), this.#editor, this.#notices, toolbar);
    this.element = h("div", { class: "stack" }, keyHeading(place), this.#facts, editing, this.#history.element);
    this.#editor.readOnly = !canWrite;
    this.#expiry.disabled = true;
    this.#editor.oninput = () => this.#noteEdit();
    this.#expiry.value = context.drafts.get(this.#draftId)?.expiry ?? "keep";
    this.#expiry.onchange = () => this.#noteEdit();
    this.#editor.onkeydown = (event) => {
      if (this.#isEdited && event.key === "Enter" && (event.ctrlKey || event.metaKey)) editing.requestSubmit();
    };
    void this.#inTurn(async () => {
      // A failure is ignored: the kinds are only a label, and if the node is down, the read that follows says so.
      this.#kinds = await kindsOf(context, namespace, key).catch(() => []);
    });
  }

  refresh(): Promise<void> {
    return this.#inTurn(async () => {});
  }

  /** Runs `action`, then reads the key again and shows it, with whatever went wrong. */
  #inTurn(action: () => Promise<void>): Promise<void> {
    this.#turn = this.#turn.then(async () => {
      await action().catch((error: unknown) => {
        this.#error = error;
      });
      this.#readError = await this.#read().catch((error: unknown) => error);
      this.#draw();
    });
    return this.#turn;
  }

  async #read(): Promise<void> {
    this.#stored = await readEntry(this.#context, this.#place);
    this.#draw();
    await this.#history.refresh(this.#stored);
  }

  get #path(): string {
    return pathOf("kv", this.#place.namespace, this.#place.key);
  }

  get #isEdited(): boolean {
    return this.#context.drafts.has(this.#draftId);
  }

  #noteEdit(): void {
    const { drafts } = this.#context;
    const base = this.#base;
    const [text, expiry] = [this.#editor.value, this.#expiry.value];
    if (expiry === "keep" && text === textOf(base)) drafts.delete(this.#draftId);
    else drafts.set(this.#draftId, { text, expiry, base });
    this.#error = undefined;
    this.#draw();
  }

  /** The entry that the text in the editor was typed over. */
  get #base(): Entry | null {
    const draft = this.#context.drafts.get(this.#draftId);
    return draft ? draft.base : (this.#stored ?? null);
  }

  #save(base = this.#base): Promise<void> {
    const text = this.#editor.value;
    const expiry = this.#expiry.value;
    return this.#inTurn(async () => {
      this.#error = undefined;
      const saved = await this.#put(parseTyped(text, "The value"), base, expiry);
      this.#stored = saved;
      // What was typed while the write was under way is a new draft.
      if (this.#editor.value === text) this.#context.drafts.delete(this.#draftId);
      else this.#context.drafts.set(this.#draftId, { text: this.#editor.value, expiry: "keep", base: saved });
      this.#expiry.value = "keep";
      this.#context.announce(`Saved ${nameOf(saved)}.`);
    });
  }

  /** It asks first, because the list shifts with every change, and a click may land on another version's button. */
  #askToRollBack({ value, version }: Change): void {
    const base = this.#stored ?? null;
    const run = async (): Promise<void> => {
      const saved = await this.#put(value, base, "keep").catch((error: unknown) => {
        throw hasCode(error, "cas_conflict")
          ? new Error("Not saved: the key has changed since. Close this, and look at it.")
          : error;
      });
      this.#context.announce(
        `${saved.pending ? "The key" : `Version ${saved.version}`} has the value of version ${version}.`,
      );
      await this.refresh();
    };
    const content = diff(base?.value, value) ?? h("p", {}, "The key has that value already.");
    openDialog({
      title: `Roll back to version ${version}?`,
      content,
      confirm: { caption: "Roll back", run },
      wide: true,
    });
  }

  #put(value: unknown, base: Entry | null, expiry: string): Promise<Entry> {
    return writeOver(this.#context, this.#place, base, (condition) =>
      this.#context.api.write<Entry>("PUT", this.#path, {
        value,
        ...condition,
        ...lifetime(base, expiry),
        actor: ACTOR,
      }),
    );
  }

  #askToDelete(stored: Entry): void {
    const run = async (): Promise<void> => {
      await writeOver(this.#context, this.#place, stored, (condition) =>
        this.#context.api.write("DELETE", this.#path, undefined, { ...condition, actor: ACTOR }),
      );
      this.#context.announce(`Deleted ${this.#place.key}.`);
      this.#discard();
      await this.refresh();
    };
    const content = h("p", {}, code(this.#place.key), " can be rolled back for as long as its history is kept.");
    openDialog({ title: "Delete this key?", content, confirm: { caption: "Delete key", danger: true, run } });
  }

  #discard(): void {
    this.#context.drafts.delete(this.#draftId);
    this.#expiry.value = "keep";
    this.#error = undefined;
    this.#draw();
  }

  #draw(): void {
    const stored = this.#stored;
    const draft = this.#context.drafts.get(this.#draftId);
    const overtaken = stored !== undefined && draft !== undefined && identityOf(draft.base) !== identityOf(stored);
    const refused = hasCode(this.#error, "cas_conflict");
    const problem = refused
      ? !overtaken && notice("warn", "Not saved: the key had just been changed. Look at it, and try again.")
      : this.#error !== undefined && failure(this.#error);
    const unread = this.#readError !== undefined && failure(this.#readError);
    render(this.#notices, overtaken && this.#conflict(stored, refused), problem || unread);
    if (stored === undefined) return;
    const text = draft?.text ?? textOf(stored);
    if (this.#editor.value !== text) this.#editor.value = text;
    this.#editor.disabled = this.#expiry.disabled = false;
    render(this.#facts, stored ? entryFacts(stored, this.#kinds) : notice("plain", "This key does not exist."));
    const disabled = !this.#isEdited;
    render(
      this.#buttons,
      h("button", { class: "primary", disabled, title: "Ctrl+Enter" }, "Save"),
      button("Discard", () => this.#discard(), { disabled }),
      stored && button("Delete", () => this.#askToDelete(stored), { style: "danger" }),
    );
  }

  #conflict(stored: Entry | null, refused: boolean): Node {
    const event = stored ? `${stored.updatedBy} saved ${nameOf(stored)}` : "The key was removed";
    const mine = button(stored ? "Replace it with mine" : "Create it again", () => this.#save(stored));
    return notice(
      "warn",
      h("p", {}, h("strong", {}, refused ? "Not saved: conflict. " : "Conflict. "), `${event} while you were editing.`),
      stored && h("pre", { tabindex: 0 }, readable(stored.value)),
      h(
        "div",
        { class: "row" },
        button("Discard mine", () => this.#discard()),
        mine,
      ),
    );
  }
}

function nameOf({ pending, version }: Entry): string {
  return pending ? "a new value" : `version ${version}`;
}

function textOf(entry: Entry | null): string {
  return entry ? readable(entry.value) : "";
}

/** The expiry fields of a write. To keep the key's lease or expiry they must be sent again, since a set clears them. */
function lifetime(base: Entry | null, choice: string): object {
  if (choice === "never") return {};
  if (choice !== "keep") return { ttlMs: Number(choice) };
  return { lease: base?.lease, expiresAt: base?.expiresAt ?? undefined };
}
