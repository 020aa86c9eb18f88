/** What the shell gives each page of the console. */
import { userReaches } from "../../namespace/user-reach.ts";
import type { Api } from "./api.ts";
import type { Entry, Identity } from "./types.ts";

/** Who the console signs its writes as. Under a user's token, the node puts the user's id in its place. */
export const ACTOR = "console";

/** Text that was typed and not saved, with the entry that it was typed over. */
export interface EditorDraft {
  text: string;
  /** What is chosen under Expiry. */
  expiry: string;
  base: Entry | null;
}

/** `signal` fires when the address changes again, or the user signs out. */
export type ShowParams = (params: URLSearchParams, signal: AbortSignal) => void;

export interface PageContext {
  api: Api;
  identity: Identity;
  /** Kept by the shell across pages, so that opening another key or page loses no unsaved edit. */
  drafts: Map<string, EditorDraft>;
  /** Fires when the page is left. */
  signal: AbortSignal;
  /** Calls `show` once the page is built, and whenever the address changes within the page. */
  onParams(show: ShowParams): void;
  /** Tells the user how an action went. */
  announce(message: string, tone?: "good" | "bad"): void;
}

/** Whether to offer ways to write there. The node decides what is allowed. */
export function mayWrite({ identity: { access, user } }: PageContext, namespace: string): boolean {
  return access === "write" && (user === undefined || userReaches(user, namespace, "write"));
}

/** Runs a button's action, and shows the user the message that it returns, or its error. */
export async function act(context: PageContext, action: () => Promise<string>): Promise<void> {
  try {
    context.announce(await action());
  } catch (error) {
    context.announce((error as Error).message, "bad");
  }
}
