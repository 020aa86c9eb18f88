/** Deletes the rows of a tenant that has left or will not come, in slices, and ends what a driver has left lying. */
import { z } from "zod";
import * as arg from "../../../fsm/arguments.ts";
import { type Command, handler } from "../../../fsm/command.ts";
import { Effort } from "../../collections/effort.ts";
import type { Arrivals } from "./arrivals.ts";
import type { Departures } from "./departures.ts";
import { since } from "./self.ts";
import type { Tables } from "./transitions.ts";

/** A tenant that has been frozen for this long is served again, since its driver may have died. */
export const FREEZE_MS = 2000;
/** A move that has taken no step for this long is ended. */
const IDLE_MS = 120_000;
const SLICES_PER_ROUND = 3;
/** A clearing that has not ended after this long gets all of those, unless clients write this often a second. */
const [SMALL_MS, BUSY_WRITES] = [100, 20];
const TENANTS_PER_ROUND = 16;

type Needs = Tables & { departures: Departures; arrivals: Arrivals };

export class Clearings {
  readonly clear = handler({
    type: "move/clear",
    since,
    args: z.object({ tenant: arg.id }),
    run: ({ tenant }, { index }) => {
      const { holdings, transfers, transitions, rows, engine } = this.#tables;
      if (holdings.of(tenant).state !== "clearing") return null;
      const effort = new Effort();
      const { found, place } = rows.walk(tenant, JSON.parse(transfers.of(tenant).place), effort);
      for (const { cargo, row } of found) {
        cargo.table.delete(row);
        cargo.onChange?.(row, undefined, index);
      }
      transfers.update(tenant, { place: JSON.stringify(place) });
      if (place !== null) return null;
      let id = engine.owners.next(tenant, 0);
      for (; id !== undefined && !effort.isSpent; id = engine.owners.next(tenant, id)) {
        engine.owners.release(id);
        effort.spend();
      }
      if (id === undefined) transitions.forget(tenant, {});
      return null;
    },
  });
  readonly forget = handler({
    type: "move/forget",
    since,
    args: z.object({}),
    run: () => {
      this.#tables.slices.dropLeftOver();
      return null;
    },
  });
  readonly handlers = [this.clear, this.forget];
  readonly #tables: Needs;

  constructor(tables: Needs) {
    this.#tables = tables;
  }

  /** The steps that end every move that this shard may end by itself, if it has been idle since before a steady time. */
  endings(before: number): Command[] {
    const { holdings, transfers, departures, arrivals } = this.#tables;
    return [...holdings.busy.values()].flatMap(({ tenant, state, move }) => {
      if (state === "handing" || state === "clearing" || transfers.of(tenant).time >= before) return [];
      return { type: (state === "arriving" ? arrivals.abandon : departures.cancel).type, args: { tenant, move } };
    });
  }

  due(time: number, writesPerSecond: number): Command[] {
    const { holdings, transfers, slices, departures } = this.#tables;
    const busy = [...holdings.busy.values()];
    const thaws = busy
      .filter(({ state, tenant }) => state === "frozen" && time - transfers.of(tenant).frozenAt >= FREEZE_MS)
      .map(({ tenant, freezes }) => ({ type: departures.thaw.type, args: { tenant, freezes } }));
    const clearing = busy.filter(({ state }) => state === "clearing").slice(0, TENANTS_PER_ROUND);
    const clears = clearing.map(({ tenant }) => ({ type: this.clear.type, args: { tenant } }));
    const isLong = clearing[0] !== undefined && time - transfers.of(clearing[0].tenant).time > SMALL_MS;
    while (isLong && writesPerSecond < BUSY_WRITES && clears.length < SLICES_PER_ROUND)
      clears.push(clears[0] as (typeof clears)[number]);
    const forgets = slices.leftOver() === undefined ? [] : [{ type: this.forget.type, args: {} }];
    return [...thaws, ...this.endings(time - IDLE_MS), ...clears, ...forgets];
  }
}
