/**
 * WATCH. Nothing is stored for it: the connection keeps what it found, and EXEC carries that into the log, where it is
 * compared with the key. So a watch outlasts any change of leader.
 *
 * Every change gives a key or its tombstone a higher seq. A key that was made and deleted meanwhile therefore shows by its
 * tombstone, and where that may have been cleared away, the key counts as changed.
 */
import { TOO_SOON, type Watch } from "../../api/resp/service.ts";
import type { Address } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import type { KeyParts } from "../keys/parts.ts";
import type { StoreParts } from "./database.ts";

export function watch(
  { keys, history }: KeyParts,
  { namespace, key }: Address,
  time: number,
  now: number,
): Watch | typeof TOO_SOON {
  const entry = keys.stored({ namespace, key });
  if (entry && keys.isLive(entry, time) && !keys.isLive(entry, now)) return TOO_SOON;
  const state = entry ? (keys.isLive(entry, time) ? "live" : entry.version) : "missing";
  return { namespace, key, seq: history.seq, time, state };
}

/** `live` is whether the key is there now. */
export function isUnchanged({ keys, history }: StoreParts, watch: Watch, live: boolean, time: number): boolean {
  if (live !== (watch.state === "live")) return false;
  const entry = keys.stored(watch);
  if (entry) return entry.seq <= watch.seq;
  const tombstone = keys.tombstone(watch);
  // Removing what had already expired when it was watched is no change.
  if (tombstone) return tombstone.seq <= watch.seq || tombstone.version - 1 === watch.state;
  const wasErased = history.floorOf(extractTenantId(watch.namespace)) > Math.max(watch.seq, history.floor);
  return time - watch.time < LIMITS.tombstoneMs && !wasErased;
}
