/** Translates between a history's operations and the API's methods, results and errors, whatever carries them. */
import { toEntry } from "./model.ts";
import type { Entry, Operation, Outcome, Request, Step, StepResult } from "./types.ts";

export interface ApiCall {
  method: "kv/get" | "kv/mget" | "kv/set" | "kv/delete" | "kv/batch";
  params: Record<string, unknown>;
}

/** The `error` of a REST reply, or the `error.data` of a JSON-RPC one. */
export interface ApiFailure {
  code: string;
  message?: string;
  index?: number;
  currentVersion?: number;
  lastOffset?: number;
  oldestOffset?: number;
}

/** `lost` says why no answer came. */
export type Reply = { result: unknown } | { failure: ApiFailure } | { lost: string };

const NOT_APPLIED: readonly string[] = ["not_leader", "unavailable", "overloaded"];

/** Whether the call has certainly not applied, for a reason that says nothing about the state. */
export function isRefusal(reply: Reply): boolean {
  return "failure" in reply && NOT_APPLIED.includes(reply.failure.code);
}

/** Whether the call may apply at any later time, or never. */
export function isUnknown(reply: Reply): boolean {
  return "lost" in reply || ("failure" in reply && reply.failure.code === "outcome_unknown");
}

/** The step of a write that needs no batch. */
function loneStep(steps: Step[]): (Step & { op: "set" | "delete" }) | undefined {
  const [step] = steps;
  return step && steps.length === 1 && step.op !== "check" ? step : undefined;
}

export function toApiCall({ id, request }: Operation): ApiCall {
  if (request.type === "read") {
    const { keys } = request;
    return keys.length === 1 ? { method: "kv/get", params: { ...keys[0] } } : { method: "kv/mget", params: { keys } };
  }
  const signature = { actor: id, requestId: id };
  const step = loneStep(request.steps);
  if (!step) return { method: "kv/batch", params: { operations: request.steps, ...signature } };
  const { op, ...fields } = step;
  return { method: `kv/${op}`, params: { ...fields, ...signature } };
}

/** The outcome of a call that succeeded with `result`. */
export function outcomeOfResult(request: Request, result: unknown): Outcome {
  if (request.type === "write") {
    const results = loneStep(request.steps) ? [result] : (result as { results: unknown[] }).results;
    return { type: "written", results: (results as StepResult[]).map(toStepResult) };
  }
  if (request.keys.length === 1) return { type: "read", items: [toEntry(result as Entry)] };
  const { items, seq } = result as { items: (Entry | null)[]; seq: number };
  return { type: "read", items: items.map((item) => item && toEntry(item)), seq };
}

/** The outcome of a call that failed. Throws on an error that no fault excuses. */
export function outcomeOfFailure(request: Request, failure: ApiFailure): Outcome {
  const { code, index = 0, currentVersion } = failure;
  if (isRefusal({ failure })) return { type: "refused", reason: code };
  if (isUnknown({ failure })) return { type: "unknown", reason: code };
  if (code === "cas_conflict" && currentVersion !== undefined) return { type: "conflict", index, currentVersion };
  if (code === "not_found" && request.type === "read") return { type: "read", items: [null] };
  throw new Error(`${JSON.stringify(request)} was answered ${JSON.stringify(failure)}`);
}

function toStepResult(result: StepResult): StepResult {
  if ("deleted" in result) return { deleted: result.deleted };
  return "ok" in result ? { ok: result.ok } : { version: result.version, seq: result.seq };
}
