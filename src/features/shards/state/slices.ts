/**
 * Cuts a leaving tenant's rows into slices, while the tenant goes on writing.
 *
 * The target must end with exactly the rows that the source has. A walk gives out each row once. When a row that the walk
 * has passed is added, changed or removed, the command that does so puts its position in a backlog, and a later slice gives
 * whatever is there then. So once the walk has ended and the backlog is empty, nothing is missing.
 */
import { z } from "zod";
import type { AnyRow, Cargo, Shift } from "../../../fsm/cargo.ts";
import type { Context } from "../../../fsm/command.ts";
import type { MovedRequest } from "../../../fsm/requests.ts";
import { type Stored, Table } from "../../../storage/table.ts";
import type { Layout, Value } from "../../../storage/table-sql.ts";
import { Effort, SLICE_ROWS } from "../../collections/effort.ts";
import type { Engine } from "../../feature.ts";
import type { Holdings } from "./holdings.ts";
import { bytesOf, type Place, positionOf, type TenantRows, valuesOf, withRow } from "./rows.ts";
import type { Transfer, Transfers } from "./transfers.ts";

const values = z.array(z.union([z.string(), z.number(), z.null()]));
const text = z.string();

/** Each row and position comes after its table's name. */
export const sliceSchema = z.object({
  rows: z.array(z.tuple([text, values])),
  removals: z.array(z.tuple([text, values])),
  requests: z.array(
    z.object({
      ...{ credential: text, id: text, fingerprint: text, tenant: text.nullable(), bytes: z.int().nullable() },
      ...{ about: text.nullable(), outcome: text },
    }),
  ),
});
export type Slice = z.infer<typeof sliceSchema>;

/** `item` is a table's name and a position, as JSON. */
type Item = { move: number; item: string };

interface Needs {
  engine: Engine;
  rows: TenantRows;
  holdings: Holdings;
  transfers: Transfers;
}

