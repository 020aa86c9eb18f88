/** The upkeep of keys: it removes those past their deadline, and old tombstones, in slices. */
import { z } from "zod";
import * as arg from "../../fsm/arguments.ts";
import { type Entry, takePage } from "../../fsm/changes.ts";
import { type Command, type Context, handler, type Pace, slices } from "../../fsm/command.ts";
import type { Sweep } from "../../fsm/dormancy.ts";
import { LIMITS } from "../../limits.ts";
import { tenantOfRow } from "../../namespace/grammar.ts";
import type { Table } from "../../storage/table.ts";
import type { Engine } from "../feature.ts";
import type { KeyRow, Tombstone } from "./tables.ts";

const SLICE_KEYS = 100;
export const SLICE_BYTES = 2 * 1024 * 1024;
const DUE = "dated IS ? AND expires_at <= ?";

interface Needs extends Pick<Engine, "store" | "calendar" | "dormancy"> {
  keys: Table<KeyRow>;
  tombstones: Table<Tombstone>;
  toEntry(row: KeyRow): Entry;
  expire(entry: Entry, context: Context): void;
}

export class Expiry {
  readonly expire = handler({
    type: "kv/expire",
    since: 1,
    args: z.object({ maxKeys: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ maxKeys, maxBytes }, context) => {
      const due = takePage(this.#expired(context.time), maxKeys, maxBytes).items;
      for (const entry of due) this.#needs.expire(entry, context);
      return null;
    },
  });
  readonly purge = handler({
    type: "kv/purge",
    since: 1,
    args: z.object({ before: z.int(), maxKeys: arg.sliceRows }),
    run: ({ before, maxKeys }) => {
      const old: Sweep<Tombstone> = {
        ...{ index: "age", where: "deleted_at < ?", bindings: [before] },
        ...{ order: ["deletedAt", "seq"], tenantOf: tenantOfRow },
      };
      for (const row of this.#needs.dormancy.take(this.#needs.tombstones, old, maxKeys))
        this.#needs.tombstones.delete(row);
      return null;
    },
  });
  readonly handlers = [this.expire, this.purge];
  readonly chores = [(time: number, pace: Pace): Command[] => this.#due(time, pace)];
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** The bindings for `DUE`: deadlines in steady time, and then those that are dates. */
  #dueBounds(time: number): [dated: 1 | null, deadline: number][] {
    return [
      [null, time],
      [1, this.#needs.calendar.dateAt(time)],
    ];
  }

  *#expired(time: number): Iterable<Entry> {
    for (const bindings of this.#dueBounds(time)) {
      const due = { index: "expiry", name: `expiry ${bindings[0]}`, where: DUE, bindings, tenantOf: tenantOfRow };
      for (const row of this.#needs.dormancy.sweep<KeyRow>(this.#needs.keys, { ...due, order: ["deadline", "seq"] }))
        yield this.#needs.toEntry(row);
    }
  }

  /** These counts skip the checksums. A wrong one would only change how much upkeep is proposed. */
  #due(time: number, pace: Pace): Command[] {
    const count = (from: string, ...bounds: (number | null)[]): number =>
      this.#needs.store.get<{ n: number }>(
        `SELECT count(*) AS n FROM (SELECT 1 FROM ${from} LIMIT ?)`,
        ...bounds,
        SLICE_KEYS * pace.slices + 1,
      )?.n ?? 0;
    const expired = this.#dueBounds(time).reduce((sum, bounds) => sum + count(`kv WHERE ${DUE}`, ...bounds), 0);
    const before = Math.floor(time) - LIMITS.tombstoneMs;
    const expire = { type: this.expire.type, args: { maxKeys: SLICE_KEYS, maxBytes: SLICE_BYTES } };
    const purge = { type: this.purge.type, args: { before, maxKeys: SLICE_KEYS } };
    return [
      ...slices(expire, expired, SLICE_KEYS, pace),
      ...slices(purge, count("tombstones WHERE deleted_at < ?", before), SLICE_KEYS, pace),
    ];
  }
}
