/** Kinds: rules, such as a JSON Schema, for the keys that match a pattern. */
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { Kinds } from "./commands.ts";
import { type KindParts, operations } from "./operations.ts";

export const feature: Feature<KindParts> = {
  build({ store, dormancy }, use) {
    const { keys, inventory } = use(keysFeature);
    const kinds = new Kinds(store);
    keys.rules.push(kinds.rule);
    const isAway = (tenant: string): boolean => dormancy.tenants.has(tenant) && !dormancy.frozen.has(tenant);
    return { parts: { kinds, keys, inventory, isAway }, families: [kinds] };
  },
  operations,
};
