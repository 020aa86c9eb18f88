/** Follows who leads an election. */
import { hasCode, isTransient } from "./errors.ts";
import type { Holder, LockQueue } from "./lock-queue.ts";
import { backoffMs, pause } from "./timing.ts";
import type { Typed } from "./types.ts";

/** Gives the leader now and whenever it has changed. A slow reader gets the latest, not each one in between. */
export async function* followLeader<T>(
  queue: LockQueue,
  options: Typed<T> & { signal?: AbortSignal },
): AsyncGenerator<Holder<T> | null, void> {
  let known: number | null | undefined;
  while (!queue.transport.closed) {
    try {
      const { holder, seq } = await queue.holder(options);
      const token = holder?.token ?? null;
      if (token !== known) {
        known = token;
        yield holder;
      }
      for await (const change of queue.watch(seq, options.signal)) {
        // A newcomer to the queue changes nothing while somebody leads.
        if (change.op !== "set" || holder === null) break;
      }
    } catch (error) {
      if (queue.transport.closed) return;
      if (known === undefined || !(isTransient(error) || hasCode(error, "history_gone"))) throw error;
      await pause(backoffMs(4), options.signal);
    }
  }
}
