/** Every scenario, in the order in which they run. */
import { browsing } from "./browsing.ts";
import { EVENTUAL_SCENARIOS } from "./eventual.ts";
import { idleWatchers } from "./idle-watchers.ts";
import { largestBatches } from "./largest-batches.ts";
import { longList } from "./long-list.ts";
import { massExpiry } from "./mass-expiry.ts";
import { millionKeys } from "./million-keys.ts";
import { NOISY_NEIGHBOUR } from "./noisy-neighbour.ts";
import { ONE_NUISANCE } from "./one-nuisance.ts";
import { overload } from "./overload.ts";
import { scale } from "./scale.ts";
import type { Scenario } from "./scenario.ts";
import { SHARD_SCENARIOS } from "./shards.ts";
import { slowFlushes } from "./slow-flushes.ts";
import { upgrade } from "./upgrade.ts";

/** The two that share the large cluster come last, so that it takes no CPU from the others. It only ever grows. */
export const SCENARIOS: readonly Scenario[] = [
  idleWatchers,
  massExpiry,
  longList,
  largestBatches,
  slowFlushes,
  ...ONE_NUISANCE,
  ...NOISY_NEIGHBOUR,
  ...EVENTUAL_SCENARIOS,
  ...SHARD_SCENARIOS,
  overload,
  browsing,
  millionKeys,
  scale,
  upgrade,
];
