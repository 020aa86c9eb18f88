/** The values that a merge patch and an increment make from the stored one. */
import { ApiError, tooLarge } from "../../errors.ts";
import type { Context } from "../../fsm/command.ts";
import { tally } from "../../fsm/command.ts";
import { mergePatch } from "../../json/merge.ts";
import { LIMITS } from "../../limits.ts";
import { parseDecimal } from "../../schema/decimal.ts";
import { ANY_SPELLING_VERSION } from "../../versions.ts";

const PLAIN_INTEGER = /^-?\d+(\.0+)?$/;

export function patched(stored: string | undefined, patch: string, context: Context): string {
  const merged = tally(context, "mergedBytes", patch.length + (stored?.length ?? 0));
  if (merged > LIMITS.batchMergedBytes) throw tooLarge("The data that this batch merges", LIMITS.batchMergedBytes);
  const countMember = (): void => {
    if (tally(context, "patchMembers", 1) <= LIMITS.patchMembers) return;
    throw tooLarge("What this write patches", LIMITS.patchMembers, "members");
  };
  return mergePatch(stored, patch, countMember);
}

export function incremented(stored: string, by: number, { version }: Context): string {
  if (!(version >= ANY_SPELLING_VERSION ? isWhole(stored) : PLAIN_INTEGER.test(stored)))
    throw new ApiError("conflict", "The stored value is not an integer. Set it to one first.");
  const sum = Number(stored) + by;
  if (!Number.isSafeInteger(Number(stored)) || !Number.isSafeInteger(sum)) {
    throw new ApiError("conflict", `A counter must stay within the safe range of ±${Number.MAX_SAFE_INTEGER}.`);
  }
  return String(sum);
}

/** By its digits, since a double would round a small fraction away. */
function isWhole(json: string): boolean {
  return /^-?\d/.test(json) && parseDecimal(json, { steps: Number.POSITIVE_INFINITY }).exponent >= 0;
}
