/**
 * Follows a stream by long polls.
 *
 * Each record must come once and in order, or there must be an error. Every read names the last offset that was handed
 * over, all nodes number records alike, and a node refuses an offset that it cannot go on from. The next page is asked for
 * only when the last has been used up, so a slow reader holds one page and no more.
 */
import { hasCode, isTransient } from "./errors.ts";
import { notify } from "./subscription.ts";
import { backoffMs, pause } from "./timing.ts";
import type { Transport } from "./transport.ts";
import type { NamedOptions, RecordPage, StreamRecord, Typed } from "./types.ts";
import { typedItem } from "./values.ts";

/** This also bounds how long a node that has fallen silent goes unnoticed. */
const WAIT_MS = 10_000;

export type FollowStreamOptions<T = unknown> = NamedOptions<"stream/read", "wait"> &
  Typed<T> & {
    /** Told when the cluster first answers, when no node has for `timeoutMs`, and when one does again. */
    onConnection?: (connected: boolean) => void;
  };

type Read = (options: NamedOptions<"stream/read">) => Promise<RecordPage>;

export async function* followStream<T>(
  transport: Transport,
  read: Read,
  { onConnection, schema, ...options }: FollowStreamOptions<T>,
): AsyncGenerator<StreamRecord<T>, void> {
  const lifetime = transport.lifetime(options.signal);
  const { signal } = lifetime;
  let { after, since } = options;
  const earliest = typeof since === "string" ? Date.parse(since) : (since ?? 0);
  let [hasRun, hasExisted, isIdle, failures] = [false, false, false, 0];
  const answered = (): void => {
    if (!hasRun || failures > 0) notify(onConnection, true);
    [hasRun, failures] = [true, 0];
  };
  try {
    while (!signal.aborted) {
      let page: RecordPage | undefined;
      try {
        // A read that waits takes a missing stream for an empty one. One that does not comes first, to notice a deletion.
        // The first that waits only learns where the stream will begin, since one without an offset cannot tell a gap.
        const wait = !isIdle ? undefined : after === undefined ? 1 : WAIT_MS;
        page = await read({ ...options, after, since, signal, wait });
      } catch (error) {
        if (signal.aborted) break;
        // Only the first read has a deadline, so that a wrong URL is an error and an outage is not.
        if (hasRun && (isTransient(error) || hasCode(error, "quota_exceeded"))) {
          if (failures++ === 0) notify(onConnection, false);
          await pause(backoffMs(failures), signal);
          continue;
        }
        if (hasExisted || isIdle || !hasCode(error, "not_found") || error.details.noRoute) throw error;
      }
      answered();
      const records = page?.records ?? [];
      hasExisted ||= page !== undefined && (!isIdle || records.length > 0);
      isIdle = !isIdle && records.length === 0;
      if (page) [after, since] = [page.lastOffset, undefined];
      for (const record of records)
        if (!signal.aborted && !(record.timestamp < earliest)) yield typedItem(record, schema);
    }
    options.signal?.throwIfAborted();
  } finally {
    lifetime.end();
  }
}
