/** What the shards' logs say, taken from whichever replica applies each entry first: who has each tenant, and its changes. */

import { isOwn } from "../../../src/features/shards/state/holdings.ts";
import type { Change } from "../../../src/fsm/changes.ts";
import type { Running } from "../machine.ts";
import type { Scheduler } from "../scheduler.ts";
import type { ShardViolation } from "./rules.ts";

export class Books {
  /** By tenant, each with the simulated time at which it was first applied. */
  readonly changes = new Map<string, (Change & { appliedAt: number })[]>();
  readonly owners = new Map<string, Set<string>>();
  readonly #scheduler: Scheduler;
  readonly #reached = new Map<string, number>();

  constructor(scheduler: Scheduler, tenants: string[]) {
    this.#scheduler = scheduler;
    for (const tenant of tenants) {
      this.changes.set(tenant, []);
      this.owners.set(tenant, new Set(["home"]));
    }
  }

  require(holds: unknown, rule: ShardViolation, detail: () => string): void {
    this.#scheduler.require(holds, rule, detail);
  }

  watch(shard: string, { replica }: Running): void {
    const { fsm, shards } = replica.state;
    const isNews = (index: number): boolean => index > (this.#reached.get(shard) ?? 0);
    fsm.onChanges.push((changes) => {
      for (const change of isNews(changes[0].index) ? changes : []) {
        const own = this.changes.get(change.tenant);
        if (!own) continue;
        const detail = (): string => `${shard} made seq ${change.seq} of ${change.tenant} after ${own.at(-1)?.seq}`;
        this.require(change.seq > (own.at(-1)?.seq ?? 0), "seq-went-back", detail);
        own.push({ ...change, appliedAt: this.#scheduler.now });
      }
    });
    replica.node.onApply.push(({ index }, command) => {
      if (!isNews(index)) return;
      this.#reached.set(shard, index);
      if (!shards.self.facts) return;
      if (this.#scheduler.trace && /^(move|shard|directory)\//.test(command?.type))
        this.#scheduler.note(`${shard} applies ${command.type} ${JSON.stringify(command.args).slice(0, 200)}`);
      for (const [tenant, owners] of this.owners) {
        if (isOwn(shards.holdings.of(tenant))) owners.add(shard);
        else owners.delete(shard);
        this.require(owners.size <= 1, "two-owners", () => `${[...owners].join(" and ")} both have ${tenant}`);
      }
    });
  }
}
