/** Writing more than one batch can hold. */
import { ConcordanceError } from "../client/errors.ts";
import { stringifyJson } from "../client/json-writer.ts";
import type { BatchOperation } from "../client/types.ts";
import { LIMITS } from "../limits.ts";
import { count } from "../plural.ts";
import type { Reporter } from "./job.ts";

/** Both limits leave room for `alwaysFailing`. */
const BATCH_OPERATIONS = LIMITS.batchOperations - 1;
const BATCH_BYTES = LIMITS.requestBytes - 16_384;
/** A node refuses an expiry that has passed, so a key that expires within this time is skipped. */
export const EXPIRY_MARGIN_MS = 1000;

const UTF8 = new TextEncoder();

/** How a kind refuses a batch for its size, and not for any one value. */
const TOO_MUCH_WORK = /more work than/;

/** The operations of one item stay together. An item takes at least `leastBytesOf` of its batch's room. */
export function inBatches<Item>(
  items: Item[],
  operationsOf: (item: Item) => BatchOperation[],
  leastBytesOf: (item: Item) => number = () => 0,
): Item[][] {
  const batches: Item[][] = [];
  let [bytesLeft, operationsLeft] = [0, 0];
  for (const item of items) {
    const operations = operationsOf(item);
    const bytes = Math.max(UTF8.encode(stringifyJson(operations)).length, leastBytesOf(item));
    if (bytes > bytesLeft || operations.length > operationsLeft) {
      batches.push([]);
      [bytesLeft, operationsLeft] = [BATCH_BYTES, BATCH_OPERATIONS];
    }
    batches.at(-1)?.push(item);
    bytesLeft -= bytes;
    operationsLeft -= operations.length;
  }
  return batches;
}

/** Put last in a batch, it has the cluster check the rest against its kinds and quotas, and then undo it. */
export function alwaysFailing({ namespace, key }: { namespace: string; key: string }): BatchOperation {
  return { op: "check", namespace, key, cas: Number.MAX_SAFE_INTEGER };
}

/** One batch can use up a tenant's write rate for longer than a call keeps trying. Returns whether that was the error. */
export async function waitedForQuota(output: Reporter, error: unknown): Promise<boolean> {
  const waitMs = error instanceof ConcordanceError && error.code === "overloaded" && error.details.retryAfterMs;
  if (typeof waitMs !== "number") return false;
  await output.during("Waiting for the tenant's write quota", new Promise((resolve) => setTimeout(resolve, waitMs)));
  return true;
}

/**
 * Tries a batch out, and gives it back in as many parts as it has to go in. A node also limits the stored values that a
 * batch replaces and the work of its kinds, and neither is known here.
 */
export async function rehearseInParts<Item>(
  batch: Item[],
  tryOut: (batch: Item[]) => Promise<void>,
): Promise<Item[][]> {
  try {
    await tryOut(batch);
    return [batch];
  } catch (error) {
    const isTooMuch =
      error instanceof ConcordanceError && (error.code === "too_large" || TOO_MUCH_WORK.test(error.message));
    if (!isTooMuch || batch.length === 1) throw error;
    const half = batch.length >> 1;
    return [
      ...(await rehearseInParts(batch.slice(0, half), tryOut)),
      ...(await rehearseInParts(batch.slice(half), tryOut)),
    ];
  }
}

/** Adds to a failure how far the command had come, and what to do `next`. A rehearsal is never in doubt. */
export function withProgress(
  { code, message, details }: ConcordanceError,
  { written, isRehearsal, next }: { written: number; isRehearsal: boolean; next: string },
): ConcordanceError {
  const isUnknown = code === "outcome_unknown";
  const inDoubt = isUnknown && !isRehearsal;
  const cause = isUnknown && isRehearsal ? "A trial run was not answered." : message;
  const state = progressText({ written, next }, inDoubt);
  return new ConcordanceError(isUnknown && isRehearsal ? "unavailable" : code, `${cause} ${state}`, {
    ...details,
    written,
  });
}

export function progressText({ written, next }: { written: number; next: string }, inDoubt = false): string {
  if (written === 0 && !inDoubt) return "Nothing was written.";
  return `Written before this: ${count(written, "key")}${inDoubt ? ", and perhaps one more batch" : ""}. ${next}`;
}
