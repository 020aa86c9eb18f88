/**
 * Gives out the ids that rows belong to in place of a name, such as a stream's, and remembers each one's tenant.
 *
 * An id moves with its tenant, so no two shards may give out the same. Each cluster but the first counts on from a place
 * of its own, taken from its random id, and a move checks for the rest.
 */
import { hashText } from "../storage/checksum.ts";
import type { KvStore } from "../storage/kv-store.ts";
import { Table } from "../storage/table.ts";
import type { Family } from "./command.ts";

type Owner = { id: number; tenant: string };

export class Owners implements Family {
  readonly tables: Family["tables"];
  readonly handlers = [];
  readonly #store: KvStore;
  readonly #rows: Table<Owner>;

  constructor(store: KvStore) {
    this.#store = store;
    this.#rows = new Table<Owner>(store, {
      name: "owners",
      columns: { id: "id INTEGER NOT NULL", tenant: "tenant_id TEXT NOT NULL" },
      key: ["id"],
      indexes: { tenant: "(tenant_id, id)" },
      keepsRecent: true,
    });
    this.tables = [this.#rows.layout];
  }

  /** False until the first id has been given out or has arrived. */
  get isUsed(): boolean {
    return this.#store.counters.ownerId !== undefined;
  }

  take(tenant: string): number {
    let id = (this.#store.counters.ownerId ?? 0) + 1;
    while (this.#rows.find(id)) id++;
    this.#store.counters.ownerId = id;
    this.#rows.insert({ id, tenant });
    return id;
  }

  /** For an id that has come from another shard. */
  adopt(id: number, tenant: string): void {
    this.#store.counters.ownerId ??= 0;
    if (!this.#rows.find(id)) this.#rows.insert({ id, tenant });
  }

  /** Call once the last row with that id has gone. */
  release(id: number): void {
    const row = this.#rows.find(id);
    if (row) this.#rows.delete(row);
  }

  tenantOf(id: number): string | undefined {
    return this.#rows.find(id)?.tenant;
  }

  /** The tenant's lowest id above `after`. */
  next(tenant: string, after: number): number | undefined {
    return this.#rows.first("tenant", "WHERE tenant_id = ? AND id > ? ORDER BY id LIMIT 1", [tenant, after])?.id;
  }

  countApart(clusterId: string): void {
    this.#store.counters.ownerId = Number(hashText(clusterId) >> 12n);
  }
}
