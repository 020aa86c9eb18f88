/**
 * What consumer groups have copied past their tenant's `maxBytes`. A tenant that is full must be able to work through its
 * groups, since only that lets its streams shrink. The allowance is the tenant's, so more queues do not make it larger.
 */
import { type Cargo, cargo } from "../../fsm/cargo.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { Layout } from "../../storage/table-sql.ts";
import type { Catalog } from "../collections/catalog.ts";
import type { Queue } from "./queue.ts";

/** The sum of its queues' `overdraft`, unless that is 0. */
type Total = { tenant: string; bytes: number };

export class Overdrafts {
  readonly layout: Layout;
  readonly cargo: Cargo;
  readonly #totals: Table<Total>;
  readonly #catalog: Catalog<Queue>;

  constructor(store: KvStore, catalog: Catalog<Queue>) {
    this.#totals = new Table<Total>(store, {
      name: "queue_overdrafts",
      columns: { tenant: "tenant_id TEXT NOT NULL", bytes: "bytes INTEGER NOT NULL" },
      key: ["tenant"],
      keepsRecent: true,
      mayWait: () => true,
    });
    this.#catalog = catalog;
    this.layout = this.#totals.layout;
    this.cargo = cargo({ table: this.#totals, by: "tenant", order: ["tenant"] });
  }

  /** Whether its tenant is under its quota, with what this draft has added. */
  hasRoom(draft: Queue): boolean {
    const spare = this.#catalog.spareBytes(draft);
    return spare === Number.POSITIVE_INFINITY || spare > draft.bytes - (this.#catalog.find(draft)?.bytes ?? 0);
  }

  /** Whether it may take one more record even so. */
  hasCredit(draft: Queue): boolean {
    const total = this.#totals.find(extractTenantId(draft.namespace))?.bytes ?? 0;
    return total + draft.overdraft - (this.#catalog.find(draft)?.overdraft ?? 0) < LIMITS.overdraftBytes;
  }

  onChange(before: Queue | undefined, after: Queue | undefined): void {
    const change = (after?.overdraft ?? 0) - (before?.overdraft ?? 0);
    if (change === 0) return;
    const tenant = extractTenantId(((after ?? before) as Queue).namespace);
    const stored = this.#totals.find(tenant);
    const bytes = (stored?.bytes ?? 0) + change;
    if (stored && bytes === 0) this.#totals.delete(stored);
    else this.#totals.put(stored, { tenant, bytes });
  }
}
