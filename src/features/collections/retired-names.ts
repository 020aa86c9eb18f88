/**
 * The last offset or id of each deleted collection, so that one of the same name goes on from it. A tenant has only so
 * many remembered. Past that, the highest number that was not remembered applies to every new name.
 */
import { type Cargo, cargo } from "../../fsm/cargo.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import { hashText, toHex } from "../../storage/checksum.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { Layout } from "../../storage/table-sql.ts";
import type { Effort } from "./effort.ts";
import { type Named, pathOf } from "./names.ts";

/** `hash` is of the name, which keeps the row small. Under `SUMMARY`, the row is for all of the tenant's names. */
type Row = { tenant: string; hash: string; last: number; names: number };

const SUMMARY = "";

export class RetiredNames {
  readonly layout: Layout;
  readonly cargo: Cargo;
  readonly #rows: Table<Row>;

  constructor(store: KvStore, table: string) {
    this.#rows = new Table<Row>(store, {
      name: table,
      columns: {
        tenant: "tenant_id TEXT NOT NULL",
        hash: "hash TEXT NOT NULL",
        last: "last INTEGER NOT NULL",
        names: "names INTEGER NOT NULL",
      },
      key: ["tenant", "hash"],
    });
    this.layout = this.#rows.layout;
    this.cargo = cargo({ table: this.#rows, by: "tenant", order: ["tenant", "hash"] });
  }

  /** No number above this has been used under the name. */
  lastOf(named: Named): number {
    const tenant = extractTenantId(named.namespace);
    return (this.#rows.find(tenant, hashOf(named)) ?? this.#rows.find(tenant, SUMMARY))?.last ?? 0;
  }

  retire(named: Named, last: number): void {
    if (last <= this.lastOf(named)) return;
    const [tenant, hash] = [extractTenantId(named.namespace), hashOf(named)];
    const known = this.#rows.find(tenant, hash);
    const stored = this.#rows.find(tenant, SUMMARY);
    const summary = stored ?? { tenant, hash: SUMMARY, last: 0, names: 0 };
    if (!known && summary.names >= LIMITS.retiredNames) {
      this.#rows.put(stored, { ...summary, last });
      return;
    }
    this.#rows.put(known, { tenant, hash, last, names: 1 });
    if (!known) this.#rows.put(stored, { ...summary, names: summary.names + 1 });
  }

  erase(tenant: string, effort: Effort): void {
    const rows = effort.take(this.#rows.search("key", "WHERE tenant_id = ? ORDER BY hash DESC", [tenant]));
    for (const row of rows) this.#rows.delete(row);
  }
}

function hashOf(named: Named): string {
  return toHex(hashText(pathOf(named)));
}
