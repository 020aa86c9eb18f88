/** Decides whether streams and queues kept their promises. It is pure, and trusts none of the store's counters. */
import { Findings, show } from "../findings.ts";
import { toChange } from "../model.ts";
import type { Change, Violation } from "../types.ts";
import { covers } from "../views.ts";
import { fold, mayHaveApplied, stepsOf } from "./calls.ts";
import { QueueCheck } from "./queues.ts";
import { StreamCheck } from "./streams.ts";
import { type Folded, type Holdings, type Plan, STREAMS, type TrafficHistory } from "./types.ts";

/** Each node's holdings are checked by themselves, against all of the calls. */
export function checkTraffic({ plan, calls, startSeq, log, holdings }: TrafficHistory): Violation[] {
  const findings = new Findings();
  const folded = calls.map((call) => fold(call, findings));
  const batches = folded.filter(({ params }) => params.operations?.some(({ op }) => op === "ack"));
  const tenant = plan.namespace.split("/")[0];
  const checked: Holdings[] = [];
  for (const held of holdings) {
    if (checked.some((other) => Bun.deepEquals({ ...other, node: held.node }, held))) continue;
    checked.push(held);
    const changes = log.filter((change) => change.seq > startSeq && change.seq <= held.seq && covers(tenant, change));
    const increments = changes.filter(({ namespace }) => namespace === plan.counter.namespace);
    const actors = new Set(increments.map(({ actor }) => actor));
    const steps = folded.flatMap((call) => (batches.includes(call) ? stepsOf(call, actors.has(call.id)) : call));
    const known = findings.violations.length;
    checkCollections(plan, steps, held, findings);
    checkBatches(batches, increments, held, findings);
    checkCapture(changes, startSeq, held, findings);
    for (const violation of findings.violations.slice(known)) violation.message += ` (as ${held.node} ends)`;
  }
  return findings.violations;
}

function checkCollections(plan: Plan, calls: Folded[], { streams, queues }: Holdings, findings: Findings): void {
  const byName = Map.groupBy(calls, ({ params }) => params.name);
  const { maxRecords, ...otherBounds } = plan.retention;
  const [events] = STREAMS.map((name) => {
    const stream = new StreamCheck(name, byName.get(name) ?? [], streams[name], findings);
    stream.checkReading();
    if (name !== "changes") stream.checkAppends();
    if (name === "done" || name === "changes") stream.checkKept();
    else if (Object.keys(otherBounds).length === 0) stream.checkKept(maxRecords);
    return stream;
  });
  const queue = (name: keyof typeof queues): QueueCheck =>
    new QueueCheck(name, byName.get(name) ?? [], queues[name], plan.maxAttempts, findings);
  const answered = byName.get("events")?.map(({ result }) => result?.last ?? 0) ?? [];
  queue("jobs").checkSent();
  queue("group").checkGroup(events as StreamCheck, streams.events.counts.lastOffset, Math.max(0, ...answered));
}

/** A batch that acknowledges a message also increments the counter, appends to `done` and records a point: all, once. */
function checkBatches(batches: Folded[], increments: Change[], held: Holdings, findings: Findings): void {
  const byActor = Map.groupBy(increments, ({ actor }) => actor);
  for (const batch of batches) {
    const [count, { id }] = [byActor.get(batch.id)?.length ?? 0, batch];
    if (count > 1) findings.add("applied-twice", `${id} incremented the counter ${count} times`);
    if (count > 0 && !mayHaveApplied(batch)) findings.add("refused-write-applied", `${id} incremented the counter`);
    if (count === 0 && batch.result) findings.add("lost-write", `${id} was acknowledged, but incremented nothing`);
  }
  const effects = {
    counter: held.counter,
    points: held.points,
    done: held.streams.done.records.map(({ value }) => value),
  };
  const due = { counter: increments.length, points: increments.length, done: increments.map(({ actor }) => actor) };
  if (!Bun.deepEquals(effects, due))
    findings.add("wrong-effect", `The batches left ${show(effects)}, not ${show(due)}`);
}

function checkCapture(changes: Change[], startSeq: number, { streams }: Holdings, findings: Findings): void {
  const captured = streams.changes.records
    .map(({ key, value }) => ({ key, change: toChange(value as Change) }))
    .filter(({ change }) => change.seq > startSeq);
  const due = changes.map((change) => ({ key: change.key, change: toChange(change) }));
  const at = [...due, undefined].findIndex((record, position) => !Bun.deepEquals(record, captured[position]));
  if (at >= 0) findings.add("broken-capture", `The capture has ${show(captured[at])} where ${show(due[at])} is due`);
}
