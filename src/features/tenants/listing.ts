/** Shows tenants: their quotas, what they store, and on request their use of the other quotas. */
import type { Call } from "../../api/call.ts";
import { toPage } from "../../api/results.ts";
import { LOCAL, readInSteps } from "../../api/turns.ts";
import { LIMITS } from "../../limits.ts";
import { justAfter } from "../../namespace/grammar.ts";
import type { Tenant, Tenants } from "./commands.ts";

/** Counting takes time, and so stops here. */
const COUNTED_LEASES = 100_000;
const TENANTS_PER_STEP = 100;

interface Query {
  start?: string;
  limit?: number;
  details?: boolean;
  nearQuota?: boolean;
}

/** Says which shard a tenant is on. The feature that moves tenants has its own. */
export interface Whereabouts {
  of(id: string): object | Promise<object>;
  /** For a tenant that is listed here. */
  here(id: string): object;
}

export const ON_HOME: Whereabouts = { of: () => ({ shard: "home" }), here: () => ({ shard: "home" }) };

export function present({ usage, ...quotas }: Tenant): Tenant {
  const { maxLeases = null, maxSubscriptions = null, maxConnections = null } = quotas;
  return { ...quotas, maxLeases, maxSubscriptions, maxConnections, usage };
}

export async function listTenants(query: Query, call: Call, tenants: Tenants, where: Whereabouts): Promise<object> {
  const { limit = LIMITS.pageItems } = query;
  const found: Tenant[] = [];
  let from = query.start ?? "";
  await readInSteps(call, {}, () => {
    const some = tenants.list(from, TENANTS_PER_STEP);
    const shown = some.filter(({ id }) => !query.nearQuota || tenants.gauges.isNear(id));
    found.push(...shown.map((tenant) => ({ ...present(tenant), ...where.here(tenant.id) })));
    from = justAfter(some.at(-1)?.id ?? "");
    return some.length < TENANTS_PER_STEP || found.length > limit;
  });
  if (query.details) await addLoads(found.slice(0, limit), call, tenants);
  return toPage(found, limit, (row) => row.id);
}

/** It reads locally, because the time of the state stands still while nothing is written, and a rate would with it. */
export async function addLoads(shown: Tenant[], call: Call, tenants: Tenants): Promise<void> {
  const left = shown.values();
  await readInSteps(call, LOCAL, (time) => {
    const tenant = left.next().value;
    if (!tenant) return true;
    const { id, maxWritesPerSecond } = tenant;
    const writesPerSecond = maxWritesPerSecond && Math.round(10 * tenants.gauges.writesPerSecond(id, time)) / 10;
    const load = { writesPerSecond, leases: tenants.countLeases(id, COUNTED_LEASES), ...call.heldBy(id) };
    Object.assign(tenant, { load });
    return false;
  });
}
