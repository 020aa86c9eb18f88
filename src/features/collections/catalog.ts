/**
 * What streams, queues and series have in common. A catalog has one row for each collection of its kind, with its
 * settings and counts. It charges tenants for them, deletes them, and has their upkeep done in slices.
 *
 * A deleted collection's rows must never show in a later one of the same name, although they are cleared only bit by
 * bit. They cannot, because rows belong to a collection's `id`, and no id is given out twice.
 */
import { z } from "zod";
import { ApiError } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import { cargo, type Shift } from "../../fsm/cargo.ts";
import type { Command, Context, Family, Handler, Pace } from "../../fsm/command.ts";
import { handler, slices } from "../../fsm/command.ts";
import type { Dormancy, Sweep } from "../../fsm/dormancy.ts";
import type { Owners } from "../../fsm/owners.ts";
import { extractTenantId, tenantBounds, tenantOfRow } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { Field, TableShape, Value } from "../../storage/table-sql.ts";
import { COLLECTIONS_VERSION } from "../../versions.ts";
import type { Engine } from "../feature.ts";
import type { Tenants } from "../tenants/commands.ts";
import type { Eraser } from "../tenants/deletion.ts";
import { Effort, SLICE_ROWS } from "./effort.ts";
import { type Named, namedArgs, ownersOf, pathOf, type Signed } from "./names.ts";
import { RetiredNames } from "./retired-names.ts";

export interface Collection extends Named {
  id: number;
  /** Who last gave its settings, or else created it, and on what date. */
  updatedBy: string;
  updatedAt: number;
  /** What it holds, as its tenant is charged for that. */
  bytes: number;
  /** The steady time at which it next needs upkeep. */
  dueAt: number | null;
}

type NumberField<Row> = { [Name in Field<Row>]: Row[Name] extends number ? Name : never }[Field<Row>];

/** What a feature tells its catalog. */
export interface Contents<Row> {
  /** As in the names of its commands. */
  noun: string;
  table: string;
  columns: Record<Exclude<Field<Row>, keyof Collection>, string>;
  indexes?: Record<string, string>;
  /** The fields that those indexes read. */
  indexed?: Field<Row>[];
  /** The fields to keep a sum of, for metrics. */
  summed: NumberField<Row>[];
  /** Its own fields that hold a steady time, and whatever else must change when it moves to another shard. */
  times?: Field<Row>[];
  shifted?(row: Row, shift: Shift): Partial<Row>;
  /** Told of a row that a move has added, replaced or removed. */
  onMove?(before: Row | undefined, after: Row | undefined): void;
  /** A new one, with default settings. No offset or id up to `lastNumber` may be used. */
  blank(common: Collection, lastNumber: number): Row;
  /** Its settings and counts at a steady time, for a client. */
  describe(row: Row, time: number): object;
  /** Does some of the upkeep that is due, sets `dueAt` anew, and leaves the saving to the catalog. */
  tend(draft: Row, effort: Effort, context: Context): void;
  /** Deletes rows of a collection that is gone, until there are none or the effort is spent. */
  clear(id: number, effort: Effort): void;
  /** The highest offset or id that it has used. */
  lastNumber?(row: Row): number;
  /** Throws if a client may not delete it now. */
  requireDeletable?(row: Row): void;
  /** Told once it has been deleted, by a client or with its tenant. */
  onRemoved?(row: Row, context: Context): void;
  /** Told after each change to a row. It may yet be undone. */
  onChange?(before: Row | undefined, after: Row | undefined): void;
}

const COMMON_COLUMNS: TableShape<Collection>["columns"] = {
  namespace: "namespace TEXT NOT NULL",
  name: "name TEXT NOT NULL",
  id: "id INTEGER NOT NULL",
  updatedBy: "updated_by TEXT NOT NULL",
  updatedAt: "updated_at INTEGER NOT NULL",
  bytes: "bytes INTEGER NOT NULL",
  dueAt: "due_at INTEGER",
};

