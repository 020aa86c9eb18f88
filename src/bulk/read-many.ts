/** Reads any number of keys, as many at a time as one answer holds. */
import { ConcordanceError } from "../client/errors.ts";
import type { Entry, Schema } from "../client/types.ts";
import { LIMITS } from "../limits.ts";
import type { Keys } from "./job.ts";

/** Gives the entries in the order of the keys. */
export async function* readMany<T = unknown>(
  client: Keys,
  keys: { namespace: string; key: string }[],
  options: { at?: number; schema?: Schema<T> } = {},
): AsyncGenerator<Entry<T> | null> {
  let size: number = LIMITS.mgetKeys;
  for (let done = 0; done < keys.length; ) {
    const some = keys.slice(done, done + size).map(({ namespace, key }) => ({ namespace, key }));
    try {
      const { items } = await client.mget(some, options);
      done += items.length;
      yield* items;
    } catch (error) {
      // The stored values were too large for one answer, which cannot be known in advance. Ask for fewer at a time.
      if (!(error instanceof ConcordanceError && error.code === "too_large" && size > 1)) throw error;
      size = Math.ceil(size / 4);
    }
  }
}
