/**
 * Shards: several Raft groups behind one address space, with each tenant on one of them.
 *
 *   state/     what is in the logs: who has which tenant, the directory, and each step of a move
 *   relay/     how any node gets a call to its tenant's shard
 *   control/   what leaders do in the background: report, place, move and balance
 */
import { ApiError } from "../../errors.ts";
import type { Feature, Gauge } from "../feature.ts";
import { feature as tenantsFeature } from "../tenants/index.ts";
import { ON_HOME, type Whereabouts } from "../tenants/listing.ts";
import { operations, type ShardParts } from "./operations.ts";
import { buildState, type ShardState } from "./state/parts.ts";
import { HOME } from "./state/self.ts";
import { Exchange } from "./switchboard.ts";

/** How long showing a tenant waits for home, which alone knows of a move that has not begun. */
const HOME_MS = 500;

function whereaboutsOf(exchange: Exchange): Whereabouts {
  const { links, state } = exchange.office;
  const here = (): object => ({ shard: links.own });
  return {
    here,
    async of(tenant) {
      if (!exchange.isSharded) return ON_HOME.of(tenant);
      const asking = links.ask<object>(HOME, "whereabouts", { tenant }, HOME_MS);
      return await asking.catch((error) =>
        error instanceof ApiError ? { shard: state.holdings.of(tenant).shard } : Promise.reject(error),
      );
    },
  };
}

function gaugesOf({ self, directory, moves, holdings }: ShardState, exchange: () => Exchange | undefined): Gauge[] {
  const byState = (): Record<string, number> => {
    const counts = { leaving: 0, frozen: 0, handing: 0, arriving: 0, clearing: 0 };
    for (const { state } of holdings.busy.values()) counts[state as keyof typeof counts]++;
    return counts;
  };
  return [
    { name: "shards", help: "Shards, as this node knows.", measure: () => Math.max(1, directory.shards.length) },
    {
      name: "shard_moves",
      help: "On home: the moves that have not ended.",
      measure: () => (self.facts ? moves.size : 0),
    },
    {
      name: "shard_moving_tenants",
      help: "Tenants that are coming to this shard or going.",
      label: "state",
      measure: byState,
    },
    {
      name: "shard_relayed_calls",
      help: "Calls that this node has passed to another shard since it started.",
      measure: () => exchange()?.counts.relayed ?? 0,
    },
  ];
}

export const feature: Feature<ShardParts> = {
  build(engine, use) {
    const tenantParts = use(tenantsFeature);
    const shards = buildState(engine);
    let exchange: Exchange | undefined;
    const served = (): Exchange => exchange as Exchange;
    const parts: ShardParts = {
      shards,
      office: () => served().office,
      showTenant: (id, call) => served().repeat("tenant/get", { id }, call.credential),
    };
    return {
      parts,
      families: [shards.family],
      gauges: gaugesOf(shards, () => exchange),
      offers: {
        shardName: () => shards.self.facts?.name,
        route(outpost, watches) {
          const made = new Exchange(shards, tenantParts, outpost, watches);
          tenantParts.whereabouts = whereaboutsOf(made);
          tenantParts.tenants.elsewhere = (id) => (made.locator.has(id) ? undefined : made.tokens.quotas.get(id));
          exchange = made;
          return made;
        },
      },
    };
  },
  operations,
};
