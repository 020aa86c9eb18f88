/**
 * SCAN's cursors. A scan goes through the keys in order, so it misses none that lasts, whatever is deleted. But a cursor
 * must be a number, and so it is a hash of the key to go on from.
 *
 * A node remembers the keys of the cursors that it gave lately. For any other, such as another node's, it looks for the
 * key with that hash among the namespace's keys and tombstones. A cursor is thus good anywhere until its key has been
 * gone for an hour.
 */
import { RedisError } from "../../api/resp/replies.ts";
import { hashText } from "../../storage/checksum.ts";
import { RecentRows } from "../../storage/recent-rows.ts";

const REMEMBERED_BYTES = 4 * 1024 * 1024;
const OVERHEAD_BYTES = 128;

/** From 1 to below 2^53, since clients round larger numbers. */
export function cursorAt(namespace: string, key: string): number {
  return Number(hashText(`${namespace}\0${key}`) >> 11n) || 1;
}

export function unknownCursor(): RedisError {
  return new RedisError(
    "ERR invalid cursor: it is from another namespace, or its key is long gone. Start again from 0.",
  );
}

export class RecentCursors {
  readonly #places = new RecentRows<{ namespace: string; key: string }>(
    REMEMBERED_BYTES,
    ({ namespace, key }) => namespace.length + key.length + OVERHEAD_BYTES,
  );

  remember(namespace: string, key: string): void {
    this.#places.set(`${cursorAt(namespace, key)}`, { namespace, key });
  }

  keyOf(namespace: string, cursor: number): string | undefined {
    const place = this.#places.get(`${cursor}`);
    return place?.namespace === namespace ? place.key : undefined;
  }
}
