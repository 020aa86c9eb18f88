/** The scenarios of streams, queues and series, in the order in which they run. */
import type { Scenario } from "../scenarios/scenario.ts";
import { BESIDE_JETSTREAM } from "./beside-jetstream.ts";
import { deepQueues } from "./deep-queues.ts";
import { largestCalls } from "./largest-calls.ts";
import { averages, recording } from "./points.ts";
import { storedMemory } from "./stored-memory.ts";
import { queueHolds, seriesHolds, streamHolds } from "./upkeep-holds.ts";

export const COLLECTION_SCENARIOS: readonly Scenario[] = [
  ...BESIDE_JETSTREAM,
  deepQueues,
  recording,
  averages,
  storedMemory,
  streamHolds,
  queueHolds,
  seriesHolds,
  largestCalls,
];