export class Slices {
  readonly layout: Layout;
  readonly #needs: Needs;
  readonly #backlog: Table<Item>;
  /** The tenants that are leaving or frozen. */
  readonly #tracked = new Set<string>();

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#backlog = new Table<Item>(needs.engine.store, {
      name: "move_backlog",
      columns: { move: "move INTEGER NOT NULL", item: "item TEXT NOT NULL" },
      key: ["move", "item"],
    });
    this.layout = this.#backlog.layout;
  }

  /** Call whenever a tenant has begun or ceased to leave. Tables have an observer only while one does. */
  track(): void {
    const { holdings, rows } = this.#needs;
    this.#tracked.clear();
    for (const { tenant, state } of holdings.busy.values())
      if (state === "leaving" || state === "frozen") this.#tracked.add(tenant);
    for (const cargo of rows.all) {
      if (this.#tracked.size === 0) cargo.table.observer = undefined;
      else if (!cargo.table.observer) {
        cargo.settle?.();
        cargo.table.observer = (before, after) => this.#observe(cargo, before, after);
      }
    }
  }

  tracks(tenant: string): boolean {
    return this.#tracked.has(tenant);
  }

  /** Notes how far the tenants' histories go. */
  after({ changes }: Context): void {
    if (this.#tracked.size === 0) return;
    for (const tenant of this.#tracked) {
      const last = changes.findLast((change) => change.tenant === tenant);
      if (last) this.#needs.transfers.update(tenant, { quietFrom: last.seq, lookingAt: null });
    }
  }

  /** Makes the next slice, and gives what its transfer is afterwards. */
  next(before: Readonly<Transfer>, sliceRows: number, { index }: Context): Transfer {
    const { engine, rows } = this.#needs;
    const transfer = { ...before };
    const slice: Slice = { rows: [], removals: [], requests: [] };
    const add = (cargo: Cargo, row: AnyRow): void => {
      const shifted = valuesOf(cargo, row, shiftOf(transfer));
      slice.rows.push([cargo.table.layout.name, shifted]);
      transfer.hash = withRow(transfer.hash, shifted);
    };
    const effort = new Effort(sliceRows);
    const walked = rows.walk(transfer.tenant, JSON.parse(transfer.place), effort);
    for (const { cargo, row } of walked.found) add(cargo, row);
    transfer.place = JSON.stringify(walked.place);
    transfer.rows += walked.found.length;
    this.#catchUp(transfer, slice, effort, add);
    const isEnd = this.#addRequests(transfer, slice.requests);
    if (transfer.lookingAt !== null) {
      const { seq, isFinal } = engine.history.lookBack(transfer.tenant, transfer.lookingAt);
      Object.assign(transfer, isFinal ? { quietFrom: seq, lookingAt: null } : { lookingAt: seq });
    }
    transfer.isCaughtUp = Number(walked.place === null && isEnd && transfer.lookingAt === null);
    transfer.completeAt = transfer.isCaughtUp && transfer.backlog === 0 ? index : 0;
    // From the end of the walk on, the tenant may change rows half as fast as they are copied, so the backlog runs out.
    if (walked.place === null)
      transfer.allowance = Math.max(sliceRows, (before.allowance ?? before.backlog + sliceRows) - (sliceRows >> 1));
    return { ...transfer, text: JSON.stringify(slice) };
  }

  /** Whether nothing has happened that a further slice would bring. */
  isComplete(transfer: Readonly<Transfer>): boolean {
    const requests: MovedRequest[] = [];
    const isEnd = this.#addRequests({ ...transfer }, requests);
    return transfer.completeAt > 0 && transfer.backlog === 0 && isEnd && requests.length === 0;
  }

  /** A move that has ended and has left some of its backlog, if there is one. */
  leftOver(): number | undefined {
    const open = Array.from(this.#tracked, (tenant) => this.#needs.transfers.of(tenant).move);
    const next = (after: number): number | undefined =>
      this.#backlog.first("key", "WHERE move > ? ORDER BY move, item LIMIT 1", [after])?.move;
    let move = next(0);
    while (move !== undefined && open.includes(move)) move = next(move);
    return move;
  }

  dropLeftOver(): void {
    const move = this.leftOver();
    if (move !== undefined) for (const item of this.#itemsOf(move, SLICE_ROWS)) this.#backlog.delete(item);
  }

  #itemsOf(move: number, most: number): Stored<Item>[] {
    return [...this.#backlog.search("key", "WHERE move = ? ORDER BY item LIMIT ?", [move, most])];
  }

  #catchUp(transfer: Transfer, slice: Slice, effort: Effort, add: (cargo: Cargo, row: AnyRow) => void): void {
    const { rows } = this.#needs;
    for (const item of this.#itemsOf(transfer.move, effort.rows)) {
      if (effort.isSpent) return;
      const [table, position]: [string, Value[]] = JSON.parse(item.item);
      const cargo = rows.named(table) as Cargo;
      const row = rows.at(cargo, position);
      if (row) add(cargo, row);
      else slice.removals.push([table, position]);
      effort.spend(bytesOf(Object.values(row ?? position)));
      this.#backlog.delete(item);
      transfer.backlog--;
    }
  }

  /** Returns whether it has come to the last. */
  #addRequests(transfer: Transfer, requests: MovedRequest[]): boolean {
    const effort = new Effort();
    const { place, isEnd } = this.#needs.engine.requests.recordsAfter(
      transfer.tenant,
      transfer.requestPlace,
      (record) => {
        requests.push(record);
        effort.spend(record.outcome.length);
        return !effort.isSpent;
      },
    );
    transfer.requestPlace = place;
    return isEnd;
  }

  #observe(cargo: Cargo, before: AnyRow | undefined, after: AnyRow | undefined): void {
    const tenant = this.#needs.rows.tenantOf(cargo, (after ?? before) as AnyRow);
    if (tenant === undefined || !this.#tracked.has(tenant)) return;
    if (before) this.#note(tenant, cargo, before, true);
    if (after && !cargo.order.every((field) => after[field] === before?.[field]))
      this.#note(tenant, cargo, after, false);
  }

  /** If the row `existed`, it is as the target has it, unless its position is in the backlog already. */
  #note(tenant: string, cargo: Cargo, row: AnyRow, existed: boolean): void {
    const { rows, transfers } = this.#needs;
    const transfer = transfers.of(tenant);
    const position = positionOf(cargo, row);
    if (!rows.hasPassed(JSON.parse(transfer.place) as Place, cargo, position)) return;
    const { move } = transfer;
    const item = JSON.stringify([cargo.table.layout.name, position]);
    if (this.#backlog.find(move, item)) return;
    this.#backlog.insert({ move, item });
    const hash = existed ? withRow(transfer.hash, valuesOf(cargo, row, shiftOf(transfer)), -1) : transfer.hash;
    transfers.update(tenant, { hash, backlog: transfer.backlog + 1 });
  }
}

function shiftOf({ shiftMs, shiftIndex }: Transfer): Shift {
  return { ms: shiftMs, index: shiftIndex };
}
