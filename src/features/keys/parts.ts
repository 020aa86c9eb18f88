/** What the operations on keys, and the features that build on them, are given. */

import type { Calendar } from "../../fsm/calendar.ts";
import type { History } from "../../fsm/history/history.ts";
import type { Writes } from "./commands.ts";
import type { Inventory } from "./inventory.ts";
import type { Keyspace } from "./keyspace.ts";
import type { Unordered } from "./unordered.ts";

export interface KeyParts {
  keys: Keyspace;
  writes: Writes;
  inventory: Inventory;
  history: History;
  calendar: Calendar;
  /** The feature that has eventual namespaces sets it. */
  unordered?: Unordered;
}
