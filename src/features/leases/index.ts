/** Leases: deadlines that keys share, so that they end together unless the lease is renewed. */
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { feature as tenantsFeature } from "../tenants/index.ts";
import { Leases } from "./commands.ts";
import type { LeaseParts } from "./listing.ts";
import { operations } from "./operations.ts";

export const feature: Feature<LeaseParts> = {
  build(engine, use) {
    const { keys } = use(keysFeature);
    const { tenants, deletion } = use(tenantsFeature);
    const leases = new Leases(engine, keys, tenants);
    deletion.erasers.push(leases.erase);
    tenants.countLeases = leases.count;
    keys.rules.push(leases.rule);
    keys.lifetimes = leases.lifetimes;
    return { parts: { leases, keys }, families: [leases] };
  },
  operations,
};
