/**
 * Decides whether a history keeps the store's promises. Pure, deterministic, and O(n log n) in its length.
 *
 * Searching all orders for a linearization takes exponential time. The store already claims one order, its change log,
 * so this verifies that claim: against the model (effects.ts), against real time (order.ts), and against what watchers
 * and replicas saw (views.ts). A log that passes is a proof of linearizability, and a false one cannot pass.
 */
import { checkEffects } from "./effects.ts";
import { Findings } from "./findings.ts";
import { checkOrder } from "./order.ts";
import { Timeline } from "./timeline.ts";
import type { AnyOperation, Baseline, History, Violation } from "./types.ts";
import { checkFinalState, checkWatch } from "./views.ts";

export interface Verdict {
  /** Empty if the history is correct. */
  violations: Violation[];
  /** To check a long run in pieces, start the next history from this baseline and with these operations. */
  baseline: Baseline;
  /** Writes of unknown outcome that are not in the log, and so may still apply. */
  unresolved: AnyOperation[];
}

export function checkHistory(history: History): Verdict {
  const { log, baseline = { seq: 0, latest: [] } } = history;
  const findings = new Findings();
  const gap = log.findIndex((change, position) => change.seq !== baseline.seq + position + 1);
  if (gap >= 0) {
    findings.add("broken-log", `The log has seq ${log[gap]?.seq} where ${baseline.seq + gap + 1} was due`);
    return { violations: findings.violations, baseline, unresolved: [] };
  }
  const timeline = new Timeline(baseline, log);
  const { calls, unresolved } = checkEffects(history, timeline, findings);
  checkOrder(calls, timeline, findings);
  for (const watch of history.watches ?? []) checkWatch(watch, timeline, findings);
  const acknowledged = calls.reduce(
    (seq, call) => Math.max(seq, (call.answer && call.changes.at(-1)?.seq) ?? 0),
    baseline.seq,
  );
  for (const state of history.finalStates ?? []) checkFinalState(state, acknowledged, timeline, findings);
  return {
    violations: findings.violations,
    baseline: { seq: timeline.lastSeq, latest: timeline.latestAt(timeline.lastSeq) },
    unresolved,
  };
}
