/** Folds each call's attempts into what its client may conclude, and takes batches apart into their steps. */
import { isRefusal, isUnknown } from "../calls.ts";
import { type Findings, show } from "../findings.ts";
import type { Call, Folded } from "./types.ts";

const NEVER = Number.POSITIVE_INFINITY;
const METHODS: Readonly<Record<string, string>> = { ack: "queue/ack", append: "stream/append" };

export function fold({ attempts, ...call }: Call, findings: Findings): Folded {
  const folded: Folded = { ...call, start: NEVER, end: NEVER, wasLost: false };
  let first: unknown;
  for (const { start, end, reply } of attempts.filter(({ reply }) => !isRefusal(reply))) {
    folded.start = Math.min(folded.start, start);
    if (isUnknown(reply)) folded.wasLost = true;
    else if (first === undefined) {
      first = "failure" in reply ? reply.failure.code : reply;
      Object.assign(folded, reply, { end });
    } else if (!Bun.deepEquals(first, "failure" in reply ? reply.failure.code : reply)) {
      findings.add("retry-answered-differently", `${call.id} was answered ${show(first)} and then ${show(reply)}`);
    }
  }
  return folded;
}

/** Whether it was answered with a result, or may have applied without an answer. */
export function mayHaveApplied({ start, failure }: Folded): boolean {
  return Number.isFinite(start) && !failure;
}

/** A batch's steps, as calls of their own. One whose key was changed is known to have applied, answered or not. */
export function stepsOf(batch: Folded, hasChangedKey: boolean): Folded[] {
  if (!mayHaveApplied(batch) || !(batch.result || hasChangedKey)) return [];
  return (batch.params.operations ?? []).flatMap((params, at) => {
    const method = METHODS[params.op];
    // Whatever its answer says, a batch that has applied has used its receipt.
    const result = params.op === "ack" ? { stale: [] } : batch.result?.results[at];
    return method ? [{ ...batch, method, params, result } as Folded] : [];
  });
}

/** Two of the calls, if one was answered before the other began and yet has the higher number. */
export function findInversion(calls: Folded[], numberOf: (call: Folded) => number): [Folded, Folded] | undefined {
  let latest: Folded | undefined;
  for (const call of calls.toSorted((left, right) => numberOf(left) - numberOf(right))) {
    if (latest && call.end < latest.start) return [call, latest];
    if (!latest || call.start > latest.start) latest = call;
  }
  return undefined;
}
