/** Steps that make a new value from the stored one: merge patch and increment. */
import { ApiError, tooLarge } from "../errors.ts";
import { mergePatch } from "../json/merge.ts";
import { LIMITS } from "../limits.ts";
import { spend } from "./command.ts";
import type { Writes } from "./writes.ts";

const INTEGER = /^-?\d+(\.0+)?$/;

export function addUpdateSteps(writes: Writes): void {
  writes.steps.patch = (step, current, context) => {
    const patch = step.value ?? "null";
    const merged = spend(context, "mergedBytes", patch.length + (current?.value.length ?? 0));
    if (merged > LIMITS.batchMergedBytes) throw tooLarge("The data that this batch merges", LIMITS.batchMergedBytes);
    const countMember = (): void => {
      if (spend(context, "patchMembers", 1) <= LIMITS.patchMembers) return;
      throw tooLarge("What this write patches", LIMITS.patchMembers, "members");
    };
    return writes.put(step, current, { value: mergePatch(current?.value, patch, countMember) }, context);
  };

  writes.steps.increment = (step, current, context) => {
    const stored = current?.value ?? "0";
    if (!INTEGER.test(stored))
      throw new ApiError("conflict", "The stored value is not an integer. Set it to one first.");
    const sum = Number(stored) + (step.by ?? 1);
    if (!Number.isSafeInteger(Number(stored)) || !Number.isSafeInteger(sum)) {
      throw new ApiError("conflict", `A counter must stay within the safe range of ±${Number.MAX_SAFE_INTEGER}.`);
    }
    return writes.put(step, current, { value: String(sum) }, context);
  };
}
