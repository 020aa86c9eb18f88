/** A tenant's rows in all the tables that the families have named, in one order. It knows no feature. */
import type { AnyRow, Cargo, Shift } from "../../../fsm/cargo.ts";
import { compareText, extractTenantId, tenantBounds } from "../../../namespace/grammar.ts";
import { checksumRow } from "../../../storage/checksum.ts";
import type { Stored } from "../../../storage/table.ts";
import type { Value } from "../../../storage/table-sql.ts";
import type { Effort } from "../../collections/effort.ts";
import type { Engine } from "../../feature.ts";

/**
 * How far a walk through them has come: to a position in a table, or to its start. A position that is only an owner's id
 * is past all of that owner's rows. Null is past every table.
 */
export type Place = { table: string; after: Value[] | null } | null;

export interface Found {
  cargo: Cargo;
  row: Stored<AnyRow>;
}

const HASHES = 2 ** 52;

/** Hashes are summed, so that a row can be taken out of the total again, in any order. */
export function withRow(hash: number, values: Value[], sign: 1 | -1 = 1): number {
  return (hash + (sign === 1 ? checksumRow(values) : HASHES - checksumRow(values))) % HASHES;
}

export function positionOf({ order }: Cargo, row: AnyRow): Value[] {
  return order.map((field) => row[field] as Value);
}

/** A row's values as the target stores them. */
export function valuesOf({ table, times = [], shifted }: Cargo, row: AnyRow, shift?: Shift): Value[] {
  const changed = shift && shifted?.(row, shift);
  return table.layout.fields.map((field) => {
    const value = (changed && field in changed ? changed[field] : row[field]) as Value;
    return shift && value !== null && times.includes(field) ? (value as number) + shift.ms : value;
  });
}

export function bytesOf(values: Iterable<unknown>): number {
  let bytes = 0;
  for (const value of values) if (typeof value === "string") bytes += value.length;
  return bytes;
}

export class TenantRows {
  readonly #engine: Pick<Engine, "families" | "owners" | "history">;
  #all: Cargo[] | undefined;

  constructor(engine: Pick<Engine, "families" | "owners" | "history">) {
    this.#engine = engine;
  }

  get all(): Cargo[] {
    this.#all ??= this.#engine.families.flatMap(({ cargo = [] }) => cargo);
    return this.#all;
  }

  get start(): Place {
    return this.startOf(0);
  }

  startOf(at: number): Place {
    const cargo = this.all[at];
    return cargo ? { table: cargo.table.layout.name, after: null } : null;
  }

  indexOf(table: string): number {
    return this.all.findIndex((cargo) => cargo.table.layout.name === table);
  }

  named(table: string): Cargo | undefined {
    return this.all[this.indexOf(table)];
  }

  tenantOf({ by, order }: Cargo, row: AnyRow): string | undefined {
    const first = row[order[0] as string];
    if (by === "owner") return this.#engine.owners.tenantOf(first as number);
    return by === "namespace" ? extractTenantId(first as string) : (first as string);
  }

  /** Whether this shard has anything of the tenant, if only the memory of a key. */
  hasAny(tenant: string): boolean {
    const isIn = (cargo: Cargo): boolean => cargo.by !== "owner" && this.#after(cargo, tenant, null).some(() => true);
    return this.all.some(isIn) || this.#engine.history.chains.marksAny(tenant);
  }

  at({ table, index = "key", order }: Cargo, position: Value[]): Stored<AnyRow> | undefined {
    return table.first(index, `WHERE (${table.layout.columnsOf(order)}) = (${order.map(() => "?")})`, position);
  }

  /** The tenant of the first row behind all of another's, or of the very first. */
  nextTenant(cargo: Cargo, after: string | null): string | undefined {
    const { table, index = "key", order, by } = cargo;
    if (by === "owner") return undefined;
    const beyond = by === "namespace" ? ">= ?" : "> ?";
    const clause = `WHERE ${table.layout.columnsOf(order.slice(0, 1))} ${beyond} ORDER BY ${table.layout.columnsOf(order)}`;
    const row = table.first(index, clause, [
      after === null ? "" : by === "namespace" ? tenantBounds(after).end : after,
    ]);
    return row && this.tenantOf(cargo, row);
  }

  /** Whether a walk that has come to `place` has passed this position. */
  hasPassed(place: Place, cargo: Cargo, position: Value[]): boolean {
    if (place === null) return true;
    if (place.table !== cargo.table.layout.name) return this.all.indexOf(cargo) < this.indexOf(place.table);
    for (const [at, bound] of place.after?.entries() ?? []) {
      const value = position[at];
      const order = typeof value === "string" ? compareText(value, bound as string) : Number(value) - Number(bound);
      if (order !== 0) return order < 0;
    }
    return place.after !== null;
  }

  /** Goes on as far as the effort does. */
  walk(tenant: string, from: Place, effort: Effort): { found: Found[]; place: Place } {
    const found: Found[] = [];
    let place = from;
    while (place !== null && !effort.isSpent) {
      const { table, after } = place;
      const cargo = this.named(table) as Cargo;
      const isOwned = cargo.by === "owner";
      const isBetweenOwners = isOwned && (after?.length ?? 0) <= 1;
      const own = !isOwned
        ? tenant
        : isBetweenOwners
          ? this.#engine.owners.next(tenant, Number(after?.[0] ?? 0))
          : after?.[0];
      const rows = own === undefined ? [] : this.#after(cargo, own, isBetweenOwners ? null : after);
      const taken = effort.take(rows, (row) => bytesOf(Object.values(row)));
      for (const row of taken) found.push({ cargo, row });
      const last = taken.at(-1);
      if (last && effort.isSpent) place = { table, after: positionOf(cargo, last) };
      else place = isOwned && own !== undefined ? { table, after: [own] } : this.startOf(this.indexOf(table) + 1);
      effort.spend();
    }
    return { found, place };
  }

  /** The rows of a tenant or of an owner, after a position. */
  #after(
    { table, index = "key", order, by }: Cargo,
    own: Value,
    after: Value[] | null,
  ): IteratorObject<Stored<AnyRow>> {
    const columns = (fields: string[]): string => table.layout.columnsOf(fields);
    const beyond = (fields: string[]): string => `(${columns(fields)}) > (${fields.map(() => "?")})`;
    const search = (where: string, bindings: Value[]): IteratorObject<Stored<AnyRow>> =>
      table.search(index, `WHERE ${where} ORDER BY ${columns(order)}`, bindings);
    const lead = columns(order.slice(0, 1));
    if (by === "namespace") {
      const { first, end } = tenantBounds(own as string);
      return search(`${after ? beyond(order) : `${lead} >= ?`} AND ${lead} < ?`, [...(after ?? [first]), end]);
    }
    if (!after) return search(`${lead} = ?`, [own]);
    return order.length > 1 ? search(`${lead} = ? AND ${beyond(order.slice(1))}`, after) : Iterator.from([]);
  }
}
