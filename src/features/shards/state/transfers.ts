/** How far each copying or clearing of a tenant has come on this shard. It is in the state, so any leader can carry on. */
import type { KvStore } from "../../../storage/kv-store.ts";
import { Table } from "../../../storage/table.ts";
import type { Layout, TableShape } from "../../../storage/table-sql.ts";

export interface Transfer {
  tenant: string;
  move: number;
  /** The steady time of its last step. */
  time: number;
  /** The number of the last piece that was given out, or taken in. */
  piece: number;
  /** Of the rows that the target has, or will have with that piece, and that have not changed since. */
  hash: number;
  rows: number;
  /** The walk's `Place`, as JSON. */
  place: string;
  shiftMs: number;
  shiftIndex: number;
  /** How many rows have changed since they were given out, and how many may before the tenant's writes wait. */
  backlog: number;
  allowance: number | null;
  /** The last request record that has been looked at. */
  requestPlace: number;
  /** The tenant has had no change above `quietFrom`, unless one is yet to be found at or below `lookingAt`. */
  quietFrom: number;
  lookingAt: number | null;
  frozenIndex: number;
  frozenAt: number;
  /** 1 if the last slice left nothing but the backlog. */
  isCaughtUp: number;
  /** The entry that made the last slice, if that left nothing to copy, and otherwise 0. */
  completeAt: number;
  /** The last piece is this stretch of `text`. */
  start: number;
  end: number;
  /** On the source, the last slice, and then the deed. On the target, the pieces of a slice that is not whole yet. */
  text: string;
}

const count = (column: string): string => `${column} INTEGER NOT NULL`;

const TRANSFERS: TableShape<Transfer> = {
  name: "transfers",
  columns: {
    tenant: "tenant_id TEXT NOT NULL",
    ...{
      move: count("move"),
      time: count("time"),
      piece: count("piece"),
      hash: count("hash"),
      rows: count("row_count"),
    },
    place: "place TEXT NOT NULL",
    ...{ shiftMs: count("shift_ms"), shiftIndex: count("shift_index") },
    ...{ backlog: count("backlog"), allowance: "allowance INTEGER", requestPlace: count("request_place") },
    ...{ quietFrom: count("quiet_from"), lookingAt: "looking_at INTEGER" },
    ...{ frozenIndex: count("frozen_index"), frozenAt: count("frozen_at"), completeAt: count("complete_at") },
    isCaughtUp: count("is_caught_up"),
    ...{ start: count("piece_start"), end: count("piece_end") },
    text: "text TEXT NOT NULL",
  },
  key: ["tenant"],
  keepsRecent: true,
  mayWait: () => true,
};

const BLANK: Omit<Transfer, "tenant" | "move" | "time"> = {
  ...{ piece: 0, hash: 0, rows: 0, place: "null", shiftMs: 0, shiftIndex: 0, backlog: 0, allowance: null },
  ...{ requestPlace: 0, quietFrom: 0, lookingAt: null, frozenIndex: 0, frozenAt: 0, completeAt: 0 },
  ...{ isCaughtUp: 0, start: 0, end: 0, text: "" },
};

export class Transfers {
  readonly layout: Layout;
  readonly #table: Table<Transfer>;

  constructor(store: KvStore) {
    this.#table = new Table(store, TRANSFERS);
    this.layout = this.#table.layout;
  }

  /** A tenant has one unless it is owned or away. */
  of(tenant: string): Readonly<Transfer> {
    const row = this.#table.find(tenant);
    if (!row) throw this.#table.damaged("a move has lost its row");
    return row;
  }

  begin(fields: Pick<Transfer, "tenant" | "move" | "time"> & Partial<Transfer>): void {
    this.#table.put(this.#table.find(fields.tenant), { ...BLANK, ...fields });
  }

  update(tenant: string, changes: Partial<Transfer>): Readonly<Transfer> {
    const row = { ...this.of(tenant), ...changes };
    this.#table.put(this.#table.find(tenant), row);
    return row;
  }

  end(tenant: string): void {
    const row = this.#table.find(tenant);
    if (row) this.#table.delete(row);
  }
}
