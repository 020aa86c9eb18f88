/** One key's changes, newest first. They are found along the key's chain, so other keys' changes cost nothing. */
import { z } from "zod";
import { reading } from "../../../api/authorize.ts";
import * as field from "../../../api/fields.ts";
import { operationsOver } from "../../../api/operation.ts";
import { jsonArray } from "../../../api/results.ts";
import { readInSteps } from "../../../api/turns.ts";
import type { Address, Change } from "../../../fsm/changes.ts";
import { LIMITS } from "../../../limits.ts";
import { extractTenantId } from "../../../namespace/grammar.ts";
import { changeMembers, previousMember } from "../../../watch/notifications.ts";
import type { KeyParts } from "../parts.ts";
import { freshnessFor, Reach } from "../reach.ts";
import { change } from "./results.ts";

const operation = operationsOver<KeyParts>();

/**
 * Looks at the latest seq below `before` that may be a change of the key, unless that is at or under `floor`. Changes
 * from before the upgrade from 1.0.0 are on no chain, so there each seq is a candidate.
 */
function lookBack(address: Address, before: number, floor: number, { keys, history }: KeyParts): Change | undefined {
  const chainFloor = Math.max(floor, history.pastFloor);
  const chained = history.chains.lastSeqBefore(address, before, keys.stored(address)?.seq, chainFloor);
  const seq = chained ?? Math.min(before - 1, history.pastFloor);
  return seq > floor ? history.change(seq) : undefined;
}

export const history = operation({
  name: "kv/history",
  summary: "Reads the changes of one key that are still kept, newest first, each with the entry that it replaced.",
  access: "read",
  routes: [{ method: "GET", path: "/history/{namespace}/{key}" }],
  params: z.strictObject({
    namespace: field.namespace,
    key: field.key,
    before: field.count.optional().describe("Only the changes below this seq, such as the last one's of a page."),
    limit: field.limit,
    ...field.readOptions,
  }),
  result: z.object({ changes: z.array(change), hasMore: z.boolean() }),
  touches: reading,
  async run(params, call, parts) {
    const { namespace, key, limit = LIMITS.pageItems } = params;
    const texts: string[] = [];
    let [before, bytes, hasMore] = [params.before ?? Number.MAX_SAFE_INTEGER, 0, false];
    await readInSteps(call, freshnessFor(params.before && params.before - 1, params, parts.history), () => {
      const { floor } = new Reach(parts.history, call, false, [extractTenantId(namespace)]);
      const found = lookBack(params, before, floor, parts);
      if (!found) return true;
      before = found.seq;
      if (found.namespace !== namespace || found.key !== key) return false;
      const text = `{${changeMembers(found)}${found.seq > parts.history.pastFloor ? previousMember(found) : ""}}`;
      bytes += Buffer.byteLength(text);
      hasMore = texts.length >= limit || (bytes > LIMITS.pageBytes && texts.length > 0);
      if (!hasMore) texts.push(text);
      return hasMore;
    });
    return { changes: jsonArray(texts), hasMore };
  },
});
