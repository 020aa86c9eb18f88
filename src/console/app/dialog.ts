/** The dialog that asks before anything is made or destroyed, or that shows a result. */
import { type Child, focusNear, h, render } from "./dom.ts";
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
  const place = document.activeElement?.closest<HTMLElement>("section, .card");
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
    // The button that opened it may have gone, with the thing that it acted on.
    const home = [place, document.querySelector("main")].find((element) => element?.isConnected);
    if (document.activeElement === document.body && home) focusNear(home);
  };
  document.body.append(dialog);
  dialog.showModal();
  const offer = (caption: string, isEnabled: boolean): void => {
    if (!isEnabled && document.activeElement === accept) focusNear(buttons);
    accept.textContent = caption;
    accept.disabled = !isEnabled;
  };
  return { closed: closing.signal, offer };
}
