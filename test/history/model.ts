/** The sequential specification: what a request answers and changes when it runs alone on a given state. */
import { executeRedis } from "./redis-model.ts";
import type { Address, AnyOperation, Change, Entry, Execution, State, Step, StepResult } from "./types.ts";

/** No name holds a control character, so the two parts cannot run together. */
export function slotOf({ namespace, key }: Address): string {
  return `${namespace}\n${key}`;
}

export function toEntry({ namespace, key, value, version, seq }: Entry): Entry {
  return { namespace, key, value, version, seq };
}

export function toChange(change: Change): Change {
  return { ...toEntry(change), op: change.op, actor: change.actor };
}

export function execute({ id, request }: Pick<AnyOperation, "id" | "request">, state: State): Execution {
  if (request.type === "redis") return executeRedis(id, request, state);
  if (request.type === "write") return write(id, request.steps, state);
  const items = request.keys.map((address) => {
    const latest = state.latest(address);
    return latest?.op === "set" ? toEntry(latest) : null;
  });
  return { answer: { type: "read", items }, changes: [] };
}

function write(actor: string, steps: Step[], state: State): Execution {
  const changes: Change[] = [];
  const results: StepResult[] = [];
  for (const [index, step] of steps.entries()) {
    const { namespace, key } = step;
    const latest = changes.findLast((made) => made.namespace === namespace && made.key === key) ?? state.latest(step);
    const currentVersion = latest?.op === "set" ? latest.version : 0;
    if (step.cas !== undefined && step.cas !== currentVersion) {
      return { answer: { type: "conflict", index, currentVersion }, changes: [] };
    }
    const next = { version: (latest?.version ?? 0) + 1, seq: state.seq + changes.length + 1 };
    if (step.op === "set") {
      changes.push({ namespace, key, value: step.value, ...next, op: "set", actor });
      results.push(next);
    } else if (step.op === "delete") {
      if (currentVersion > 0) changes.push({ namespace, key, value: null, ...next, op: "delete", actor });
      results.push({ deleted: currentVersion > 0 });
    } else {
      results.push({ ok: true });
    }
  }
  return { answer: { type: "written", results }, changes };
}
