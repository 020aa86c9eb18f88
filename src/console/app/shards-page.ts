/** The shards with their size and load, and the moves between them. */
import { count } from "../../plural.ts";
import { pathOf } from "./api.ts";
import { act, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h, render } from "./dom.ts";
import { formatBytes, formatNumber } from "./format.ts";
import { field, input, select } from "./forms.ts";
import { repeat } from "./live.ts";
import { PagedList } from "./paged-list.ts";
import type { Result } from "./types.ts";
import { badge, button, card, code, failure, muted, page, type Tone, table } from "./widgets.ts";

type Shard = Result<"shard/list">["items"][number];
type Move = Result<"shard/moves">["items"][number];
type Plan = Result<"shard/rebalance">;

const REFRESH_MS = 1000;
const PLANNED_SHOWN = 20;
const TONES: Record<Shard["state"], Tone> = {
  active: "good",
  joining: "accent",
  draining: "warn",
  restoring: "warn",
  unreachable: "bad",
};

export function shardsPage(context: PageContext): HTMLElement {
  const { api, signal } = context;
  const [problem, content] = [h("div"), h("div")];
  const moves = new PagedList<Move>({
    load: (paging) => api.get("moves", paging, signal),
    show: (items) => moveTable(context, items),
    whenEmpty: "No tenant is moving.",
  });
  void repeat(signal, REFRESH_MS, () => moves.refresh());
  void repeat(signal, REFRESH_MS, async () => {
    try {
      render(content, shardTable(context, await readShards(context)));
      render(problem);
    } catch (error) {
      render(problem, failure(error));
    }
  });
  const actions = [
    button("Move a tenant", () => askToMove(context)),
    button("Rebalance", () => askToRebalance(context), { style: "primary" }),
  ];
  const summary = "Each shard is a cluster with tenants of its own. Any node takes any call.";
  return page("Shards", summary, actions, problem, h("div", { class: "card" }, content), card("Moves", moves.element));
}

async function askToMove(context: PageContext): Promise<void> {
  const { api, announce } = context;
  const shards = await readShards(context).catch((error: Error) => announce(error.message, "bad"));
  if (!shards) return;
  const id = input({ required: true, placeholder: "acme" });
  const open = shards.filter(({ state }) => state === "active");
  const shard = select(Object.fromEntries(open.map(({ name }) => [name, name])));
  const run = async (): Promise<void> => {
    await api.write("POST", pathOf("tenants", id.value, "move"), { shard: shard.value });
    announce(`${id.value} is moving to ${shard.value}.`);
  };
  const content = [field("Tenant", id), field("To", shard, "It goes on working, but for a short pause.")];
  openDialog({ title: "Move a tenant", content, confirm: { caption: "Move", run } });
}

async function readShards({ api, signal }: PageContext): Promise<Shard[]> {
  return (await api.get<Result<"shard/list">>("shards", {}, signal)).items;
}

function shardTable(context: PageContext, shards: Shard[]): Node {
  const share = (measure: "bytes" | "writesPerSecond", format: (amount: number) => string) => {
    const max = Math.max(1, ...shards.map((shard) => shard[measure] ?? 0));
    return ({ [measure]: value }: Shard): Child =>
      value === null ? muted("unknown") : [format(value), h("meter", { value: value / max, "aria-hidden": "true" })];
  };
  return table(shards, ({ name }) => name, {
    Shard: ({ name }) => h("strong", {}, name),
    State: ({ state }) => badge(state, TONES[state]),
    Nodes: ({ nodes }) => nodes.map(({ address }) => h("div", {}, code(address))),
    Tenants: ({ tenants }) => (tenants === null ? muted("unknown") : formatNumber(tenants)),
    Size: share("bytes", formatBytes),
    "Writes per second": share("writesPerSecond", formatNumber),
    Actions: (shard) => shards.length > 1 && drainButton(context, shard),
  });
}

function drainButton(context: PageContext, { name, state }: Shard): Child {
  const drain = async (undo: boolean): Promise<string> => {
    const { moves } = await context.api.write<Plan>("POST", pathOf("shards", name, "drain"), { undo });
    return undo ? `${name} takes tenants again.` : `Moving ${count(moves.length, "tenant")} off ${name}.`;
  };
  if (state === "draining") return button("Undo drain", () => act(context, () => drain(true)));
  const run = async (): Promise<void> => context.announce(await drain(false));
  const content = h("p", {}, "All of its tenants move to the other shards, and it is given no more.");
  const ask = (): unknown => openDialog({ title: `Drain ${name}?`, content, confirm: { caption: "Drain", run } });
  return state === "active" && button("Drain", ask, { label: `Drain ${name}` });
}

function moveTable(context: PageContext, moves: Move[]): Node {
  const callOff = ({ tenant, from }: Move): Promise<void> =>
    act(context, async () => {
      await context.api.write("POST", pathOf("tenants", tenant, "move"), { shard: from });
      return `${tenant} stays on ${from}.`;
    });
  return table(moves, ({ tenant }) => tenant, {
    Tenant: ({ tenant }) => tenant,
    From: ({ from }) => from,
    To: ({ to }) => to,
    Phase: ({ phase, reason }) => [
      badge(phase, phase === "undoing" ? "warn" : "accent"),
      reason && muted(` ${reason}`),
    ],
    "Rows copied": ({ copiedRows }) => formatNumber(copiedRows),
    Actions: (move) => button("Call off", () => callOff(move), { label: `Call off the move of ${move.tenant}` }),
  });
}

async function askToRebalance({ api, announce }: PageContext): Promise<void> {
  const plan = (dryRun: boolean): Promise<Plan> => api.write("POST", "shards/rebalance", { dryRun });
  const { moves } = (await plan(true).catch((error: Error) => announce(error.message, "bad"))) ?? {};
  if (moves?.length === 0) announce("No move would make the shards more even.");
  if (!moves?.length) return;
  const run = async (): Promise<void> => announce(`Moving ${count((await plan(false)).moves.length, "tenant")}.`);
  const content = [
    table(moves.slice(0, PLANNED_SHOWN), ({ tenant }) => tenant, {
      Tenant: ({ tenant }) => tenant,
      From: ({ from }) => from,
      To: ({ to }) => to,
      Size: ({ bytes }) => formatBytes(bytes),
    }),
    h("p", {}, muted(`${count(moves.length, "move")} in all. They are chosen anew from the load when you begin.`)),
  ];
  openDialog({ title: "Rebalance the shards?", content, confirm: { caption: "Begin moves", run }, wide: true });
}
