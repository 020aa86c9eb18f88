/** The table of operations. */
import type { Operation } from "../operation.ts";
import { clusterOperations } from "./cluster.ts";
import { configOperations } from "./config.ts";
import { coordinationOperations } from "./coordination.ts";
import { kindOperations } from "./kinds.ts";
import { get, list, mget, namespaces } from "./reads.ts";
import { tenantOperations } from "./tenants.ts";
import { changes, subscribe, unsubscribe } from "./watching.ts";
import { assert, batch, increment, patch, remove, retract, set } from "./writes.ts";

export const operations: readonly Operation[] = [
  ...[get, list, mget, namespaces, changes, subscribe, unsubscribe],
  ...[set, remove, batch, patch, increment, assert, retract],
  ...configOperations,
  ...coordinationOperations,
  ...kindOperations,
  ...tenantOperations,
  ...clusterOperations,
];
