/** The dialog that asks before anything is made or destroyed, or that shows a result. */
import { type Child, h, render } from "./dom.ts";
import { form } from "./forms.ts";
import { button, failure } from "./widgets.ts";

interface DialogOptions {
  title: string;
  content: Child;
  /** Without it, the dialog only informs. */
  confirm?: { caption: string; danger?: boolean; run: () => Promise<void> };
  wide?: boolean;
}

interface OpenDialog {
  closed: AbortSignal;
  /** Changes the button that confirms. */
  offer(caption: string, isEnabled: boolean): void;
}

/** Stays open, with what was typed and the reason, if the action fails. */
export function openDialog({ title, content, confirm, wide }: DialogOptions): OpenDialog {
  const problem = h("div");
  const dialog = h("dialog", { "aria-label": title, class: wide && "wide" });
  const closing = new AbortController();
  const submit = async (): Promise<void> => {
    render(problem);
    try {
      await confirm?.run();
      dialog.close();
    } catch (error) {
      render(problem, failure(error));
    }
  };
  const accept = h("button", { class: confirm?.danger ? "primary danger" : "primary" }, confirm?.caption);
  const buttons = h(
    "div",
    { class: "row end" },
    button(confirm ? "Cancel" : "Close", () => dialog.close()),
    confirm && accept,
  );
  dialog.append(form("stack", submit, h("h2", {}, title), content, problem, buttons));
  dialog.onclose = () => {
    closing.abort();
    dialog.remove();
  };
  document.body.append(dialog);
  dialog.showModal();
  const offer = (caption: string, isEnabled: boolean): void => {
    accept.textContent = caption;
    accept.disabled = !isEnabled;
  };
  return { closed: closing.signal, offer };
}
