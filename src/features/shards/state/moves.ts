/** On home: the moves that have been asked for, and the commands that place tenants and that note a move's progress. */
import { z } from "zod";
import { ApiError } from "../../../errors.ts";
import * as arg from "../../../fsm/arguments.ts";
import { type Context, handler } from "../../../fsm/command.ts";
import { Table } from "../../../storage/table.ts";
import type { Layout } from "../../../storage/table-sql.ts";
import { notYet } from "./departures.ts";
import { whereOf } from "./holdings.ts";
import { type Claim, HOME, shardArg, since, UNPLACED, whereArg } from "./self.ts";
import { stepArgs, type Tables } from "./transitions.ts";

export const MOVES_PER_ENTRY = 200;

export interface Move {
  tenant: string;
  /** The next number is kept for the source, in case it has the tenant back. */
  move: number;
  from: string;
  to: string;
  /** The shard that was last asked for. If that is not `to`, this move is being called off. */
  wanted: string;
  rows: number;
  /** Only in `switching` may the source freeze the tenant. */
  phase: "waiting" | "copying" | "switching";
}

export function unknownShard(name: string): ApiError {
  return new ApiError("not_found", `There is no shard ${JSON.stringify(name)}. /shards lists them.`);
}

export class Moves {
  readonly layout: Layout;
  /** Gives a shard the tenants that have none, and says where each of them is. */
  readonly place = handler({
    type: "directory/place",
    since,
    args: z.object({ tenants: z.array(arg.id).max(MOVES_PER_ENTRY), shard: shardArg }),
    run: ({ tenants, shard }, context): Claim[] => {
      this.#requireTarget(shard, false);
      return tenants.map((tenant) => this.#place(tenant, shard, context));
    },
  });
  readonly request = handler({
    type: "directory/request",
    since,
    args: z.object({ moves: z.array(z.object({ tenant: arg.id, shard: shardArg })).max(MOVES_PER_ENTRY) }),
    run: ({ moves }, context) => {
      const { directory } = this.#tables;
      for (const { tenant, shard } of moves) this.#requireTarget(shard, directory.placement(tenant)?.shard !== shard);
      for (const { tenant, shard } of moves) {
        const isReady = directory.shard(shard)?.state === "active";
        const { shard: from } = this.#place(tenant, isReady ? shard : HOME, context);
        const open = this.#table.find(tenant);
        if (open && open.phase !== "waiting") this.#table.put(open, { ...open, wanted: shard });
        else if (open?.to !== shard) this.#open(tenant, from, shard);
      }
      return null;
    },
  });
  /** Gives the move as it then is, or null if it has ended. */
  readonly advance = handler({
    type: "directory/advance",
    since,
    args: stepArgs.extend({ phase: z.enum(["copying", "switching"]), rows: arg.count }),
    run: ({ tenant, move, phase, rows }, { time }): Pick<Move, "phase"> | null => {
      const open = this.#table.find(tenant);
      if (open?.move !== move) return null;
      const isHeld = this.isHeld(time) && phase === "switching";
      const next = { ...open, rows, phase: open.phase === "switching" || isHeld ? open.phase : phase };
      this.#table.put(open, next);
      return { phase: next.phase };
    },
  });
  readonly finish = handler({
    type: "directory/finish",
    since,
    args: stepArgs.extend({ where: whereArg, failure: z.string().max(2048).nullable() }),
    run: ({ tenant, move, where, failure }) => {
      const { directory } = this.#tables;
      const open = this.#table.find(tenant);
      if (open?.move !== move) return null;
      const known = directory.placement(tenant) ?? UNPLACED;
      const latest = whereOf(where.epoch > known.epoch ? where : known);
      const isCalledOff = open.wanted !== open.to;
      directory.learn({ tenant, ...latest }, isCalledOff || latest.shard === open.to ? null : failure);
      const goesOn = isCalledOff && directory.shard(open.wanted) !== undefined;
      this.#open(tenant, latest.shard, goesOn ? open.wanted : latest.shard);
      return null;
    },
  });
  /** Keeps moves from switching. With a `ttlMs` of 0 it ends that. A renewal fails if the hold has lapsed. */
  readonly hold = handler({
    type: "directory/hold",
    since,
    args: z.object({ id: arg.name, ttlMs: arg.count, renews: z.boolean() }),
    run: ({ id, ttlMs, renews }, { time }): { switching: number } => {
      const { self } = this.#tables;
      const holder = this.isHeld(time) ? self.facts?.hold?.id : undefined;
      if (renews && holder !== id) throw new ApiError("conflict", "This hold has run out, so tenants may have moved.");
      if ((holder ?? id) !== id)
        throw new ApiError("conflict", "Moves are held off already, perhaps by another backup.");
      self.update({ hold: ttlMs > 0 ? { id, until: time + ttlMs } : undefined });
      return { switching: this.#table.count("phase", "WHERE phase = 'switching'", [], -1) };
    },
  });
  readonly handlers = [this.place, this.request, this.advance, this.finish, this.hold];
  /** Moves on whenever a move has been opened or has ended. It means nothing beyond this process. */
  revision = 0;
  readonly #tables: Tables;
  readonly #table: Table<Move>;

  constructor(tables: Tables) {
    this.#tables = tables;
    this.#table = new Table<Move>(tables.engine.store, {
      name: "moves",
      columns: {
        tenant: "tenant_id TEXT NOT NULL",
        move: "move INTEGER NOT NULL",
        from: "source TEXT NOT NULL",
        to: "target TEXT NOT NULL",
        wanted: "wanted TEXT NOT NULL",
        rows: "row_count INTEGER NOT NULL",
        phase: "phase TEXT NOT NULL",
      },
      key: ["tenant"],
      indexes: { phase: "(phase, move)", source: "(source, move)", target: "(target, move)" },
    });
    this.layout = this.#table.layout;
  }

