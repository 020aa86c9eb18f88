/** Reads a key, changes its value and writes it back, starting again if somebody else wrote in between. */
import { hasCode, noKey, orNull } from "./errors.ts";
import { backoffMs, pause, stopwatch } from "./timing.ts";
import type { Transport } from "./transport.ts";
import type { CallOptions, Entry, Typed } from "./types.ts";
import { checked, typedEntry } from "./values.ts";

export interface UpdateOptions<T> extends Omit<CallOptions, "requestId">, Typed<T> {
  actor?: string;
  /** In place of the key's own expiry or lease, which is otherwise kept. */
  ttlMs?: number;
}

/** Gives the new value. `value` is undefined if the key does not exist. It may be called several times. */
export type Updater<T> = (value: T | undefined, entry: Entry<T> | null) => T | Promise<T>;

export async function update<T>(
  transport: Transport,
  target: { namespace: string; key: string },
  updater: Updater<T>,
  options: UpdateOptions<T>,
): Promise<Entry<T>> {
  const { actor, ttlMs, ...call } = options;
  const elapsedMs = stopwatch();
  for (let round = 0; ; round++) {
    const stored = await orNull(transport.call("kv/get", target, call), noKey(target.key));
    const entry = stored && typedEntry(stored, call.schema);
    const value = checked(await updater(entry?.value, entry), call.schema);
    // The condition is on the seq, which never repeats. Versions start again some time after a key is deleted.
    const condition = stored && !stored.pending ? { ifSeq: stored.seq } : { cas: 0 };
    const life = ttlMs === undefined ? { lease: stored?.lease, expiresAt: stored?.expiresAt ?? undefined } : { ttlMs };
    try {
      return typedEntry(
        await transport.call("kv/set", { ...target, value, actor, ...condition, ...life }, call),
        call.schema,
      );
    } catch (error) {
      const outOfTime = elapsedMs() >= (call.timeoutMs ?? transport.settings.timeoutMs);
      if (outOfTime || !hasCode(error, "cas_conflict")) throw error;
    }
    await pause(backoffMs(round - 2), call.signal);
  }
}
