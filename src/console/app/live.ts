/** Keeps what is shown up to date by polling, and pauses while the tab is hidden. */
import { hasCode, type Query } from "./api.ts";
import type { PageContext } from "./context.ts";
import { type Child, render } from "./dom.ts";
import type { Change, ChangePage } from "./types.ts";
import { failure } from "./widgets.ts";

const LONG_POLL_MS = 20_000;
const BETWEEN_POLLS_MS = 200;
const RETRY_MS = 1000;

interface FeedListener {
  /** Also called, perhaps with none, when the feed starts and when it runs again after a break. */
  changes(changes: Change[]): void | Promise<void>;
  /** Changes were missed, because the node no longer keeps them. */
  gap(): void | Promise<void>;
  /** Gets the reason why the feed has stopped, or null once it runs. */
  trouble(error: Error | null): void;
}

/** Runs `step` now and again after each pause, until `signal` fires. */
export async function repeat(signal: AbortSignal, pauseMs: number, step: () => Promise<void>): Promise<void> {
  while (await visible(signal)) {
    await step();
    await sleep(pauseMs);
  }
}

/** Keeps `parent` showing what `read` gives, or why it fails. */
export function keepShown(parent: HTMLElement, signal: AbortSignal, pauseMs: number, read: () => Promise<Child>): void {
  parent.replaceChildren();
  void repeat(signal, pauseMs, async () => {
    const view = await read().catch(failure);
    if (!signal.aborted) render(parent, view);
  });
}

/** Follows the changes that match `filter`, from `backlog` changes ago. After an outage it resumes where it stopped. */
export async function follow(
  context: PageContext,
  filter: Query,
  backlog: number,
  listener: FeedListener,
): Promise<void> {
  const { api, signal } = context;
  let after: number | "now" | "oldest" = "now";
  let waiting = false;
  let started = false;
  while (await visible(signal)) {
    // A browser has few connections to a host, so a hidden tab gives up the one that its long poll holds.
    const hidden = new AbortController();
    document.addEventListener("visibilitychange", () => hidden.abort(), { signal: hidden.signal });
    const interrupted = AbortSignal.any([signal, hidden.signal]);
    try {
      if (after === "now") after = Math.max(0, (await api.get<{ seq: number }>("seq")).seq - backlog);
      const cursor: Query = { after: after === "oldest" ? undefined : after, wait: waiting ? LONG_POLL_MS : undefined };
      const page: ChangePage = await api.get("changes", { ...filter, ...cursor }, interrupted);
      if (signal.aborted) return;
      listener.trouble(null);
      if (!waiting || page.changes.length > 0) await listener.changes(page.changes);
      after = page.lastSeq;
      waiting = started = true;
      if (!page.hasMore) await sleep(BETWEEN_POLLS_MS);
    } catch (error) {
      waiting = false;
      if (hasCode(error, "history_gone")) {
        after = started ? "now" : "oldest";
        if (started) await listener.gap();
        started = false;
      } else if (!interrupted.aborted) {
        listener.trouble(error as Error);
        await sleep(RETRY_MS);
      }
    } finally {
      hidden.abort();
    }
  }
}

/** Waits until the tab is shown, and says whether the page is still wanted. */
async function visible(signal: AbortSignal): Promise<boolean> {
  while (document.hidden && !signal.aborted) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
  return !signal.aborted;
}

function sleep(durationMs: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, durationMs));
}
