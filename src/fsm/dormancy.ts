/**
 * The tenants whose rows are here but must be left alone, because they are arriving, frozen for a move, or have left.
 *
 * Upkeep takes rows from the start of an index by time, and any number of theirs may lie there. So one command passes
 * over only a few, and the next goes on from that place. The others' rows are then reached in bounded steps.
 */
import type { KvStore } from "../storage/kv-store.ts";
import { type Stored, Table } from "../storage/table.ts";
import type { Field, Value } from "../storage/table-sql.ts";
import type { Family } from "./command.ts";

const PASSED_ROWS = 200;

/** A search for the rows that need upkeep. */
export interface Sweep<Row> {
  index: string;
  /** A condition, with its values. */
  where: string;
  bindings: Value[];
  /** The index's fields that the condition does not fix. No two rows have the same values in them. */
  order: Field<Row>[];
  /** Tells sweeps of one index apart. */
  name?: string;
  tenantOf(row: Row): string;
}

type Place = { sweep: string; position: string };

export class Dormancy implements Family {
  readonly tables: Family["tables"];
  readonly handlers = [];
  /** The feature that moves tenants keeps these. */
  readonly tenants = new Set<string>();
  /** Those of them that are still this shard's. Writes that were acknowledged before the log had them may yet apply. */
  readonly frozen = new Set<string>();
  readonly #places: Table<Place>;

  constructor(store: KvStore) {
    this.#places = new Table<Place>(store, {
      name: "sweep_places",
      columns: { sweep: "sweep TEXT NOT NULL", position: "position TEXT NOT NULL" },
      key: ["sweep"],
    });
    this.tables = [this.#places.layout];
  }

  /** In order, less the dormant tenants' rows. Only a command may call this. It may stop early. */
  *sweep<Row extends Record<Field<Row>, Value>>(table: Table<Row>, sweep: Sweep<Row>): Generator<Stored<Row>> {
    const { index, where, bindings, order } = sweep;
    const columns = table.layout.columnsOf(order);
    if (this.tenants.size === 0) return yield* table.search(index, `WHERE ${where} ORDER BY ${columns}`, bindings);
    const name = `${table.layout.name} ${sweep.name ?? index}`;
    const stored = this.#places.find(name);
    const from: Value[] = stored ? JSON.parse(stored.position) : [];
    const after = stored ? ` AND (${columns}) > (${from.map(() => "?")})` : "";
    let passed = 0;
    for (const row of table.search(index, `WHERE ${where}${after} ORDER BY ${columns}`, [...bindings, ...from])) {
      if (!this.tenants.has(sweep.tenantOf(row))) yield row;
      else if (++passed === PASSED_ROWS) {
        this.#places.put(stored, { sweep: name, position: JSON.stringify(order.map((field) => row[field])) });
        return;
      }
    }
    if (stored) this.#places.delete(stored);
  }

  /** The first `most` of those. */
  take<Row extends Record<Field<Row>, Value>>(table: Table<Row>, sweep: Sweep<Row>, most: number): Stored<Row>[] {
    return most > 0 ? this.sweep(table, sweep).take(most).toArray() : [];
  }
}
