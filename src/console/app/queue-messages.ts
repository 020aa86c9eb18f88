/** A queue's counts, and its messages in one state, which can be purged and, if they are dead, redriven. */
import { count } from "../../plural.ts";
import { href } from "./address.ts";
import type { Chosen, Contents } from "./collection-page.ts";
import { act, mayWrite } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h, render } from "./dom.ts";
import { formatCountdown, formatNumber } from "./format.ts";
import { preview } from "./json.ts";
import { PagedList } from "./paged-list.ts";
import { showPayload, valueButton } from "./payloads.ts";
import type { QueueInfo, Result } from "./types.ts";
import { button, muted, table, time } from "./widgets.ts";

const PAGE_SIZE = 50;
/** A page may be megabytes, so it is read only this often while the counts stand still. */
const IDLE_REFRESH_MS = 5000;

const STATES = {
  ready: { caption: "Ready", whenEmpty: "No message is ready. One that is sent waits here for a worker." },
  delayed: { caption: "Delayed", whenEmpty: "No message waits for its delay or backoff to end." },
  inFlight: { caption: "In flight", whenEmpty: "No worker holds a message." },
  dead: { caption: "Dead", whenEmpty: "No message is dead. One whose last attempt fails is kept here." },
};
const STATE_NAMES = Object.keys(STATES) as State[];

type State = keyof typeof STATES;
type Message = Result<"queue/peek">["items"][number];
type Slice = Result<"queue/purge">;

export function oldestAge({ ready, delayed, inFlight, oldestAgeMs }: QueueInfo): string {
  return ready + delayed + inFlight > 0 ? formatCountdown(oldestAgeMs) : "–";
}

export function queueMessages(chosen: Chosen): Contents<QueueInfo> {
  const { api, path, signal } = chosen;
  const counts = h("nav", { class: "counts", "aria-label": "Messages by state" });
  const toolbar = h("div", { class: "row toolbar" });
  const messages = h("div");
  let state: State = "ready";
  let queue: QueueInfo | undefined;
  let list: PagedList<Message> | undefined;
  let lastRead = { counts: "", at: 0 };
  const draw = (): void => {
    if (!queue) return;
    render(counts, countLinks(queue, state));
    const actions = mayWrite(chosen, chosen.namespace) && bulkActions(chosen, state, queue[state]);
    render(toolbar, h("h2", {}, `${STATES[state].caption} messages`), h("div", { class: "row" }, actions));
  };
  return {
    element: h(
      "div",
      { class: "stack" },
      counts,
      h("section", { class: "card", "aria-label": "Messages" }, toolbar, messages),
    ),
    showParams(params) {
      const asked = STATE_NAMES.find((name) => name === params.get("state")) ?? "ready";
      state = asked;
      list = new PagedList<Message>({
        load: (paging) => api.get(`${path}/messages`, { ...paging, limit: PAGE_SIZE, state: asked }, signal),
        show: (items) => messageTable(chosen, asked, items),
        whenEmpty: STATES[asked].whenEmpty,
      });
      messages.replaceChildren(list.element);
      if (queue) void list.refresh();
      draw();
    },
    async update(info) {
      queue = info;
      draw();
      const now = { counts: [info.bytes, ...STATE_NAMES.map((name) => info[name])].join(), at: performance.now() };
      if (now.counts === lastRead.counts && now.at - lastRead.at < IDLE_REFRESH_MS) return;
      lastRead = now;
      await list?.refresh();
    },
  };
}

function countLinks(queue: QueueInfo, current: State): Child {
  const { namespace, name } = queue;
  const links = STATE_NAMES.map((state) => {
    const link = { class: "card", href: href("queues", { namespace, name, state }) };
    const amount = h("strong", { class: state === "dead" && queue.dead > 0 && "bad" }, formatNumber(queue[state]));
    return h("a", { ...link, "aria-current": state === current && "true" }, `${STATES[state].caption} `, amount);
  });
  return [links, h("p", { class: "card" }, "Oldest age ", h("strong", {}, oldestAge(queue)))];
}

function messageTable(chosen: Chosen, state: State, messages: Message[]): Node {
  const redrive = async (id: number): Promise<string> => {
    const done = await chosen.api.write<Slice>("POST", `${chosen.path}/redrive`, { ids: [id] });
    return done.count > 0 ? `Message ${id} is ready again.` : `Message ${id} is no longer dead.`;
  };
  const until = ({ until }: Message): Child => until !== undefined && time(until);
  const showsErrors = state === "dead" || messages.some(({ error }) => error);
  const mayRedrive = state === "dead" && mayWrite(chosen, chosen.namespace);
  return table(messages, ({ id }) => id, {
    Id: ({ id }) => id,
    Sent: ({ sentAt }) => time(sentAt),
    Key: ({ key }) => key,
    Value: (message) => valueButton(message.value, `Open message ${message.id}`, () => showMessage(message)),
    Attempts: ({ attempts }) => attempts,
    ...(state === "ready" && { Priority: ({ priority }) => priority }),
    ...(state === "delayed" && { "Ready at": until }),
    ...(state === "inFlight" && { "Times out": until }),
    ...(showsErrors && { Error: ({ error }) => (error ? preview(error) : muted("none given")) }),
    ...(mayRedrive && {
      Actions: ({ id }) => button("Redrive", () => act(chosen, () => redrive(id)), { label: `Redrive message ${id}` }),
    }),
  });
}

function showMessage(message: Message): void {
  const { id, sentAt, attempts, redrives, priority, error } = message;
  showPayload(`Message ${id}`, message, {
    Sent: time(sentAt),
    Attempts: attempts,
    Redrives: redrives,
    Priority: priority,
    "Last error": error && h("span", { class: "lines" }, error),
  });
}

function bulkActions(chosen: Chosen, state: State, amount: number): Child {
  const noun = `${STATES[state].caption.toLowerCase()} message`;
  const ask = (job: Pick<BulkJob, "verb" | "done" | "effect" | "body">) => (): void =>
    askForBulk(chosen, { ...job, noun, amount });
  const redrive = ask({ verb: "Redrive", done: "Redrove", effect: "ready again, with all attempts", body: {} });
  const purge = ask({ verb: "Purge", done: "Purged", effect: "deleted for good", body: { state } });
  const disabled = amount === 0;
  return [
    state === "dead" && button("Redrive all", redrive, { disabled }),
    button("Purge", purge, { style: "danger", disabled }),
  ];
}

interface BulkJob {
  verb: "Redrive" | "Purge";
  done: string;
  effect: string;
  body: object;
  noun: string;
  amount: number;
}

/** The node does a slice at a time. Stopping at the amount that was confirmed ends the job even if more keep coming. */
function askForBulk({ api, announce, path }: Chosen, { verb, done, effect, body, noun, amount }: BulkJob): void {
  const progress = h("div", { class: "muted", role: "status" });
  let total = 0;
  const run = async (): Promise<void> => {
    for (let goesOn = true; goesOn && !closed.aborted; ) {
      const slice = await api.write<Slice>("POST", `${path}/${verb.toLowerCase()}`, body);
      total += slice.count;
      goesOn = slice.hasMore && slice.count > 0 && total < amount;
      render(progress, `${done} ${formatNumber(total)} so far. Cancel stops it.`);
    }
    announce(`${done} ${count(total, noun)}.`);
  };
  const { closed } = openDialog({
    title: `${verb} ${count(amount, noun)}?`,
    content: [h("p", {}, `Each will be ${effect}. That may include some that have come since.`), progress],
    confirm: { caption: `${verb} messages`, danger: verb === "Purge", run },
  });
}
