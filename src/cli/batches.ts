/** What commands share that write more than one batch can hold. */
import { type BatchOperation, ConcordanceError, stringifyJson } from "../client/index.ts";
import { LIMITS } from "../limits.ts";
import type { CliOutput } from "./output.ts";

/** Both limits leave room for `alwaysFailing`. */
const BATCH_OPERATIONS = LIMITS.batchOperations - 1;
const BATCH_BYTES = LIMITS.requestBytes - 16_384;
/** A node refuses an expiry that has passed, so a key that expires within this time is skipped. */
export const EXPIRY_MARGIN_MS = 1000;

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
    const bytes = Math.max(Buffer.byteLength(stringifyJson(operations)), leastBytesOf(item));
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
export async function waitedForQuota(output: CliOutput, error: unknown): Promise<boolean> {
  const waitMs = error instanceof ConcordanceError && error.code === "overloaded" && error.details.retryAfterMs;
  if (typeof waitMs !== "number") return false;
  await output.during("Waiting for the tenant's write quota", Bun.sleep(waitMs));
  return true;
}
