/** Where this node believes each tenant to be, and whether it may serve one here and now. */
import type { Stay } from "../../../api/routing.ts";
import type { Outpost } from "../../../api/site.ts";
import { RecentRows } from "../../../storage/recent-rows.ts";
import { isOwn, whereOf } from "../state/holdings.ts";
import type { ShardState } from "../state/parts.ts";
import { type Claim, UNPLACED, type Where } from "../state/self.ts";
import { Listeners } from "./alarms.ts";
import type { Links } from "./links.ts";
import type { Referral } from "./messages.ts";
import { NOWHERE, TenantStay, type Visit } from "./stay.ts";

const REMEMBERED_HINTS = 20_000;
/** Writes wait for a move's backlog only while its slices are being taken. */
const BRAKE_MS = 500;

function newer(known: Where, other: Where | undefined): Where {
  return other && other.epoch > known.epoch ? other : known;
}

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
    const listed = holding && isOwn(holding) && this.#state.self.isSure ? undefined : directory.placement(tenant);
    return newer(newer(holding ?? UNPLACED, this.#hints.get(tenant)), listed);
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

  stayOf(visit: Visit): Stay {
    return visit.tenants.length > 0 ? new TenantStay(this.#state, this.changes, visit) : NOWHERE;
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