  get size(): number {
    return this.#table.count("key", "", [], -1);
  }

  isHeld(time: number): boolean {
    return (this.#tables.self.facts?.hold?.until ?? 0) > time;
  }

  of(tenant: string): Readonly<Move> | undefined {
    return this.#table.find(tenant);
  }

  /** Those that have begun. */
  get underWay(): Move[] {
    return [...this.#table.search("phase", "WHERE phase < 'waiting' ORDER BY phase, move", [])];
  }

  /** Oldest first. */
  outOf(shard: string, most: number): Move[] {
    return [...this.#table.search("source", "WHERE source = ? ORDER BY move LIMIT ?", [shard, most])];
  }

  after(tenant: string, most: number): Move[] {
    return [...this.#table.search("key", "WHERE tenant_id >= ? ORDER BY tenant_id LIMIT ?", [tenant, most])];
  }

  involves(shard: string): boolean {
    return this.outOf(shard, 1).length > 0 || this.#table.count("target", "WHERE target = ?", [shard], 1) > 0;
  }

  /** For a home that has been restored, whose moves may have ended long ago. */
  dropAll(): void {
    this.#table.discardAll("", []);
    this.revision++;
  }

  /** Takes on a tenant that home has had since before the first shard, and says whether this is one. */
  enrol(tenant: string): boolean {
    const { self, directory, holdings, rows } = this.#tables;
    if (!self.isHome || holdings.find(tenant) || !rows.hasAny(tenant)) return false;
    holdings.update(tenant, UNPLACED);
    directory.learn({ tenant, ...UNPLACED });
    return true;
  }

  #requireTarget(shard: string, isNew: boolean): void {
    const { self, directory } = this.#tables;
    const entry = self.isHome ? directory.shard(shard) : undefined;
    if (!entry) throw unknownShard(shard);
    if (!self.isSure) throw notYet("Home has been restored, and has yet to hear from every shard");
    if (isNew && entry.state === "draining")
      throw new ApiError("conflict", `The shard ${JSON.stringify(shard)} is draining, and takes no tenants.`);
  }

  #place(tenant: string, shard: string, context: Context): Claim {
    const { directory, holdings, transitions, engine } = this.#tables;
    if (!directory.placement(tenant) && !this.enrol(tenant)) {
      const move = shard === HOME ? 0 : directory.takeNumbers(2);
      if (shard === HOME) holdings.update(tenant, UNPLACED);
      else transitions.handOver({ tenant, move }, shard, { quietFrom: engine.history.pastFloor }, context);
      directory.learn({ tenant, shard, epoch: move });
    }
    return { tenant, ...whereOf(directory.placement(tenant) ?? UNPLACED) };
  }

  /** Replaces the tenant's move by a new one, or by none if it is there already. */
  #open(tenant: string, from: string, to: string): void {
    const old = this.#table.find(tenant);
    if (old) this.#table.delete(old);
    this.revision++;
    if (from === to) return;
    const move = this.#tables.directory.takeNumbers(2);
    this.#table.insert({ tenant, move, from, to, wanted: to, rows: 0, phase: "waiting" });
  }
}
