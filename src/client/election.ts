/** Follows who leads an election. */
import { hasCode, isTransient } from "./errors.ts";
import { stringifyJson } from "./json-writer.ts";
import { type Holder, type LockQueue, typedHolder } from "./lock-queue.ts";
import { backoffMs, pause } from "./timing.ts";
import type { Typed } from "./types.ts";

/** Gives the leader now and whenever it or its value has changed. A slow reader gets the latest, not each one in between. */
export async function* followLeader<T>(
  queue: LockQueue,
  options: Typed<T> & { signal?: AbortSignal },
): AsyncGenerator<Holder<T> | null, void> {
  let known: string | undefined;
  while (!queue.transport.closed) {
    try {
      using watch = queue.watch(queue.prefix, undefined, options.signal);
      await watch.ready;
      const changes = watch[Symbol.asyncIterator]();
      while (!queue.transport.closed) {
        const holder = await queue.holder(options);
        const described = stringifyJson(holder);
        if (described !== known) {
          known = described;
          yield typedHolder(holder, options);
        }
        // While there is a leader, only a change to its own keys matters.
        const own = queue.prefix + (holder?.lease ?? "");
        let next = await changes.next();
        while (!next.done && !next.value.key.startsWith(own)) next = await changes.next();
        if (next.done) return;
      }
    } catch (error) {
      if (queue.transport.closed) return;
      if (known === undefined || !(isTransient(error) || hasCode(error, "history_gone"))) throw error;
      await pause(backoffMs(4), options.signal);
    }
  }
}
