/** What a page of the console is given, and the addresses of pages. */
import { type Api, type Query, queryString } from "./api.ts";
import type { Entry, Identity } from "./types.ts";

/** Text that was typed and not saved, with the entry that it was typed over. */
export interface Draft {
  text: string;
  base: Entry | null;
}

export interface Context {
  api: Api;
  identity: Identity;
  /** Outlives a page, so that looking at another key loses no edit. */
  drafts: Map<string, Draft>;
  /** Fires when the page is left. */
  signal: AbortSignal;
  /** Calls `show` now, and whenever the address changes within the page. */
  onParams(show: (params: URLSearchParams) => void): void;
  /** Tells the user how an action went. */
  announce(message: string, tone?: "good" | "bad"): void;
}

export function href(page: string, params: Query = {}): string {
  return `#/${page}${queryString(params)}`;
}

export function navigate(page: string, params: Query = {}): void {
  location.hash = href(page, params);
}

export function currentAddress(): { page: string; params: URLSearchParams } {
  const [, page = "", query] = /^#\/([^?]*)(.*)$/s.exec(location.hash) ?? [];
  return { page, params: new URLSearchParams(query) };
}

/** Runs what a button asked for, and announces the sentence that it gives, or its failure. */
export async function act(context: Context, action: () => Promise<string>): Promise<void> {
  try {
    context.announce(await action());
  } catch (error) {
    context.announce((error as Error).message, "bad");
  }
}
