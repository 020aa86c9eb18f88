/** On home: the commands that add, drain and remove shards, and that find the tenants from before the first of them. */
import { z } from "zod";
import { ApiError } from "../../../errors.ts";
import * as arg from "../../../fsm/arguments.ts";
import { type Command, type Context, handler } from "../../../fsm/command.ts";
import { LIMITS } from "../../../limits.ts";
import { type Entry, entryArg, nodesArg } from "./directory.ts";
import { type Moves, unknownShard } from "./moves.ts";
import type { Reconciling } from "./reconciling.ts";
import { HOME, shardArg, since } from "./self.ts";
import type { Tables } from "./transitions.ts";

const ENROLLED_PER_ENTRY = 200;

type Needs = Tables & { moves: Moves; reconciling: Reconciling };

export class Register {
  /** Adds a shard, or notes its new nodes or its new cluster. The first one makes this cluster home. */
  readonly note = handler({
    type: "directory/note",
    since,
    args: entryArg.pick({ name: true, clusterId: true, nodes: true }).extend({
      lineage: arg.name,
      isReady: z.boolean(),
      /** That of a shard which has known a home before. */
      realm: arg.name.nullable(),
      homeNodes: nodesArg,
    }),
    run: ({ isReady, realm, homeNodes, ...noted }, context) => {
      const { self, directory } = this.#tables;
      const known = directory.shard(noted.name);
      if (!self.isHome) throw unknownShard(noted.name);
      if (!known && directory.shards.length >= LIMITS.shards)
        throw new ApiError("too_large", `A cluster may have ${LIMITS.shards} shards.`, { limit: LIMITS.shards });
      if (!self.facts) this.#found(realm, homeNodes, context);
      const state = known && known.state !== "joining" ? known.state : isReady ? "active" : "joining";
      directory.change({ ...noted, state, isHeard: noted.name === HOME || (known?.isHeard ?? false) });
      return null;
    },
  });
  readonly drain = handler({
    type: "directory/drain",
    since,
    args: z.object({ name: shardArg, undo: z.boolean() }),
    run: ({ name, undo }) => {
      const { directory } = this.#tables;
      const entry = this.#require(name);
      if (!undo && !directory.shards.some((other) => other.name !== name && other.state === "active"))
        throw new ApiError(
          "conflict",
          `No other shard could take the tenants of ${JSON.stringify(name)}. Add one first.`,
        );
      if (!undo || entry.state === "draining") directory.change({ ...entry, state: undo ? "active" : "draining" });
      return null;
    },
  });
  readonly remove = handler({
    type: "directory/remove",
    since,
    args: z.object({ name: shardArg, lost: z.boolean() }),
    run: ({ name, lost }): { removed: boolean; lost?: true } => {
      const { directory, moves, reconciling } = this.#tables;
      const entry = directory.shard(name);
      if (name === HOME) throw new ApiError("conflict", "Home holds the directory, and cannot be removed.");
      if (!entry) return { removed: false };
      const tenants = directory.placed.of(name);
      const isEmpty = tenants === 0 && !moves.involves(name);
      if (!isEmpty && !lost) {
        const cause = tenants > 0 ? `still has ${tenants} of the tenants` : "has a move under way";
        const remedy = "Drain it first. If its data is gone, restore it, or give it up with lost=true.";
        throw new ApiError("conflict", `The shard ${JSON.stringify(name)} ${cause}. ${remedy}`, { tenants });
      }
      directory.change(isEmpty ? { ...entry, state: "removed" } : { ...entry, lineage: null });
      reconciling.noteHeard();
      return isEmpty ? { removed: true } : { removed: false, lost: true };
    },
  });
  readonly enrol = handler({ type: "directory/enrol", since, args: z.object({}), run: () => this.#enrol() });
  readonly handlers = [this.note, this.drain, this.remove, this.enrol];
  readonly #tables: Needs;

  constructor(tables: Needs) {
    this.#tables = tables;
  }

  due(): Command[] {
    return this.#tables.self.facts?.enrolling ? [{ type: this.enrol.type, args: {} }] : [];
  }

  #require(name: string): Entry {
    const entry = this.#tables.self.isHome ? this.#tables.directory.shard(name) : undefined;
    if (!entry) throw unknownShard(name);
    return entry;
  }

  #found(realm: string | null, nodes: Entry["nodes"], context: Context): void {
    const { self, directory, rows, reconciling, holdings } = this.#tables;
    const { clusterId } = self;
    const enrolling = rows.start ? { table: rows.start.table, after: null } : undefined;
    const numbers = { revision: 0, shardsRevision: 0 };
    self.update({
      name: HOME,
      realm: realm ?? clusterId,
      lineage: clusterId,
      sureUnder: clusterId,
      ...numbers,
      enrolling,
    });
    if (realm !== null) reconciling.countAnew(context);
    directory.change({ name: HOME, state: "active", lineage: clusterId, clusterId, isHeard: true, nodes });
    this.#enrol();
    holdings.onChange(undefined);
  }

  #enrol(): null {
    const { self, rows, moves } = this.#tables;
    let place = self.facts?.enrolling;
    for (let count = 0; place && count < ENROLLED_PER_ENTRY; count++) {
      const cargo = rows.named(place.table);
      const tenant = cargo && rows.nextTenant(cargo, place.after);
      if (tenant !== undefined) moves.enrol(tenant);
      const table = tenant === undefined ? rows.startOf(rows.indexOf(place.table) + 1)?.table : place.table;
      place = table === undefined ? undefined : { table, after: tenant ?? null };
    }
    if (self.facts) self.update({ enrolling: place });
    return null;
  }
}
