/** Steps for a key that several services vouch for, and that lives until the last of them retracts it. */
import { tooLarge } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Entry } from "./command.ts";
import type { History } from "./history.ts";
import type { Keyspace } from "./keyspace.ts";
import type { Writes } from "./writes.ts";

export function addSourceSteps(writes: Writes, keys: Keyspace, history: History): void {
  writes.steps.assert = (step, current, context) => {
    const { source = "", value = "null" } = step;
    const sources = sourcesOf(current);
    if (!sources.includes(source)) sources.push(source);
    if (sources.length > LIMITS.sourcesPerKey)
      throw tooLarge("This key's list of sources", LIMITS.sourcesPerKey, "sources");
    return writes.put(step, current, { value, sources: JSON.stringify(sources) }, context);
  };

  writes.steps.retract = (step, current, context) => {
    const sources = sourcesOf(current);
    const others = sources.filter((source) => source !== step.source);
    if (current && others.length < sources.length) {
      if (others.length === 0) return writes.delete(step, current, context);
      keys.setSources(current, JSON.stringify(others), context);
    }
    return { deleted: false, seq: history.seq };
  };
}

function sourcesOf(entry: Entry | undefined): string[] {
  return JSON.parse(entry?.sources ?? "[]");
}
