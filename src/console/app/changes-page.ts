/** A live feed of changes, for all that the credential reaches or for one tenant or namespace. */

import { href, navigate } from "./address.ts";
import type { Query } from "./api.ts";
import type { PageContext } from "./context.ts";
import { h, render } from "./dom.ts";
import { form, input } from "./forms.ts";
import { preview } from "./json.ts";
import { follow } from "./live.ts";
import type { Change } from "./types.ts";
import { badge, button, code, empty, failure, notice, page, table, time } from "./widgets.ts";

const CHANGES_SHOWN = 200;

export function operationBadge(op: Change["op"]): Node {
  return badge(op, ({ set: "good", delete: "bad", expire: "warn" } as const)[op]);
}

export function changesPage(context: PageContext): HTMLElement {
  const scope = input({ type: "search", placeholder: "Tenant or namespace", "aria-label": "Tenant or namespace" });
  const state = h("span", { class: "row" });
  const problem = h("div", { class: "stack" });
  const list = h("section", { class: "card", "aria-label": "Feed" });
  let changes: Change[] = [];
  let trouble: Error | null = null;
  let missed = false;
  let paused = false;

  const togglePause = (): void => {
    paused = !paused;
    draw();
  };
  const draw = (): void => {
    const [tone, caption] = trouble ? ["bad", "Not live"] : paused ? ["warn", "Paused"] : ["good", "Live"];
    render(state, h("span", { class: `dot ${tone}` }, caption), button(paused ? "Resume" : "Pause", togglePause));
    const gap = missed && notice("warn", "Some changes were no longer kept when the feed caught up.");
    render(problem, trouble && failure(trouble), gap);
    if (!paused) render(list, changes.length > 0 ? feed(changes) : empty("Changes appear here as they happen."));
  };

  context.onParams((params, signal) => {
    scope.value = params.get("scope") ?? "";
    changes = [];
    missed = paused = false;
    draw();
    void follow({ ...context, signal }, filterOf(scope.value), CHANGES_SHOWN, {
      changes(fresh) {
        changes = [...fresh.toReversed(), ...changes].slice(0, CHANGES_SHOWN);
        draw();
      },
      gap() {
        changes = [];
        missed = true;
      },
      trouble(error) {
        trouble = error;
        draw();
      },
    });
  });
  const filter = form("row", () => navigate("changes", { scope: scope.value }), scope, h("button", {}, "Filter"));
  return page("Changes", "Every write, delete and expiry, as it happens.", [state, filter], problem, list);
}

function filterOf(scope: string): Query {
  return scope.includes("/") ? { namespace: scope } : { tenant: scope.replace(/^tenant:/, "") };
}

function feed(changes: Change[]): Node {
  return table(changes, ({ seq }) => seq, {
    Seq: ({ seq, namespace }) =>
      h("a", { href: href("keys", { namespace, at: seq }), title: "View the namespace as of this change" }, seq),
    Time: ({ timestamp }) => time(timestamp),
    Change: ({ op }) => operationBadge(op),
    Namespace: ({ namespace }) => code(namespace),
    Key: ({ namespace, key }) => h("a", { href: href("keys", { namespace, key }) }, key),
    Value: ({ op, value }) => op === "set" && code(preview(value)),
    By: ({ actor }) => actor,
  });
}
