/** On home's leader: asks the shards what their tenants hold, and has the moves made that `balance.ts` chooses. */
import { ApiError } from "../../../errors.ts";
import { LIMITS } from "../../../limits.ts";
import { notYet } from "../state/departures.ts";
import { MOVES_PER_ENTRY } from "../state/moves.ts";
import { drainPlan, evenPlan, type PlannedMove, reliefPlan, type ShardLoad, type TenantLoad } from "./balance.ts";
import { type Office, Rounds } from "./duty.ts";
import type { Registrar } from "./registrar.ts";

const ROUND_MS = 1000;
/** A shard for which no move could be found is looked at again after this long. */
const FUTILE_MS = 5000;
const TURN_MS = 4;

export interface Census {
  tenants: TenantLoad[];
  /** Where the next page begins, if there is one. */
  next: string | null;
}

export class Balancer {
  readonly rounds: Rounds;
  readonly #office: Office;
  readonly #registrar: Registrar;
  readonly #restsUntil = new Map<string, number>();
  /** One plan at a time, since each must see the moves of the last. */
  #planning: Promise<unknown> = Promise.resolve();

  constructor(office: Office, registrar: Registrar) {
    this.#office = office;
    this.#registrar = registrar;
    this.rounds = new Rounds(office, ROUND_MS, () => this.#round());
  }

  rebalance(dryRun: boolean): Promise<PlannedMove[]> {
    return this.#plan(evenPlan, () => true, dryRun);
  }

  drain(name: string): Promise<PlannedMove[]> {
    return this.#plan(drainPlan, (shard) => shard === name, false);
  }

  /** Goes on draining, and keeps shards under `--shard-max-bytes`. */
  async #round(): Promise<boolean> {
    const { state, outpost, alarms } = this.#office;
    const { shardMaxBytes = Number.POSITIVE_INFINITY } = outpost.settings;
    for (const { name, state: standing } of state.directory.shards) {
      const load = this.#registrar.loadOf(name);
      const isDraining = standing === "draining" && state.directory.placed.of(name) > 0;
      const isOver = (load?.bytes ?? 0) > shardMaxBytes;
      if (!isOver) this.#office.warn(`full ${name}`, undefined);
      if (!load || !(isDraining || isOver) || state.moves.outOf(name, 1).length > 0) continue;
      if (alarms.now < (this.#restsUntil.get(name) ?? 0)) continue;
      const relieve = (shards: ShardLoad[]): Iterable<PlannedMove> => reliefPlan(shards, name, shardMaxBytes);
      const moves = await this.#plan(isDraining ? drainPlan : relieve, (shard) => shard === name, false);
      this.#restsUntil.set(name, alarms.now + (moves.length === 0 ? FUTILE_MS : 0));
      if (isOver && moves.length === 0)
        this.#office.warn(
          `full ${name}`,
          `The shard ${name} is past --shard-max-bytes, and no other has room for any of its tenants`,
        );
    }
    return false;
  }

  #plan(
    planOf: (shards: ShardLoad[]) => Iterable<PlannedMove>,
    gives: (shard: string) => boolean,
    dryRun: boolean,
  ): Promise<PlannedMove[]> {
    const work = async (): Promise<PlannedMove[]> => {
      const { state, alarms } = this.#office;
      const moves: PlannedMove[] = [];
      let turnEndsAt = alarms.now + TURN_MS;
      for (const move of planOf(await this.#survey(gives))) {
        if (moves.push(move) >= LIMITS.plannedMoves) break;
        if (alarms.now < turnEndsAt) continue;
        await new Promise<void>((resolve) => this.#office.outpost.clock.defer(resolve));
        turnEndsAt = alarms.now + TURN_MS;
      }
      for (let at = 0; at < moves.length && !dryRun; at += MOVES_PER_ENTRY) {
        const some = moves.slice(at, at + MOVES_PER_ENTRY).map(({ tenant, to }) => ({ tenant, shard: to }));
        await this.#office.propose(state.moves.request, { moves: some });
      }
      return moves;
    };
    const planned = this.#planning.then(work, work);
    this.#planning = planned.catch(() => {});
    return planned;
  }

  /** Lists the tenants of the shards that may give some up. One that is moving counts where it is going. */
  async #survey(gives: (shard: string) => boolean): Promise<ShardLoad[]> {
    const { state, outpost, patienceMs } = this.#office;
    this.#office.requireLead();
    if (!(await outpost.until(() => !state.self.facts?.enrolling, patienceMs)))
      throw notYet("Home is still listing the tenants from before the first shard");
    const shards = new Map<string, ShardLoad>();
    for (const { name, state: standing } of state.directory.shards) {
      const load = this.#registrar.loadOf(name);
      if (standing === "joining" || (!load && !gives(name))) continue;
      const fixed = gives(name) || !load ? { bytes: 0, writesPerSecond: 0 } : { ...load };
      shards.set(name, { name, isOpen: standing === "active", tenants: [], fixed });
    }
    if (!shards.values().some(({ isOpen }) => isOpen))
      throw new ApiError("unavailable", "No shard that could take a tenant is in reach. Retry.");
    await Promise.all([...shards.keys()].filter(gives).map((name) => this.#count(name, shards)));
    return [...shards.values()];
  }

  async #count(name: string, shards: Map<string, ShardLoad>): Promise<void> {
    const { links, state, patienceMs } = this.#office;
    for (let after: string | null = ""; after !== null; ) {
      const census: Census = await links.ask(name, "census", { after }, patienceMs);
      for (const load of census.tenants) {
        const going = state.moves.of(load.tenant)?.wanted;
        const { fixed } = shards.get(going ?? name) ?? {};
        if (going === undefined && state.directory.placement(load.tenant)?.shard === name)
          shards.get(name)?.tenants.push(load);
        else if (going !== undefined && fixed) {
          fixed.bytes += load.bytes;
          fixed.writesPerSecond += load.writesPerSecond;
        }
      }
      after = census.next;
    }
  }
}
