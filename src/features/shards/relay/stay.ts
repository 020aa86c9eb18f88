/** A call's tenants as this shard had them when the call was let in, so that it can tell whether they are still here. */
import type { Stay } from "../../../api/routing.ts";
import { type Holding, isOwn, isServed } from "../state/holdings.ts";
import type { ShardState } from "../state/parts.ts";
import type { Listeners } from "./alarms.ts";

/** For a call that is about no tenant. */
export const NOWHERE: Stay = {
  stamp: { freezes: 0 },
  holds: () => true,
  lastSeq: Number.POSITIVE_INFINITY,
  onChange: () => () => {},
};

export interface Visit {
  tenants: string[];
  /** Whether its commands name those tenants themselves. */
  named: boolean;
  errand: { readsHistory?: boolean };
}

/** Every call makes one, and an object literal with a getter and closures costs several times as much. */
export class TenantStay implements Stay {
  readonly stamp: Stay["stamp"];
  readonly #state: ShardState;
  readonly #changes: Listeners<string>;
  readonly #visit: Visit;
  readonly #before: Holding[];

  constructor(state: ShardState, changes: Listeners<string>, visit: Visit) {
    this.#state = state;
    this.#changes = changes;
    this.#visit = visit;
    this.#before = visit.tenants.map((tenant) => state.holdings.of(tenant));
    let freezes = 0;
    for (const holding of this.#before) freezes += holding.freezes;
    this.stamp = visit.named ? { freezes } : { tenant: visit.tenants[0], freezes };
  }

  holds(need?: "rows"): boolean {
    const { self, holdings } = this.#state;
    const holds = (then: Holding): boolean => {
      const now = holdings.of(then.tenant);
      if (need === "rows" && now.state === "handing") return now.freezes <= then.freezes + 1;
      const mayBeFrozen = need === "rows" || this.#visit.errand.readsHistory;
      return now.epoch === then.epoch && (mayBeFrozen ? isOwn(now) : isServed(now));
    };
    return self.isSure && this.#before.every(holds);
  }

  get lastSeq(): number {
    const { holdings } = this.#state;
    const left = this.#before.filter(({ tenant, epoch }) => holdings.of(tenant).epoch !== epoch);
    // One that has left more than once may have done so at any seq.
    const seqOf = ({ tenant, freezes }: Holding): number => {
      const now = holdings.of(tenant);
      return !isOwn(now) && now.freezes <= freezes + 1 ? now.leftAt : 0;
    };
    return Math.min(...left.map(seqOf));
  }

  get onChange(): Stay["onChange"] {
    return (wake) => this.#changes.listen(this.#visit.tenants, wake);
  }
}
