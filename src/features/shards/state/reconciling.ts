/**
 * Makes a cluster sure of its tenants when it is new, or has been restored from a backup. Until then it serves none.
 *
 * A backup may claim tenants that have since left, and lack others. Every fact about a tenant's place has the number of the
 * move that made it, and the highest is true. So a restored shard holds its tenants against the directory, and a restored
 * home first hears every shard's. Moves must have ended by then, or the highest number might be in neither place.
 */
import { z } from "zod";
import * as arg from "../../../fsm/arguments.ts";
import { type Command, type Context, handler } from "../../../fsm/command.ts";
import type { Clearings } from "./clearings.ts";
import { COPIED_PER_ENTRY } from "./copying.ts";
import { isOwn, whereOf } from "./holdings.ts";
import type { Moves } from "./moves.ts";
import { type Claim, claimArg, HOME, shardArg, since } from "./self.ts";
import type { Tables } from "./transitions.ts";

/** Tenants whose rows the backup lacks, or null while the step must be asked for again. */
type Emptied = string[] | null;

type Needs = Tables & { moves: Moves; clearings: Clearings };

export class Reconciling {
  /** On a restored home. */
  readonly reopen = handler({
    type: "directory/reopen",
    since,
    args: z.object({}),
    run: (_args, context) => {
      const { self, directory, moves, holdings } = this.#tables;
      if (!this.#mustReopen) return null;
      self.update({ checking: { under: self.clusterId, after: "" }, hold: undefined });
      this.countAnew(context);
      for (const { tenant } of moves.underWay)
        if (holdings.of(tenant).state !== "handing") directory.learn({ tenant, ...whereOf(holdings.of(tenant)) });
      moves.dropAll();
      for (const entry of directory.shards) directory.change({ ...entry, isHeard: entry.name === HOME });
      this.noteHeard();
      return null;
    },
  });
  /** On home: some of what a shard knows of tenants' places. */
  readonly claims = handler({
    type: "directory/claims",
    since,
    args: z.object({ name: shardArg, claims: z.array(claimArg).max(COPIED_PER_ENTRY), isLast: z.boolean() }),
    run: ({ name, claims, isLast }, context): Emptied => {
      const { self, directory } = this.#tables;
      const entry = directory.shard(name);
      if (!self.isHome || !entry || this.#mustReopen) return null;
      const news = claims.filter(({ tenant, epoch }) => epoch > (directory.placement(tenant)?.epoch ?? 0));
      const emptied = this.#accept(news, context);
      if (emptied) for (const claim of news) directory.learn(claim);
      if (emptied && isLast) directory.change({ ...entry, isHeard: true });
      this.noteHeard();
      return emptied;
    },
  });
  /** On another shard, once its copy is up to date: one slice of the comparison. */
  readonly check = handler({
    type: "shard/check",
    since,
    args: z.object({ clusterId: arg.name }),
    run: ({ clusterId }, context): Emptied => {
      const { self, directory, holdings, engine } = this.#tables;
      if (self.isHome || self.facts?.sureUnder === clusterId || self.clusterId !== clusterId) return [];
      const after = self.facts?.checking?.under === clusterId ? self.facts.checking.after : "";
      const placements = directory.after(after, COPIED_PER_ENTRY);
      const known = placements.filter(({ tenant, shard }) => shard === self.name || holdings.find(tenant));
      const emptied = this.#accept(known, context);
      const last = placements.at(-1)?.tenant;
      if (emptied && last !== undefined) self.update({ checking: { under: clusterId, after: last } });
      if (last !== undefined) return emptied;
      engine.owners.countApart(clusterId);
      self.update({ checking: undefined, sureUnder: clusterId });
      holdings.onChange(undefined);
      return emptied;
    },
  });
  readonly handlers = [this.reopen, this.claims, this.check];
  readonly #tables: Needs;

  constructor(tables: Needs) {
    this.#tables = tables;
  }

  due(): Command[] {
    const { self, clearings } = this.#tables;
    if (self.isSure) return [];
    const reopenings = this.#mustReopen ? [{ type: this.reopen.type, args: {} }] : [];
    return [...clearings.endings(Number.POSITIVE_INFINITY), ...reopenings];
  }

  /** Goes on from numbers that the home which was backed up cannot have reached. */
  countAnew({ time }: Context): void {
    const { self, engine } = this.#tables;
    self.update({ revision: Math.max(self.facts?.revision ?? 0, 1000 * engine.calendar.dateAt(time)) });
    engine.owners.countApart(self.clusterId);
  }

  /** Makes a restored home sure, once it has heard every shard. */
  noteHeard(): void {
    const { self, directory, holdings } = this.#tables;
    if (self.isSure || this.#mustReopen || !directory.shards.every(({ isHeard }) => isHeard)) return;
    self.update({ checking: undefined, sureUnder: self.clusterId });
    holdings.onChange(undefined);
  }

  get #mustReopen(): boolean {
    const { self } = this.#tables;
    return self.isHome && !self.isSure && self.facts?.checking?.under !== self.clusterId;
  }

  /** Brings the holdings into line with facts, where those are newer. */
  #accept(facts: Claim[], context: Context): Emptied {
    const { self, holdings, transitions, engine } = this.#tables;
    const news = facts.filter(({ tenant, epoch }) => epoch > holdings.of(tenant).epoch);
    const isUncleared = ({ tenant }: Claim): boolean => ["arriving", "clearing"].includes(holdings.of(tenant).state);
    if (news.some((fact) => fact.shard === self.name && isUncleared(fact))) return null;
    const emptied: string[] = [];
    for (const { tenant, shard, epoch } of news) {
      const holding = holdings.of(tenant);
      if (shard !== self.name) {
        const leftAt = isOwn(holding) ? engine.history.seq : holding.leftAt;
        if (holding.state === "away") holdings.update(tenant, { shard, epoch });
        else transitions.clear(tenant, { shard, epoch, leftAt }, context);
      } else if (holding.state !== "away") transitions.keep(tenant, { shard, epoch });
      else {
        // As in a restore, this is past every seq that its last shard can have given out.
        const seq = Math.max(engine.history.seq, 1000 * engine.calendar.dateAt(context.time));
        transitions.adopt({ tenant, move: epoch, seq, quietFrom: seq + 1, counters: {} }, context);
        emptied.push(tenant);
      }
    }
    return emptied;
  }
}
