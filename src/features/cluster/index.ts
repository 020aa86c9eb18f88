/** The cluster as operators see it: health, status, metrics, membership, verification and backups. */
import type { Feature } from "../feature.ts";
import { note } from "./once.ts";
import { operations } from "./operations.ts";

export const feature: Feature<undefined> = {
  // The membership is Raft's own, so this feature has no tables.
  build: () => ({ parts: undefined, families: [{ handlers: [note] }] }),
  nodeOperations: operations,
};
