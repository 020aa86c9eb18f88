/** The server's features without a server: their operations, and a state machine with all their parts side by side. */

import type { EventualParts } from "../../src/features/eventual/operations.ts";
import type { Feature } from "../../src/features/feature.ts";
import { FeatureSet, operationsOf } from "../../src/features/feature-set.ts";
import type { KeyParts } from "../../src/features/keys/parts.ts";
import type { QueueParts } from "../../src/features/queues/parts.ts";
import type { SeriesParts } from "../../src/features/series/operations.ts";
import type { StreamParts } from "../../src/features/streams/parts.ts";
import type { Tenants } from "../../src/features/tenants/commands.ts";
import type { Calendar } from "../../src/fsm/calendar.ts";
import { Fsm } from "../../src/fsm/fsm.ts";
import { loadFeatures } from "../../src/main.ts";
import type { KvStore } from "../../src/storage/kv-store.ts";

export const FEATURES: Feature[] = await loadFeatures();
export const operations = operationsOf(FEATURES);

/** Names only what the simulator uses. The other features' parts are there too. */
export type State = KeyParts &
  StreamParts &
  QueueParts &
  EventualParts &
  SeriesParts & { keyParts: KeyParts; fsm: Fsm; calendar: Calendar; tenants: Tenants };

export function stateOf(fsm: Fsm, features: FeatureSet): State {
  const parts = FEATURES.map((feature) => features.partsOf(feature));
  return Object.assign({ fsm, calendar: fsm.calendar, keyParts: parts[0] }, ...parts);
}

export function createState(store: KvStore, historySize: number): State {
  const fsm = new Fsm(store, historySize);
  return stateOf(fsm, new FeatureSet(FEATURES, fsm));
}
