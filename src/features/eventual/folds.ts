/**
 * Applies eventual writes from the log. The higher stamp stands, so the keys end the same in whatever order they come.
 * Each track's writes apply in the order of their numbers and the last number is kept, so folding one twice is harmless,
 * and an outbox knows what it may drop.
 */
import { z } from "zod";
import * as arg from "../../fsm/arguments.ts";
import { type Command, type Context, type Family, handler, tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, tenantOfRow } from "../../namespace/grammar.ts";
import { Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import { EVENTUAL_VERSION } from "../../versions.ts";
import type { Engine } from "../feature.ts";
import type { WriteRule } from "../keys/keyspace.ts";
import type { KeyParts } from "../keys/parts.ts";
import type { Tenants } from "../tenants/commands.ts";
import { Graves } from "./graves.ts";
import type { Modes } from "./modes.ts";
import { draftOf, type Edit, type Write, writeSchema } from "./write.ts";

/** A node begins a new track after this long without a write, and the old one's row goes after twice as long. */
export const TRACK_IDLE_MS = 3_600_000;
/** One fold has this many edits, or is one write. It ends early if they replace much, and the leader sends the rest again. */
export const FOLD = { touchedBytes: 8 * 1024 * 1024, edits: 256 };
const CLEARED_ROWS = 500;
const EVERYTHING = Number.MAX_SAFE_INTEGER;

type TrackRow = { track: string; time: number; n: number };

const TRACKS: TableShape<TrackRow> = {
  name: "tracks",
  columns: { track: "track TEXT NOT NULL", time: "time INTEGER NOT NULL", n: "n INTEGER NOT NULL" },
  key: ["track"],
  indexes: { age: "(time, track)" },
  keepsRecent: true,
};

export class Folds implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly fold = handler({
    type: "eventual/fold",
    since: EVENTUAL_VERSION,
    args: z.object({ writes: z.array(writeSchema).max(FOLD.edits) }),
    run: ({ writes }, context) => {
      context.isAcknowledged = true;
      const folded = new Map<string, number>();
      for (const write of writes) {
        const { track, n, edits } = write;
        if (n !== (folded.get(track) ?? this.foldedOf(track)) + 1) continue;
        // Each edit makes up to two changes.
        if (context.changes.length + 2 * edits.length > LIMITS.changesPerWrite) break;
        folded.set(track, n);
        const counted = this.#countedOf(write);
        if (counted.length > 0 && !this.#isRepeat(write, context))
          for (const edit of counted) this.#apply(edit, write, context);
        if ((context.tallies.touchedBytes ?? 0) > FOLD.touchedBytes) break;
      }
      for (const [track, n] of folded) this.#tracks.put(this.#tracks.find(track), { track, time: context.time, n });
      return null;
    },
  });
  readonly clear = handler({
    type: "eventual/clear",
    since: EVENTUAL_VERSION,
    args: z.object({ horizon: arg.count, maxRows: arg.sliceRows }),
    run: ({ horizon, maxRows }, { time }) => {
      this.graves.moveHorizon(Math.min(horizon, time));
      const before = this.#modes.size === 0 ? EVERYTHING : this.graves.horizon;
      this.graves.clearBefore(before, maxRows);
      const idle = "WHERE time < ? ORDER BY time, track LIMIT ?";
      for (const row of [...this.#tracks.search("age", idle, [before - 2 * TRACK_IDLE_MS, maxRows])])
        this.#tracks.delete(row);
      return null;
    },
  });
  readonly handlers = [this.fold, this.clear];
  /** An entry that expires leaves its stamp, or an older value could take its place. */
  readonly rule: WriteRule = {
    before: (previous, next, { isAcknowledged, time }) => {
      if (!next && !isAcknowledged && previous?.stamp !== undefined) this.graves.bury(previous, previous.stamp, time);
    },
  };
  readonly graves: Graves;
  readonly #engine: Engine;
  readonly #parts: KeyParts;
  readonly #modes: Modes;
  readonly #tenants: Pick<Tenants, "chargeLate">;
  readonly #tracks: Table<TrackRow>;

  constructor(engine: Engine, parts: KeyParts, modes: Modes, tenants: Pick<Tenants, "chargeLate">) {
    this.#engine = engine;
    this.#parts = parts;
    this.#modes = modes;
    this.#tenants = tenants;
    this.graves = new Graves(engine.store, engine.dormancy);
    this.#tracks = new Table(engine.store, TRACKS);
    this.tables = [this.graves.layout, this.#tracks.layout];
    this.cargo = [this.graves.cargo];
  }

  /** The number of the track's last write that has been folded. */
  foldedOf(track: string): number {
    return this.#tracks.find(track)?.n ?? 0;
  }

  /** The command that clears a slice of what `horizon` leaves behind, if anything. With no eventual namespace, all goes. */
  clearing(horizon: number): Command | undefined {
    const before = this.#modes.size === 0 ? EVERYTHING : horizon;
    const idle = "SELECT 1 FROM tracks WHERE time < ?";
    const isDue = this.graves.hasAnyBefore(before) || this.#engine.store.get(idle, before - 2 * TRACK_IDLE_MS);
    return isDue ? { type: this.clear.type, args: { horizon, maxRows: CLEARED_ROWS } } : undefined;
  }

  /** The edits that have not been given up on. */
  #countedOf({ edits, basis, stamp }: Write): Edit[] {
    return this.graves.isBehindHorizon(stamp)
      ? []
      : edits.filter(({ namespace }) => this.#modes.admits(namespace, basis));
  }

  /** Two different writes under one id may both have been acknowledged, by nodes that could not know. Both then apply. */
  #isRepeat({ request, edits }: Write, context: Context): boolean {
    if (!request) return false;
    const { requests } = this.#engine;
    const first = requests.recall(request);
    const tenants = [...new Set(edits.map(tenantOfRow))];
    if (!first)
      requests.once(request, tenants, { ...context, changes: [] }, () => ({ result: JSON.parse(request.answer) }));
    return first !== undefined && first.error === undefined;
  }

  #apply(edit: Edit, { stamp, time, isUndated }: Write, context: Context): void {
    const { keys, writes, calendar } = this.#parts;
    let current = keys.stored(edit);
    if (stamp <= (current?.stamp ?? this.graves.stampOf(edit))) return;
    tally(context, "touchedBytes", current?.value.length ?? 0);
    if (current && !keys.isLive(current, context.time)) {
      keys.remove(current, "expire", "system", context);
      current = undefined;
    }
    if (edit.value === undefined) {
      if (current) keys.remove(current, "delete", edit.actor, context);
      this.graves.bury(edit, stamp, context.time);
      return;
    }
    const draft = draftOf(edit, stamp, isUndated ? context.time : Math.min(time, context.time), calendar);
    if (current && writes.leavesUnchanged(current, draft, context)) keys.setStamp(current, stamp);
    else keys.put(current, draft, context);
    this.#tenants.chargeLate(extractTenantId(edit.namespace), time, context.time);
  }
}
