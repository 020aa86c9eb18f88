/** Makes, lists and revokes tokens. */
import { pathOf } from "./api.ts";
import type { PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { h } from "./dom.ts";
import { field, input, LIFETIMES, optionalNumber, select } from "./forms.ts";
import { PagedList } from "./paged-list.ts";
import type { Token } from "./types.ts";
import { badge, button, code, muted, page, table, time } from "./widgets.ts";

export function tokensPage(context: PageContext): HTMLElement {
  const refresh = (): Promise<void> => list.refresh();
  const list: PagedList<Token> = new PagedList({
    load: (paging) => context.api.get("tokens", paging),
    show: (tokens) =>
      table(tokens, ({ id }) => id, {
        Label: ({ label }) => label ?? muted("–"),
        Tenant: ({ tenant }) => tenant,
        User: ({ user }) => user ?? muted("whole tenant"),
        Access: ({ access }) => badge(access, access === "write" ? "accent" : "plain"),
        Id: ({ id }) => code(id),
        Created: ({ createdAt }) => time(createdAt),
        Expires: ({ expiresAt }) => (expiresAt === null ? muted("never") : time(expiresAt)),
        Actions: (token) =>
          button("Revoke", () => askToRevoke(context, token, refresh), { label: `Revoke ${token.label ?? token.id}` }),
      }),
    whenEmpty: "No tokens yet.",
  });
  void refresh();
  const create = button("New token", () => askToCreate(context, refresh), { style: "primary" });
  const summary = "Each reaches one tenant, or one user within it.";
  return page("Tokens", summary, create, h("div", { class: "card" }, list.element));
}

function askToCreate({ api }: PageContext, created: () => Promise<void>): void {
  const tenant = input({ required: true, placeholder: "acme" });
  const user = input();
  const label = input();
  const access = select({ Read: "read", "Read and write": "write" });
  const ttl = select({ Never: "", ...LIFETIMES });
  const run = async (): Promise<void> => {
    const { token } = await api.write<{ token: string }>("POST", "tokens", {
      tenant: tenant.value,
      user: user.value || undefined,
      label: label.value || undefined,
      access: access.value,
      ttlMs: optionalNumber(ttl),
    });
    const secret = input({ readonly: true, value: token, class: "secret" });
    openDialog({ title: "Copy the token now", content: field("Token", secret, "It is never shown again.") });
    secret.select();
    void created();
  };
  const content = [
    field("Tenant", tenant),
    field("User", user, "Leave it empty to reach the whole tenant."),
    field("Label", label),
    h("div", { class: "columns" }, field("Access", access), field("Expires after", ttl)),
  ];
  openDialog({ title: "New token", content, confirm: { caption: "Create token", run } });
}

function askToRevoke({ api, announce }: PageContext, { id, label }: Token, revoked: () => Promise<void>): void {
  const run = async (): Promise<void> => {
    await api.write("DELETE", pathOf("tokens", id));
    announce("Revoked the token.");
    await revoked();
  };
  const content = h("p", {}, "Whatever uses ", code(label ?? id), " loses its access. This cannot be undone.");
  openDialog({ title: "Revoke this token?", content, confirm: { caption: "Revoke token", danger: true, run } });
}
