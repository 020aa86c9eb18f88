/** The dialog that asks before anything is made or destroyed, or that shows a result. */
import { type Child, h, render } from "./dom.ts";
import { form } from "./forms.ts";
import { button, failure } from "./widgets.ts";

interface DialogOptions {
  title: string;
  content: Child;
  /** Without it, the dialog only informs. */
  confirm?: { caption: string; danger?: boolean; run: () => Promise<void> };
}

/** Stays open, with what was typed and the reason, if the action fails. */
export function openDialog({ title, content, confirm }: DialogOptions): void {
  const problem = h("div");
  const dialog = h("dialog", { "aria-label": title });
  const submit = async (): Promise<void> => {
    try {
      await confirm?.run();
      dialog.close();
    } catch (error) {
      render(problem, failure(error));
    }
  };
  const buttons = [
    button(confirm ? "Cancel" : "Close", () => dialog.close()),
    confirm && h("button", { class: confirm.danger ? "primary danger" : "primary" }, confirm.caption),
  ];
  dialog.append(form("stack", submit, h("h2", {}, title), content, problem, h("div", { class: "row end" }, buttons)));
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
}
