/** Writes many keys quickly, in batches. */
import { NAMESPACE } from "../clients/client.ts";
import type { RpcClient } from "../clients/rpc-client.ts";
import type { Dataset } from "../dataset.ts";

export const BATCH_KEYS = 100;
const BATCHES_IN_FLIGHT = 8;

export interface KeyRange {
  from: number;
  /** Exclusive. */
  to: number;
  namespace?: string;
  expiresAt?: (position: number) => number;
}

export function writeBatch(client: RpcClient, dataset: Dataset, range: KeyRange): Promise<unknown> {
  const { from, to, namespace = NAMESPACE, expiresAt } = range;
  const operations = Array.from({ length: to - from }, (_, offset) => ({
    op: "set",
    namespace,
    key: dataset.key(from + offset),
    value: dataset.value(from + offset),
    expiresAt: expiresAt?.(from + offset),
  }));
  return client.call("kv/batch", { operations });
}

export async function bulkLoad(client: RpcClient, dataset: Dataset, range: KeyRange): Promise<void> {
  let next = range.from;
  const writeRest = async (): Promise<void> => {
    while (next < range.to) {
      const from = next;
      next = Math.min(from + BATCH_KEYS, range.to);
      await writeBatch(client, dataset, { ...range, from, to: next });
    }
  };
  await Promise.all(Array.from({ length: BATCHES_IN_FLIGHT }, writeRest));
}
