/** Where this node believes each tenant to be, and whether it may serve one here and now. */
import type { Listen } from "../../../api/fairness/waits.ts";
import type { Stay } from "../../../api/routing.ts";
import type { Outpost } from "../../../api/site.ts";
import { RecentRows } from "../../../storage/recent-rows.ts";
import { type Holding, isOwn, isServed, whereOf } from "../state/holdings.ts";
import type { ShardState } from "../state/parts.ts";
import { type Claim, UNPLACED, type Where } from "../state/self.ts";
import { Listeners } from "./alarms.ts";
import type { Links } from "./links.ts";
import type { Referral } from "./messages.ts";

const REMEMBERED_HINTS = 20_000;
/** Writes wait for a move's backlog only while its slices are being taken. */
const BRAKE_MS = 500;

/** For a call that is about no tenant. */
export const NOWHERE: Stay = {
  stamp: { freezes: 0 },
  holds: () => true,
  lastSeq: Number.POSITIVE_INFINITY,
  onChange: () => () => {},
};

export class Locator {
  readonly changes = new Listeners<string>();
  readonly #state: ShardState;
  readonly #links: Links;
  readonly #outpost: Outpost;
  /** What other nodes have said, which the directory here may not have yet. */
  readonly #hints = new RecentRows<Where>(REMEMBERED_HINTS, () => 1);

  constructor(state: ShardState, links: Links, outpost: Outpost) {
    this.#state = state;
    this.#links = links;
    this.#outpost = outpost;
  }

  /** The newest that it knows. */
  locate(tenant: string): Where {
    const { holdings, directory } = this.#state;
    const holding = holdings.find(tenant);
    // The log says so here before anybody else does, unless this node is behind. A call then finds that out.
    const others = [
      this.#hints.get(tenant),
      holding && isOwn(holding) && this.#state.self.isSure ? undefined : directory.placement(tenant),
    ];
    return others.reduce<Where>(
      (best, other) => (other && other.epoch > best.epoch ? other : best),
      holding ?? UNPLACED,
    );
  }

  claimsOf(tenants: string[]): Claim[] {
    return tenants.map((tenant) => ({ tenant, ...whereOf(this.locate(tenant)) })).filter(({ epoch }) => epoch > 0);
  }

  learn({ claims, shards }: Partial<Referral>): void {
    for (const { tenant, shard, epoch } of claims ?? [])
      if (epoch > this.locate(tenant).epoch) this.#hints.set(tenant, { shard, epoch });
    if (shards) this.#links.learn(shards);
  }

  referralFor(tenants: string[]): Referral {
    const claims = this.claimsOf(tenants);
    return { claims, shards: Object.fromEntries(claims.map(({ shard }) => [shard, this.#links.addressesOf(shard)])) };
  }

  /** On home: whether a write would have to have the tenant placed first. */
  isNew(tenant: string): boolean {
    const { self, holdings, rows } = this.#state;
    return self.facts !== undefined && self.isHome && !holdings.find(tenant) && !rows.hasAny(tenant);
  }

  /** Whether the state here has the tenant's tokens and can speak for them. */
  has(tenant: string): boolean {
    return this.#isShard && isOwn(this.#state.holdings.of(tenant)) && this.locate(tenant).shard === this.#links.own;
  }

  /** Why a call for a tenant of this shard must wait, if it must. */
  whyHeld(tenant: string, use: "write" | "read" | "history"): string | undefined {
    const { holdings, transfers } = this.#state;
    if (!this.#isShard) return this.#links.whyApart;
    const holding = holdings.of(tenant);
    if (!isOwn(holding) || holding.epoch < this.locate(tenant).epoch) return "the tenant has yet to arrive there";
    if (holding.state === "frozen") return use === "history" ? undefined : "the tenant is frozen for a move";
    if (holding.state !== "leaving" || use !== "write") return undefined;
    const { backlog, allowance, time } = transfers.of(tenant);
    const isAhead = allowance !== null && backlog > allowance && this.#outpost.time - time < BRAKE_MS;
    return isAhead ? "the tenant writes faster than it can be moved" : undefined;
  }

  /** `named` says whether their commands name the tenants themselves. */
  stayOf(tenants: string[], named: boolean, readsHistory: boolean): Stay {
    const { holdings, self } = this.#state;
    const before = tenants.map((tenant) => holdings.of(tenant));
    const holds = (then: Holding, need?: "rows"): boolean => {
      const now = holdings.of(then.tenant);
      if (need === "rows" && now.state === "handing") return now.freezes <= then.freezes + 1;
      return now.epoch === then.epoch && (need === "rows" || readsHistory ? isOwn(now) : isServed(now));
    };
    const onChange: Listen = (wake) => this.changes.listen(tenants, wake);
    return {
      stamp: { tenant: named ? undefined : tenants[0], freezes: before.reduce((sum, { freezes }) => sum + freezes, 0) },
      holds: (need) => self.isSure && before.every((then) => holds(then, need)),
      get lastSeq() {
        const left = before.filter(({ tenant, epoch }) => holdings.of(tenant).epoch !== epoch);
        // One that has left more than once may have done so at any seq.
        const seqOf = ({ tenant, freezes }: Holding): number => {
          const now = holdings.of(tenant);
          return !isOwn(now) && now.freezes <= freezes + 1 ? now.leftAt : 0;
        };
        return Math.min(...left.map(seqOf));
      },
      onChange,
    };
  }

  /** The seq at which a tenant left, if its subscriptions here must be handed over. */
  readonly leftAt = (tenant: string): number | undefined => {
    const holding = this.#state.holdings.of(tenant);
    return isOwn(holding) ? undefined : holding.leftAt;
  };

  get #isShard(): boolean {
    return this.#links.whyApart === undefined;
  }
}
