/** Lists leases. It passes over other users' in turns until its page is full, so that no cursor names one of theirs. */
import { mayRead, tenantOf } from "../../api/authorize.ts";
import type { Call, ReadOptions } from "../../api/call.ts";
import { tokenOf } from "../../api/credentials.ts";
import { toPage } from "../../api/results.ts";
import { readInSteps } from "../../api/turns.ts";
import type { Address } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import type { Keyspace } from "../keys/keyspace.ts";
import type { Lease, Leases } from "./commands.ts";

export const DETAILED_LEASES = 100;
const FIRST_KEYS = 3;
const LEASES_PER_STEP = 100;

export interface LeaseParts {
  leases: Leases;
  keys: Pick<Keyspace, "attachedTo">;
}

interface Query extends ReadOptions {
  tenant?: string;
  start?: string;
  limit?: number;
  details?: boolean;
}

export function readable(attached: Address[], { credential }: Call): Address[] {
  return attached.filter(({ namespace }) => mayRead(credential, namespace));
}

export async function listLeases(query: Query, call: Call, { leases, keys }: LeaseParts): Promise<object> {
  const limit = Math.min(query.limit ?? LIMITS.pageItems, query.details ? DETAILED_LEASES : Infinity);
  const [tenant, caller] = [tenantOf(call, query.tenant), tokenOf(call.credential)];
  const found: Lease[] = [];
  let from: string | null = query.start ?? "";
  let firstTime: number | undefined;
  await readInSteps(call, query, (time) => {
    firstTime ??= time;
    const { items, nextKey } = leases.list(tenant, from ?? "", query.details ? 1 : LEASES_PER_STEP, firstTime, caller);
    for (const lease of items) {
      // Only a user may be unable to read some of a lease's keys.
      const attached = query.details && keys.attachedTo(lease.id, caller?.user ? undefined : FIRST_KEYS);
      const details = attached && {
        user: leases.userOf(lease.id),
        firstKeys: readable(attached, call).slice(0, FIRST_KEYS),
      };
      found.push({ ...lease, ...details });
    }
    from = nextKey;
    return from === null || found.length > limit;
  });
  return toPage(found, limit, ({ id }) => id);
}
