/** Kinds: rules, such as a JSON Schema, for the keys that match a pattern. */
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { Kinds } from "./commands.ts";
import { type KindParts, operations } from "./operations.ts";

export const feature: Feature<KindParts> = {
  build({ store }, use) {
    const { keys, inventory } = use(keysFeature);
    const kinds = new Kinds(store);
    keys.rules.push(kinds.rule);
    return { parts: { kinds, keys, inventory }, families: [kinds] };
  },
  operations,
};
