/** Checks what watchers were sent, and what replicas hold at the end, against the log. */
import { type Findings, show } from "./findings.ts";
import { slotOf, toChange, toEntry } from "./model.ts";
import type { Timeline } from "./timeline.ts";
import type { Address, Change, Entry, FinalState, Watch } from "./types.ts";

/** Whether a watch on `topic` (a namespace, a bare tenant, or everything) sees the key. */
export function covers(topic: string | undefined, { namespace }: Address): boolean {
  return topic === undefined || topic === namespace || (!topic.includes("/") && namespace.startsWith(`${topic}/`));
}

export function checkWatch(watch: Watch, timeline: Timeline, findings: Findings): void {
  const problem = findStartProblem(watch, timeline) ?? findStreamProblem(watch, timeline);
  if (problem) findings.add("broken-watch", `${watch.name}, subscribed after seq ${watch.after}, ${problem}`);
}

export function checkFinalState(state: FinalState, acknowledged: number, timeline: Timeline, findings: Findings): void {
  const problem =
    state.seq < acknowledged
      ? `is behind the write acknowledged at seq ${acknowledged}`
      : findStateProblem(state.items, state.seq, undefined, timeline);
  if (problem) findings.add("wrong-final-state", `${state.name}, at seq ${state.seq}, ${problem}`);
}

function findStartProblem({ after, snapshot, namespace }: Watch, timeline: Timeline): string | undefined {
  if (after < timeline.firstSeq || after > timeline.lastSeq) return "starts outside the log";
  return snapshot && findStateProblem(snapshot, after, namespace, timeline);
}

function findStreamProblem(watch: Watch, timeline: Timeline): string | undefined {
  const nextDue = (after: number): Change | undefined => {
    let change = timeline.at(after + 1);
    while (change && !covers(watch.namespace, change)) change = timeline.at(change.seq + 1);
    return change;
  };
  let due = nextDue(watch.after);
  for (const event of watch.events) {
    if ("progress" in event) {
      if (event.progress > timeline.lastSeq) return `was told of seq ${event.progress}, past the end of the log`;
      if (due && due.seq <= event.progress) return `was told it had all to seq ${event.progress} without ${due.seq}`;
    } else if (due && Bun.deepEquals(toChange(event), toChange(due))) {
      due = nextDue(due.seq);
    } else {
      return `was sent ${show(toChange(event))} when ${show(due && toChange(due))} was due`;
    }
  }
  return undefined;
}

function findStateProblem(items: Entry[], seq: number, topic: string | undefined, log: Timeline): string | undefined {
  if (!log.isMoment(seq)) return "shows a moment that the log does not have";
  const expected = log.entriesAt(seq).filter((entry) => covers(topic, entry));
  const missing = new Map(expected.map((entry) => [slotOf(entry), entry]));
  for (const item of items) {
    const due = missing.get(slotOf(item));
    if (!Bun.deepEquals(toEntry(item), due)) return `holds ${show(toEntry(item))} where the log gives ${show(due)}`;
    missing.delete(slotOf(item));
  }
  return missing.size > 0 ? `lacks ${show([...missing.values()])}` : undefined;
}
