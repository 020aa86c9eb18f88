/** The target's steps of a move. Each may be asked for twice, or by a driver that is out of date, and then does no harm. */
import { z } from "zod";
import * as arg from "../../../fsm/arguments.ts";
import type { AnyRow, Cargo } from "../../../fsm/cargo.ts";
import { type Context, handler } from "../../../fsm/command.ts";
import type { Value } from "../../../storage/table-sql.ts";
import { notYet, outdated } from "./departures.ts";
import { whereOf } from "./holdings.ts";
import { positionOf, valuesOf, withRow } from "./rows.ts";
import { since, type Where } from "./self.ts";
import { type Slice, sliceSchema } from "./slices.ts";
import { deedArg, stepArgs, type Tables } from "./transitions.ts";

export interface Receipt {
  /** The last that it has taken in. */
  piece: number;
  hash: number;
  time: number;
  /** Of the entry at which it began to expect the tenant. */
  index: number;
}

export class Arrivals {
  /** Gives null while rows of an earlier stay have yet to be cleared, so that the clearing can never meet the new ones. */
  readonly expect = handler({
    type: "move/expect",
    since,
    args: stepArgs,
    run: ({ tenant, move }, context): Receipt | null => {
      const { self, holdings, transfers, transitions } = this.#tables;
      const holding = holdings.of(tenant);
      if (self.isSure && holding.move < move && holding.epoch < move) {
        if (holding.state === "arriving") transitions.clear(tenant, whereOf(holding), context);
        if (holding.state !== "away") return null;
        transfers.begin({ tenant, move, time: context.time, shiftIndex: context.index });
        holdings.update(tenant, { state: "arriving", move });
      }
      return this.#receipt(tenant, move, context);
    },
  });
  readonly load = handler({
    type: "move/load",
    since,
    args: stepArgs.extend({ piece: arg.count.min(1), text: z.string(), isWhole: z.boolean() }),
    run: ({ tenant, move, piece, text, isWhole }, context): Receipt => {
      const { transfers } = this.#tables;
      const last = this.#receipt(tenant, move, context).piece;
      if (piece > last + 1) throw outdated("its target has missed a slice");
      if (piece > last) {
        const { text: earlier, hash } = transfers.of(tenant);
        const taken = isWhole
          ? { text: "", hash: this.#store(tenant, earlier + text, hash, context) }
          : { text: earlier + text };
        transfers.update(tenant, { ...taken, piece, time: context.time });
      }
      return this.#receipt(tenant, move, context);
    },
  });
  /** Answers a deed, for good: either it has the tenant, or the source has it back under the next number. */
  readonly take = handler({
    type: "move/take",
    since,
    args: deedArg,
    run: (deed, context): Where => {
      const { holdings, transfers, transitions } = this.#tables;
      const { tenant, move, copy } = deed;
      const holding = holdings.of(tenant);
      if (holding.epoch >= move) return whereOf(holding);
      if (!copy && holding.state !== "away") throw notYet("The target still has rows of that tenant");
      const transfer = holding.state === "arriving" && holding.move === move ? transfers.of(tenant) : undefined;
      const back = { shard: deed.from, epoch: move + 1 };
      if (!copy || (transfer?.piece === copy.piece && transfer.hash === copy.hash)) transitions.adopt(deed, context);
      else if (transfer) transitions.clear(tenant, back, context);
      else holdings.update(tenant, back);
      return whereOf(holdings.of(tenant));
    },
  });
  /** Ends a move unless the tenant has been taken. */
  readonly abandon = handler({
    type: "move/abandon",
    since,
    args: stepArgs,
    run: ({ tenant, move }, context): Where => {
      const { holdings, transitions } = this.#tables;
      const holding = holdings.of(tenant);
      if (holding.state === "arriving" && holding.move <= move) transitions.clear(tenant, whereOf(holding), context);
      if (holding.move < move && (holding.state === "away" || holdings.of(tenant).state === "clearing"))
        holdings.update(tenant, { move });
      return whereOf(holding);
    },
  });
  readonly handlers = [this.expect, this.load, this.take, this.abandon];
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  #receipt(tenant: string, move: number, { time }: Context): Receipt {
    const { self, holdings, transfers } = this.#tables;
    const holding = holdings.of(tenant);
    if (!self.isSure) throw outdated("its target has been restored");
    if (holding.state !== "arriving" || holding.move !== move) throw outdated("its target has ended it");
    const { piece, hash, shiftIndex } = transfers.of(tenant);
    return { piece, hash, time, index: shiftIndex };
  }

  /** Returns the hash of what the tenant then has here. All is checked first, since totals in memory cannot be undone. */
  #store(tenant: string, text: string, before: number, context: Context): number {
    const { rows, engine } = this.#tables;
    const slice = parse(text);
    const removals = slice.removals.map(([table, position]) => this.#checked(tenant, table, position, true));
    const additions = slice.rows.map(([table, values]) => this.#checked(tenant, table, values, false));
    let hash = before;
    for (const { cargo, row, ownerId, isRemoval } of [...removals, ...additions]) {
      const old = rows.at(cargo, positionOf(cargo, row));
      if (old) hash = withRow(hash, valuesOf(cargo, old), -1);
      if (!isRemoval) {
        if (ownerId !== undefined) engine.owners.adopt(ownerId, tenant);
        hash = withRow(hash, valuesOf(cargo, row));
        cargo.table.put(old, row);
      } else if (old) cargo.table.delete(old);
      if (old || !isRemoval) cargo.onChange?.(old, isRemoval ? undefined : row, context.index);
    }
    for (const record of slice.requests) engine.requests.receive(record, context);
    return hash;
  }

  #checked(tenant: string, table: string, values: Value[], isRemoval: boolean): Checked {
    const { rows, engine } = this.#tables;
    const cargo = rows.named(table);
    const fields = isRemoval ? cargo?.order : cargo?.table.layout.fields;
    if (!cargo || fields?.length !== values.length)
      throw outdated(`its target has no table ${JSON.stringify(table)} of that shape. Upgrade both shards`);
    const row: AnyRow = {};
    for (const [at, field] of fields.entries()) row[field] = values[at] as Value;
    const ownerId = row[cargo.by === "owner" ? (cargo.order[0] as string) : (cargo.ownerId ?? "")] as
      | number
      | undefined;
    const owner = ownerId === undefined ? undefined : engine.owners.tenantOf(ownerId);
    if ((owner ?? tenant) !== tenant || (rows.tenantOf(cargo, row) ?? tenant) !== tenant)
      throw outdated(`one of its rows in ${table} would take the place of another tenant's`);
    return { cargo, row, ownerId, isRemoval };
  }
}

interface Checked {
  cargo: Cargo;
  /** Of a removal, only the fields of its position. */
  row: AnyRow;
  ownerId: number | undefined;
  isRemoval: boolean;
}

const compiledSlice = z.compile(sliceSchema);

function parse(text: string): Slice {
  try {
    return compiledSlice.parse(JSON.parse(text));
  } catch {
    throw outdated("a slice is malformed");
  }
}
