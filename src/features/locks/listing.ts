/** Lists locks, in the order of their namespaces and keys. Each costs one look into the index, and the count of its line. */
import { mayRead, tenantOf } from "../../api/authorize.ts";
import type { Call, ReadOptions } from "../../api/call.ts";
import { jsonArray } from "../../api/results.ts";
import type { Merging } from "../../api/routing.ts";
import { readInSteps } from "../../api/turns.ts";
import { invalid } from "../../errors.ts";
import type { Address } from "../../fsm/changes.ts";
import { toJson } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { compareText, justAfter, tenantBounds, tenantOfRow } from "../../namespace/grammar.ts";
import type { Locks } from "./commands.ts";

interface Query extends ReadOptions {
  tenant?: string;
  start?: string;
  limit?: number;
}

export const BY_LOCK: Merging<Address> = {
  tenantOf: tenantOfRow,
  cursorOf: ({ namespace, key }) => JSON.stringify([namespace, key]),
  orderOf: JSON.parse,
};

export async function listLocks(query: Query, call: Call, locks: Locks): Promise<object> {
  const { limit = LIMITS.pageItems } = query;
  const tenant = tenantOf(call, query.tenant);
  const { first, end } = tenant === undefined ? { first: "", end: undefined } : tenantBounds(tenant);
  const start = addressOf(query.start);
  let from = compareText(start.namespace, first) < 0 ? { namespace: first, key: "" } : start;
  const texts: string[] = [];
  let bytes = 0;
  let nextKey: string | null = null;
  // Later turns only guess at the time, and by a guess a holder whose renewal is on its way might seem gone.
  let firstTime: number | undefined;
  await readInSteps(call, query, (time) => {
    firstTime ??= time;
    const lock = locks.next(from);
    if (!lock || (end !== undefined && compareText(lock.namespace, end) >= 0)) return true;
    const { namespace, key } = lock;
    const isShown = mayRead(call.credential, namespace);
    from = isShown ? { namespace, key: justAfter(key) } : { namespace: justAfter(namespace), key: "" };
    const state = isShown ? locks.describe(lock, firstTime) : undefined;
    if (!state?.holder) return false;
    const text = toJson({ namespace, key, holder: locks.withExpiry(state.holder), waiting: state.waiting });
    bytes += Buffer.byteLength(text);
    const isFull = texts.length >= limit || (bytes > LIMITS.pageBytes && texts.length > 0);
    if (isFull) nextKey = BY_LOCK.cursorOf(lock);
    else texts.push(text);
    return isFull;
  });
  return { items: jsonArray(texts), hasMore: nextKey !== null, nextKey };
}

function addressOf(cursor: string | undefined): Address {
  if (!cursor) return { namespace: "", key: "" };
  try {
    const [namespace, key] = JSON.parse(cursor);
    if (namespace.isWellFormed() && key.isWellFormed()) return { namespace, key };
  } catch {
    // Whatever is wrong with it, the remedy is the same.
  }
  throw invalid("start must be the nextKey of an earlier page of locks.");
}
