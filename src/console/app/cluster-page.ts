/** The cluster as its leader sees it, refreshed every second. */

import { count } from "../../plural.ts";
import { activityPlots } from "./activity-plots.ts";
import { hasCode } from "./api.ts";
import { act, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h, render } from "./dom.ts";
import { formatDuration, formatNumber } from "./format.ts";
import { repeat } from "./live.ts";
import type { ClusterStatus, Member, Result } from "./types.ts";
import { badge, button, card, code, failure, muted, notice, page, type Tone, table, time } from "./widgets.ts";

const REFRESH_MS = 1000;
const TERMS_SHOWN = 6;
const STATE_TONES: Record<string, Tone> = { alive: "good", joining: "accent", suspect: "warn", dead: "bad" };

interface Term {
  term: number;
  leader: string;
  seenAt: number;
}

/** A node keeps no past terms, so these are the ones that the page has seen since it was opened. */
function withTerm(seen: Term[], { term, leader }: ClusterStatus): Term[] {
  if (!leader || seen[0]?.term === term) return seen;
  return [{ term, leader: leader.nodeId, seenAt: Date.now() }, ...seen].slice(0, TERMS_SHOWN);
}

export function clusterPage(context: PageContext): HTMLElement {
  const summary = h("span");
  const problem = h("div");
  const content = h("div", { class: "stack" });
  let seen: Term[] = [];
  void repeat(context.signal, REFRESH_MS, async () => {
    try {
      const reading = context.api.get<Result<"cluster/activity">>("cluster/activity", {}, context.signal);
      const [status, activity] = await Promise.all([readStatus(context), reading]);
      status.members.sort((a, b) => a.nodeId.localeCompare(b.nodeId, "en", { numeric: true }));
      seen = withTerm(seen, status);
      render(summary, `Version ${status.version} · `, status.clusterId ? code(status.clusterId) : "not in a cluster");
      render(problem, !status.leader && notice("warn", `No leader. ${status.reason ?? ""}`));
      const plots = activityPlots(
        activity,
        status.members.map(({ nodeId }) => nodeId),
      );
      render(content, figures(status), members(context, status), plots, terms(seen));
      content.classList.remove("stale");
    } catch (error) {
      render(problem, failure(error));
      content.classList.add("stale");
    }
  });
  const actions = context.identity.type === "admin" && button("Verify replicas", () => verify(context));
  return page("Cluster", summary, actions, problem, content);
}

/** Only the leader knows each member's lag. Without one, this node's own view is all there is. */
async function readStatus({ api, signal }: PageContext): Promise<ClusterStatus> {
  const own = await api.get<ClusterStatus>("cluster/status", {}, signal);
  if (!own.leader || own.role === "leader") return own;
  return api.get<ClusterStatus>("cluster/status", { from: "leader" }, signal).catch((error: unknown) => {
    if (hasCode(error, "unavailable")) return own;
    throw error;
  });
}

function figures({ leader, term, members, seq, commitIndex, snapshotIndex }: ClusterStatus): Node {
  const voters = members.filter(({ voter }) => voter);
  const alive = voters.filter(({ state }) => state === "alive").length;
  const known = voters.some(({ state }) => state !== undefined);
  const figure = (name: string, value: string, note: string): Node =>
    h(
      "div",
      { class: "card" },
      h("dt", {}, name),
      h("dd", { class: value.length > 13 && "long" }, value),
      h("dd", { class: "muted" }, note),
    );
  return h(
    "dl",
    { class: "figures" },
    figure("Leader", leader?.nodeId ?? "None", `in term ${formatNumber(term)}`),
    figure("Voters alive", `${known ? alive : "?"} of ${voters.length}`, `a quorum is ${(voters.length >> 1) + 1}`),
    figure("Latest change", formatNumber(seq), "cluster-wide seq"),
    figure("Commit index", formatNumber(commitIndex), `snapshot at ${formatNumber(snapshotIndex)}`),
  );
}

function members(context: PageContext, status: ClusterStatus): Node {
  const leads = ({ nodeId }: Member): boolean => nodeId === status.leader?.nodeId;
  const isEventual = status.members.some(({ pendingWrites }) => pendingWrites !== undefined);
  const list = table(status.members, ({ nodeId }) => nodeId, {
    Node: ({ nodeId }) => h("strong", {}, nodeId),
    Role: (member) => (leads(member) ? badge("leader", "accent") : badge(member.voter ? "follower" : "learner")),
    State: ({ state }) => (state ? h("span", { class: `dot ${STATE_TONES[state]}` }, state) : muted("unknown")),
    Address: ({ address }) => code(address),
    Lag: ({ lag }) => (typeof lag === "number" ? count(lag, "entry", "entries") : muted("–")),
    ...(isEventual && { Pending: backlog }),
    "Last contact": (member) =>
      typeof member.lastContactMs === "number" && !leads(member)
        ? `${formatDuration(member.lastContactMs)} ago`
        : muted("–"),
    Actions: (member) =>
      context.identity.type === "admin" && !leads(member) && memberActions(context, member, isEventual),
  });
  return card("Members", list);
}

function backlog({ pendingWrites, pendingAgeMs = 0 }: Member): Child {
  if (pendingWrites === undefined) return muted("unknown");
  return [count(pendingWrites, "write"), pendingAgeMs >= REFRESH_MS && muted(` for ${formatDuration(pendingAgeMs)}`)];
}

function memberActions(context: PageContext, { nodeId, voter, state }: Member, mayLose: boolean): Child {
  const transfer = async (): Promise<string> => {
    await context.api.write("POST", "cluster/transfer", { nodeId });
    return `${nodeId} is now the leader.`;
  };
  const remove = async (): Promise<void> => {
    await context.api.write("POST", "cluster/remove", { nodeId });
    context.announce(`Removed ${nodeId}.`);
  };
  const askToRemove = (): unknown =>
    openDialog({
      title: `Remove ${nodeId}?`,
      content: [
        h("p", {}, "It will stop receiving changes, and will no longer count towards a quorum."),
        mayLose && h("p", {}, "If it is out of reach, writes to eventual namespaces that only it holds will be lost."),
      ],
      confirm: { caption: "Remove member", danger: true, run: remove },
    });
  const disabled = !voter || state !== "alive";
  return [
    button("Make leader", () => act(context, transfer), { style: "quiet", label: `Make leader: ${nodeId}`, disabled }),
    button("Remove", askToRemove, { style: "quiet", label: `Remove ${nodeId}` }),
  ];
}

function terms(seen: Term[]): Node {
  const list = table(seen, ({ term }) => term, {
    Term: ({ term }) => formatNumber(term),
    Leader: ({ leader }) => leader,
    "First seen": ({ seenAt }) => time(seenAt),
  });
  return card("Terms seen on this page", list);
}

function verify(context: PageContext): Promise<void> {
  context.announce("Every member is hashing its copy…");
  return act(context, async () => {
    const { ok, index, hashes } = await context.api.get<Result<"cluster/verify">>("cluster/verify");
    if (ok) return `Every member holds the same data at index ${formatNumber(index)}.`;
    const answers = Object.entries(hashes).map(([nodeId, hash]) => `${nodeId}: ${hash ?? "no answer"}`);
    throw new Error(`The members did not all answer alike. ${answers.join(", ")}`);
  });
}
