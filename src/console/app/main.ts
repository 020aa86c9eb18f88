/** Starts the console: signs in, and keeps the credential for this tab only. */
import { Api, hasCode } from "./api.ts";
import { h, render } from "./dom.ts";
import { field, form, input } from "./forms.ts";
import { brand, shell } from "./shell.ts";
import { applySavedTheme } from "./theme.ts";
import type { Identity } from "./types.ts";
import { failure, notice } from "./widgets.ts";

const CREDENTIAL_ITEM = "concordance.credential";

async function signIn(credential: string): Promise<void> {
  if (!/^[ -~]+$/.test(credential)) throw new Error("A key or token has only plain ASCII characters. Paste it again.");
  const identity = await new Api(credential, () => {}).get<Identity>("whoami");
  sessionStorage.setItem(CREDENTIAL_ITEM, credential);
  const session = new AbortController();
  const signOut = (reason?: string): void => {
    if (session.signal.aborted) return;
    session.abort();
    sessionStorage.removeItem(CREDENTIAL_ITEM);
    showSignIn(reason);
  };
  document.body.replaceChildren(
    shell({ api: new Api(credential, signOut), identity, signal: session.signal, signOut }),
  );
}

function showSignIn(reason?: string): void {
  const credential = input({ type: "password", required: true });
  const problem = h("div", {}, reason && notice("warn", `You were signed out. ${reason}`));
  const submit = (): Promise<void> =>
    signIn(credential.value.trim()).catch((error: unknown) => {
      const refused = hasCode(error, "unauthorized");
      render(problem, refused ? notice("bad", "This cluster does not know that key or token.") : failure(error));
      credential.select();
    });
  const panel = form(
    "card stack",
    submit,
    brand(),
    h("h1", {}, "Sign in"),
    field("API key or token", credential, "It is kept in this tab until you close it or sign out."),
    problem,
    h("button", { class: "primary" }, "Sign in"),
  );
  document.title = "Sign in · Concordance";
  document.body.replaceChildren(h("main", { class: "sign-in" }, panel));
  credential.focus();
}

applySavedTheme();
const saved = sessionStorage.getItem(CREDENTIAL_ITEM);
if (saved === null) showSignIn();
else await signIn(saved).catch((error: Error) => showSignIn(error.message));
