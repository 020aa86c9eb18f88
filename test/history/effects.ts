/** Matches each write with its changes in the log, and replays it on the model. */
import { type Findings, show } from "./findings.ts";
import { execute, slotOf, toChange } from "./model.ts";
import { redisClaimsChange, redisWrites } from "./redis-model.ts";
import type { Timeline } from "./timeline.ts";
import type { Answer, AnyOperation, Attempt, Change, History, State } from "./types.ts";

/** An operation that took effect or was answered, with its attempts folded into one interval. */
export interface Call {
  operation: AnyOperation;
  start: number;
  /** Infinite if no attempt was answered. */
  end: number;
  answer: Answer | undefined;
  changes: Change[];
}

function isAnswered(attempt: Attempt): attempt is Attempt & { outcome: Answer } {
  return attempt.outcome.type !== "refused" && attempt.outcome.type !== "unknown";
}

/** Gives the calls that have a place in the order, and the writes that may still apply. */
export function checkEffects(
  history: History,
  timeline: Timeline,
  findings: Findings,
): { calls: Call[]; unresolved: AnyOperation[] } {
  const unclaimed = Map.groupBy(history.log, (change) => change.actor);
  const calls: Call[] = [];
  const unresolved: AnyOperation[] = [];
  for (const operation of history.operations) {
    const call = fold(operation, unclaimed.get(operation.id) ?? [], findings);
    unclaimed.delete(operation.id);
    if (call.changes.length > 0) {
      if (isSound(call, timeline, history.versionsMayRestart ?? false, findings)) calls.push(call);
    } else if (call.answer && claimsChange(operation, call.answer)) {
      findings.add("lost-write", `${operation.id} was acknowledged with ${show(call.answer)} but is not in the log`);
    } else if (call.answer) {
      calls.push(call);
    } else if (isWrite(operation) && Number.isFinite(call.start)) {
      unresolved.push(operation);
    }
  }
  for (const changes of unclaimed.values()) findings.add("phantom-write", `No client wrote ${show(changes[0])}`);
  return { calls, unresolved };
}

function isWrite({ request }: AnyOperation): boolean {
  return request.type === "redis" ? redisWrites(request) : request.type === "write";
}

function claimsChange({ request }: AnyOperation, answer: Answer): boolean {
  if (request.type === "redis" && answer.type === "replied") return redisClaimsChange(request, answer.replies);
  if (answer.type !== "written") return false;
  return answer.results.some((result) => "seq" in result || ("deleted" in result && result.deleted));
}

/** A refused attempt did nothing, so the call runs from the first other attempt to the first answer. */
function fold(operation: AnyOperation, changes: Change[], findings: Findings): Call {
  const never = Number.POSITIVE_INFINITY;
  const call: Call = { operation, start: never, end: never, answer: undefined, changes };
  for (const attempt of operation.attempts) {
    if (attempt.outcome.type !== "refused") call.start = Math.min(call.start, attempt.start);
    if (!isAnswered(attempt)) continue;
    call.end = Math.min(call.end, attempt.end);
    if (call.answer && !Bun.deepEquals(call.answer, attempt.outcome)) {
      const answers = `${show(call.answer)} and then ${show(attempt.outcome)}`;
      findings.add("retry-answered-differently", `${operation.id} was answered ${answers}`);
    }
    call.answer ??= attempt.outcome;
  }
  return call;
}

/** Whether the call's changes and answer are just what the model gives at that place in the log. */
function isSound(call: Call, timeline: Timeline, versionsMayRestart: boolean, findings: Findings): boolean {
  const { operation, answer, changes } = call;
  const firstSeq = (changes[0] as Change).seq;
  const before = timeline.stateAt(firstSeq - 1);
  const expected = execute(operation, versionsMayRestart ? withoutPurged(before, changes) : before);
  const where = (): string => `at seq ${changes.map((change) => change.seq).join(", ")}`;
  if (!Number.isFinite(call.start) || answer?.type === "conflict") {
    const outcomes = operation.attempts.map((attempt) => attempt.outcome);
    findings.add("refused-write-applied", `${operation.id} was answered ${show(outcomes)} but is ${where()}`);
  } else if (expected.changes.length > 0 && changes.length > expected.changes.length) {
    findings.add("applied-twice", `${operation.id} should make ${expected.changes.length} changes but is ${where()}`);
  } else if (!Bun.deepEquals(changes.map(toChange), expected.changes)) {
    const difference = `should make ${show(expected.changes)} but made ${show(changes.map(toChange))}`;
    findings.add("wrong-effect", `${operation.id} ${show(operation.request)} ${difference}`);
  } else if (answer && !Bun.deepEquals(answer, expected.answer)) {
    findings.add("wrong-answer", `${operation.id} ${where()} got ${show(answer)}, not ${show(expected.answer)}`);
  } else {
    return true;
  }
  return false;
}

/** Takes a tombstone as purged where the write started its key again at version 1. */
function withoutPurged(state: State, changes: Change[]): State {
  const restarted = new Set(changes.filter((change) => change.version === 1).map(slotOf));
  return {
    seq: state.seq,
    latest: (address) => {
      const latest = state.latest(address);
      return latest?.op !== "set" && restarted.has(slotOf(address)) ? undefined : latest;
    },
  };
}
