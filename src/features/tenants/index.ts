/** Tenants: their tokens, their usage, and quotas on it. */

import type { NodeQuotas } from "../../api/node-call.ts";
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { Tenants } from "./commands.ts";
import { TenantDeletion } from "./deletion.ts";
import { ON_HOME } from "./listing.ts";
import { operations, type TenantParts } from "./operations.ts";
import { Tokens } from "./tokens.ts";

export const feature: Feature<TenantParts> = {
  build(engine, use) {
    const { store, history, requests } = engine;
    const tenants = new Tenants(store);
    const tokens = new Tokens(engine);
    const deletion = new TenantDeletion(tokens.erase, (id) => {
      tenants.liftQuotas(id);
      requests.clearAllowance(id);
      history.seal(id);
    });
    const { keys } = use(keysFeature);
    keys.rules.push(tenants.rule);
    deletion.erasers.push((tenant, most, context) => keys.erase(tenant, most, context));
    const quotas: NodeQuotas = {
      requireSubscription: (tenant, held) => tenants.requireRoom(tenant, "maxSubscriptions", () => held),
      requireConnection: (tenant, held) => tenants.requireRoom(tenant, "maxConnections", () => held),
    };
    const { near } = tenants.gauges;
    const nearQuota = (): Record<string, number> => ({ maxKeys: near.maxKeys.size, maxBytes: near.maxBytes.size });
    return {
      parts: { tenants, tokens, deletion, whereabouts: ON_HOME },
      families: [tenants, tokens, deletion],
      offers: { tokens, rates: tenants.rates, quotas, nearQuota },
    };
  },
  operations,
};
