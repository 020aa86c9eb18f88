/** Locks and elections: fair, fenced, and made of keys that end with their leases. */
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { feature as leasesFeature } from "../leases/index.ts";
import { Locks } from "./commands.ts";
import { type LockParts, operations } from "./operations.ts";
import { LockWaiters } from "./waiters.ts";

export const feature: Feature<LockParts> = {
  build({ store, history }, use) {
    // Nothing of the leases is called directly, but without them no place would ever end.
    use(leasesFeature);
    const keyParts = use(keysFeature);
    const locks = new Locks(keyParts);
    const requireOrder = (namespace: string): void => keyParts.unordered?.requireOrder(namespace, "A lock");
    const waiters = new LockWaiters(locks, store);
    return {
      parts: { locks, waiters, history, requireOrder },
      families: [locks, waiters],
      onChanges: waiters.onChanges,
    };
  },
  operations,
};
