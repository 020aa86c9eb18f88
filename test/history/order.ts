/**
 * Checks the log's order against real time.
 *
 * A write that changed something has a fixed place. Any other call may stand at any moment whose state explains its
 * answer. Taking calls as they started, each gets the earliest such moment that is not before a call that had already
 * ended. An earlier place never hinders a later call, so this finds a linearization whenever the log allows one.
 */
import type { Call } from "./effects.ts";
import { type Findings, show } from "./findings.ts";
import { execute } from "./model.ts";
import { redisAddresses } from "./redis-model.ts";
import type { Timeline } from "./timeline.ts";

/** The latest moment that an ended call is known to have reached. */
interface Floor {
  seq: number;
  setBy: string;
}

export function checkOrder(calls: Call[], timeline: Timeline, findings: Findings): void {
  const byEnd = calls.filter((call) => Number.isFinite(call.end)).sort((a, b) => a.end - b.end);
  const places = new Map<Call, number | undefined>();
  let floor: Floor = { seq: timeline.firstSeq, setBy: "the baseline" };
  let ended = 0;
  for (const call of calls.toSorted((a, b) => a.start - b.start)) {
    for (let done = byEnd[ended]; done && done.end < call.start; done = byEnd[++ended]) {
      const seq = places.get(done);
      if (seq !== undefined && seq > floor.seq) floor = { seq, setBy: done.operation.id };
    }
    if (findings.full) return;
    const place = call.changes.length > 0 ? placeWrite : placeObservation;
    places.set(call, place(call, floor, findings, timeline));
  }
}

function placeWrite({ operation, changes }: Call, floor: Floor, findings: Findings): number | undefined {
  const firstSeq = changes[0]?.seq ?? 0;
  if (firstSeq > floor.seq) return changes.at(-1)?.seq;
  const earlier = `${floor.setBy} had reached seq ${floor.seq} before it was sent`;
  findings.add("write-out-of-order", `${operation.id} is at seq ${firstSeq}, but ${earlier}`);
  return undefined;
}

function placeObservation(call: Call, floor: Floor, findings: Findings, timeline: Timeline): number | undefined {
  const place = earliestMoment(call, floor.seq, timeline);
  if (place !== undefined) return place;
  const { id, request } = call.operation;
  const told = `${id} ${show(request)} was answered ${show(call.answer)}`;
  const past = earliestMoment(call, timeline.firstSeq, timeline);
  if (past === undefined) findings.add("wrong-answer", `${told}, which no state in the log explains`);
  else findings.add("stale-read", `${told}, as at seq ${past}, but ${floor.setBy} had reached seq ${floor.seq}`);
  return undefined;
}

/** The first moment, at `from` or later, whose state explains the answer of a call that changed nothing. */
export function earliestMoment({ operation, answer }: Call, from: number, timeline: Timeline): number | undefined {
  const expected = answer?.type === "read" ? { type: "read", items: answer.items } : answer;
  const explains = (seq: number): boolean => Bun.deepEquals(execute(operation, timeline.stateAt(seq)).answer, expected);
  if (answer?.type === "read" && answer.seq !== undefined) {
    return answer.seq >= from && timeline.isMoment(answer.seq) && explains(answer.seq) ? answer.seq : undefined;
  }
  const { request } = operation;
  const addresses =
    request.type === "redis" ? redisAddresses(request) : request.type === "read" ? request.keys : request.steps;
  let seq: number | undefined = from;
  while (seq !== undefined && !explains(seq)) seq = timeline.nextMoment(addresses, seq);
  return seq;
}