/** Looking at one collection costs about as much as a row of this size. */
const TENDING_BYTES = 16 * 1024;

/** A deleted collection that still has rows. */
type Remains = { id: number; tenant: string };

const ALL_REMAINS: Sweep<Remains> = {
  ...{ index: "key", where: "tenant_id > ''", bindings: [] },
  ...{ order: ["tenant", "id"], tenantOf: ({ tenant }) => tenant },
};

export class Catalog<Row extends Collection & Record<Field<Row>, Value>> implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly handlers: Handler[];
  readonly chores = [(time: number, pace: Pace): Command[] => this.#due(time, pace)];
  readonly delete: Handler<Named, { deleted: boolean }>;
  readonly contents: Contents<Row>;
  /** For searching the feature's own indexes. Rows change only through `save`. */
  readonly rows: Pick<Table<Row>, "search" | "count">;
  readonly #upkeep: Handler<{ rows: number }, null>;
  readonly #store: KvStore;
  readonly #calendar: Calendar;
  readonly #owners: Owners;
  readonly #dormancy: Dormancy;
  readonly #tenants: Tenants;
  readonly #rows: Table<Row>;
  readonly #remains: Table<Remains>;
  readonly #retired: RetiredNames | undefined;
  /** Each summed field, and the name of its counter. */
  readonly #sums: [NumberField<Row>, string][];
  /** Whether the last slice of upkeep left some undone. It only sets how many slices a leader proposes. */
  #isBehind = false;

  constructor({ store, calendar, owners, dormancy }: Engine, tenants: Tenants, contents: Contents<Row>) {
    const { noun, table, columns, indexes, indexed = [], summed } = contents;
    this.contents = contents;
    this.#store = store;
    this.#calendar = calendar;
    this.#owners = owners;
    this.#dormancy = dormancy;
    this.#tenants = tenants;
    this.rows = this.#rows = new Table<Row>(store, {
      name: table,
      columns: { ...COMMON_COLUMNS, ...columns } as TableShape<Row>["columns"],
      key: ["namespace", "name"] as TableShape<Row>["key"],
      indexes: { due: "(due_at, id) WHERE due_at IS NOT NULL", ...indexes },
      keepsRecent: true,
      mayWait: (before, after) => before.dueAt === after.dueAt && indexed.every((name) => before[name] === after[name]),
    });
    this.#remains = new Table<Remains>(store, {
      name: `${noun}_remains`,
      columns: { tenant: "tenant_id TEXT NOT NULL", id: "id INTEGER NOT NULL" },
      key: ["tenant", "id"],
    });
    this.#retired = contents.lastNumber && new RetiredNames(store, `${noun}_retired`);
    this.#sums = summed.map((name) => [name, `${table}.${name}`]);
    this.delete = this.#deletion();
    this.#upkeep = handler({
      type: `${noun}/upkeep`,
      since: COLLECTIONS_VERSION,
      args: z.object({ rows: arg.sliceRows }),
      run: ({ rows }, context) => this.#keepUp(rows, context),
    });
    this.tables = [this.#rows.layout, this.#remains.layout, ...(this.#retired ? [this.#retired.layout] : [])];
    this.handlers = [this.delete, this.#upkeep];
    this.cargo = this.#cargo();
  }

  /** How many there are, of all tenants. */
  get size(): number {
    return this.#store.counters[this.contents.table] ?? 0;
  }

  sum(name: NumberField<Row>): number {
    return this.#store.counters[`${this.contents.table}.${name}`] ?? 0;
  }

  find({ namespace, name }: Named): Readonly<Row> | undefined {
    return this.#rows.find(namespace, name);
  }

  require(named: Named): Readonly<Row> {
    const row = this.find(named);
    if (row) return row;
    const what = `${this.contents.noun} ${JSON.stringify(named.name)}`;
    throw new ApiError("not_found", `There is no ${what} in ${JSON.stringify(named.namespace)}.`);
  }

  /** The last offset or id that was used under a name that no collection has now. */
  retiredNumber(named: Named): number {
    return this.#retired?.lastOf(named) ?? 0;
  }

  /** In the order of namespaces and names. */
  from({ namespace, name }: Named, limit: number): Readonly<Row>[] {
    const clause = "WHERE (namespace, name) >= (?, ?) ORDER BY namespace, name LIMIT ?";
    return [...this.#rows.search("key", clause, [namespace, name, limit])];
  }

  /** A copy to change and then save, or a new collection if there is none. It counts one write for its tenant's rate. */
  open(signed: Signed, context: Context): Row {
    this.charge(signed, context);
    const row = this.find(signed);
    if (row) return { ...row };
    const { namespace, name, actor } = signed;
    const id = this.#owners.take(extractTenantId(namespace));
    const common = { namespace, name, id, ...this.signature(actor, context), bytes: 0, dueAt: null };
    return this.contents.blank(common, this.retiredNumber(signed));
  }

  charge({ namespace }: Named, context: Context): void {
    this.#tenants.charge(extractTenantId(namespace), context);
  }

  signature(actor: string, { time }: Context): Pick<Collection, "updatedBy" | "updatedAt"> {
    return { updatedBy: actor, updatedAt: this.#calendar.dateAt(time) };
  }

  /** How many more bytes its tenant may store, as of the last save. */
  spareBytes({ namespace }: Named): number {
    return this.#tenants.spareBytes(extractTenantId(namespace));
  }

  /** Throws if what it adds would take its tenant past a quota. */
  save(draft: Row, { time }: Context): void {
    this.#replace(draft, { ...draft }, time);
  }

  /** For a change that must not be refused. */
  saveAnyway(draft: Row): void {
    this.#replace(draft, { ...draft });
  }

  /** It goes on until their rows have been cleared too, so that nothing of the tenant is left. */
  readonly erase: Eraser = (tenant, most, context) => {
    const { first, end } = tenantBounds(tenant);
    const own = "WHERE namespace >= ? AND namespace < ? ORDER BY namespace, name LIMIT ?";
    const rows = [...this.#rows.search("key", own, [first, end, most + 1])];
    for (const row of rows.slice(0, most)) this.#remove(row, context);
    const effort = new Effort();
    this.#clear(effort, () => this.#remains.first("key", "WHERE tenant_id = ? ORDER BY id LIMIT 1", [tenant]));
    this.#retired?.erase(tenant, effort);
    return { deleted: Math.min(rows.length, most), hasMore: rows.length > most || effort.isSpent };
  };

  /** The first row that a sweep of the catalog finds. */
  firstOf(sweep: Omit<Sweep<Row>, "tenantOf">): Readonly<Row> | undefined {
    return this.#dormancy.take(this.#rows, { ...sweep, tenantOf: tenantOfRow }, 1)[0];
  }

  #cargo(): Family["cargo"] {
    const { times = [], shifted, onMove } = this.contents;
    const common = { order: ["namespace", "name"], times: ["dueAt", ...times], ownerId: "id" } as {
      order: Field<Row>[];
      times: Field<Row>[];
      ownerId: Field<Row>;
    };
    const onChange = (before: Row | undefined, after: Row | undefined): void => {
      this.#count(before, after);
      onMove?.(before, after);
    };
    return [
      cargo({ table: this.#rows, by: "namespace", ...common, shifted, onChange }),
      cargo({ table: this.#remains, by: "tenant", order: ["tenant", "id"], ownerId: "id" }),
      ...(this.#retired ? [this.#retired.cargo] : []),
    ];
  }

  #deletion(): Handler<Named, { deleted: boolean }> {
    return handler({
      type: `${this.contents.noun}/delete`,
      since: COLLECTIONS_VERSION,
      args: namedArgs,
      run: (named, context) => {
        const row = this.find(named);
        if (!row) return { deleted: false };
        this.contents.requireDeletable?.(row);
        this.#retired?.retire(row, this.contents.lastNumber?.(row) ?? 0);
        this.#remove(row, context);
        return { deleted: true };
      },
      tenants: ownersOf,
      foresee: (named) => {
        const row = this.find(named);
        if (!row) return { type: "nothing", outcome: { result: { deleted: false } } };
        this.contents.requireDeletable?.(row);
        return { type: "removal", targets: [this.targetOf(named)] };
      },
    });
  }

  /** Names a collection as the target of a removal. */
  targetOf(named: Named): string {
    return `${this.contents.noun} ${pathOf(named)}`;
  }

  #remove(row: Readonly<Row>, context: Context): void {
    this.#replace(row, undefined);
    this.#remains.insert({ tenant: extractTenantId(row.namespace), id: row.id });
    this.contents.onRemoved?.(row, context);
  }

  /** Quotas apply if `time` is given. */
  #replace({ namespace, name }: Named, after: Row | undefined, time?: number): void {
    const before = this.#rows.find(namespace, name);
    const tenant = extractTenantId(namespace);
    const keys = Number(after !== undefined) - Number(before !== undefined);
    const growth = { keys, bytes: (after?.bytes ?? 0) - (before?.bytes ?? 0) + keys * Buffer.byteLength(name) };
    if (time !== undefined) this.#tenants.requireGrowth(tenant, growth, time);
    this.#tenants.grow(tenant, growth);
    this.#count(before, after);
    if (after) this.#rows.put(before, after);
    else if (before) this.#rows.delete(before);
    this.contents.onChange?.(before, after);
  }

  #count(before: Row | undefined, after: Row | undefined): void {
    const { counters } = this.#store;
    const keys = Number(after !== undefined) - Number(before !== undefined);
    if (keys !== 0) counters[this.contents.table] = this.size + keys;
    for (const [field, counter] of this.#sums) {
      const change = Number(after?.[field] ?? 0) - Number(before?.[field] ?? 0);
      if (change !== 0) counters[counter] = (counters[counter] ?? 0) + change;
    }
  }

  /** Clearing has an effort of its own, so that neither kind of upkeep can hold the other up. */
  #keepUp(rows: number, context: Context): null {
    const [tending, clearing] = [new Effort(rows), new Effort(rows)];
    const order = ["dueAt", "id"] as Field<Row>[];
    while (!tending.isSpent) {
      const row = this.firstOf({ index: "due", where: "due_at <= ?", bindings: [context.time], order });
      if (!row) break;
      const draft: Row = { ...row };
      tending.spend(TENDING_BYTES);
      this.contents.tend(draft, tending, context);
      // One that has more to do goes behind the others that are due.
      if (draft.dueAt !== null) draft.dueAt = Math.max(draft.dueAt, context.time);
      this.saveAnyway(draft);
    }
    this.#clear(clearing, () => this.#dormancy.take(this.#remains, ALL_REMAINS, 1)[0]);
    this.#isBehind = tending.isSpent || clearing.isSpent;
    return null;
  }

  #clear(effort: Effort, next: () => Stored<Remains> | undefined): void {
    while (!effort.isSpent) {
      const remains = next();
      if (!remains) return;
      this.contents.clear(remains.id, effort);
      if (effort.isSpent) return;
      this.#remains.delete(remains);
      this.#owners.release(remains.id);
      effort.spend();
    }
  }

  /** These looks skip the checksums. A wrong one would only change how much upkeep is proposed. */
  #due(time: number, pace: Pace): Command[] {
    if (!this.#owners.isUsed) return [];
    const isDue =
      this.#store.get(`SELECT 1 FROM ${this.#rows.layout.name} WHERE due_at <= ?`, time) ??
      this.#store.get(`SELECT 1 FROM ${this.#remains.layout.name} LIMIT 1`);
    if (!isDue) return [];
    const backlog = this.#isBehind ? Number.POSITIVE_INFINITY : 1;
    return slices({ type: this.#upkeep.type, args: { rows: SLICE_ROWS } }, backlog, 1, pace);
  }
}
