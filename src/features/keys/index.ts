/** Keys: reading, writing, listing and watching them. Other features take part in writes through `Keyspace.rules`. */
import type { Feature } from "../feature.ts";
import { Writes } from "./commands.ts";
import { Inventory } from "./inventory.ts";
import { Keyspace } from "./keyspace.ts";
import { batchOf } from "./operations/batch.ts";
import { configOperations } from "./operations/config.ts";
import { history as keyHistory } from "./operations/history.ts";
import { get, list, mget, namespaces, seq } from "./operations/reads.ts";
import { changes, subscribe, sync, unsubscribe } from "./operations/watching.ts";
import { assert, increment, patch, remove, retract, set } from "./operations/writes.ts";
import type { KeyParts } from "./parts.ts";

export const feature: Feature<KeyParts> = {
  build(engine) {
    const { store, history, calendar } = engine;
    const inventory = new Inventory(store);
    const keys = new Keyspace(engine, inventory.total);
    const writes = new Writes(keys, history, calendar);
    keys.rules.push(inventory.rule);
    return {
      parts: { keys, writes, inventory, history, calendar },
      families: [keys, writes, inventory],
      offers: { entries: keys, usage: () => inventory.usage },
    };
  },
  operations: [
    ...[get, list, mget, namespaces, seq, changes, keyHistory, subscribe, unsubscribe, sync],
    ...[set, remove, patch, increment, assert, retract],
    ...configOperations,
  ],
  batchOf,
};
