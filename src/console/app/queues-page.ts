/** Lists the queues, and shows one with its settings, its counts and its messages. */
import { count } from "../../plural.ts";
import { href } from "./address.ts";
import { type Chosen, type Collection, collectionPage } from "./collection-page.ts";
import { optionalDuration } from "./collection-settings.ts";
import { ACTOR, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { h } from "./dom.ts";
import { formatBytes, formatNumber, spellDuration } from "./format.ts";
import { field, input, optionalNumber } from "./forms.ts";
import { payloadFields } from "./payloads.ts";
import { oldestAge, queueMessages } from "./queue-messages.ts";
import type { QueueInfo, Result } from "./types.ts";
import { badge, button } from "./widgets.ts";

const QUEUES: Collection<QueueInfo> = {
  noun: "queue",
  plural: "queues",
  title: "Queues",
  summary: "Each message goes to one worker at a time, until one acknowledges it.",
  firstWrite: { words: "message", route: "send" },
  settings: [
    { name: "visibilityMs", caption: "A delivery lasts", type: "duration", unset: "30s", hint: "Such as 30s or 5m." },
    { name: "maxAttempts", caption: "Most attempts", type: "count", unset: "5", hint: "Then a message is dead." },
    { name: "backoffMs", caption: "First backoff", type: "duration", unset: "1s", hint: "It doubles with each nack." },
    {
      name: "maxMessages",
      caption: "Most messages",
      type: "count",
      unset: "No limit",
      hint: "Then a send is refused.",
    },
    { name: "stream", within: "source", caption: "Source stream", type: "text", unset: "None" },
    { name: "after", within: "source", caption: "Begin after offset", type: "count", unset: "At its oldest" },
  ],
  columns: {
    Ready: ({ ready }) => formatNumber(ready),
    Delayed: ({ delayed }) => formatNumber(delayed),
    "In flight": ({ inFlight }) => formatNumber(inFlight),
    Dead: ({ namespace, name, dead }) => {
      const link = { href: href("queues", { namespace, name, state: "dead" }), title: `Dead messages of ${name}` };
      return dead > 0 ? h("a", link, badge(formatNumber(dead), "bad")) : "0";
    },
    "Oldest age": oldestAge,
  },
  facts: ({ namespace, bytes, visibilityMs, maxAttempts, backoffMs, maxMessages, source }) => ({
    Size: formatBytes(bytes),
    "A delivery lasts": spellDuration(visibilityMs),
    "Most attempts": formatNumber(maxAttempts),
    "First backoff": spellDuration(backoffMs),
    "Most messages": maxMessages !== null && formatNumber(maxMessages),
    "Source stream": source && h("a", { href: href("streams", { namespace, name: source.stream }) }, source.stream),
  }),
  actions: (chosen) => button("Send message", () => askToSend(chosen), { style: "primary" }),
  holdings: ({ ready, delayed, inFlight, dead }) => count(ready + delayed + inFlight + dead, "message"),
  contents: queueMessages,
};

export function queuesPage(context: PageContext): HTMLElement {
  return collectionPage(context, QUEUES);
}

function askToSend({ api, announce, name, path }: Chosen): void {
  const { fields, read } = payloadFields("Optional. Messages with one key are delivered in order, one at a time.");
  const delay = input({ placeholder: "None" });
  const priority = input({ type: "number", placeholder: "0" });
  const run = async (): Promise<void> => {
    const message = { ...read(), delayMs: optionalDuration(delay, "Delay"), priority: optionalNumber(priority) };
    const body = { messages: [message], actor: ACTOR };
    const { ids } = await api.write<Result<"queue/send">>("POST", `${path}/send`, body);
    announce(`Sent message ${ids[0]}.`);
  };
  const more = [field("Delay", delay, "Such as 30s or 2h."), field("Priority", priority, "Higher goes first.")];
  const content = [fields, h("div", { class: "columns" }, more)];
  openDialog({ title: `Send to ${name}`, content, confirm: { caption: "Send", run } });
}
