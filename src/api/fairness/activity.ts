/** Tells whether a tenant has the cluster to itself. If so, its work is done in larger portions, which is faster. */
import type { Change } from "../../fsm/changes.ts";

const RECENT_MS = 2000;

/** Stands for the tenant of a call that concerns none, such as a health check. */
export const NO_TENANT = "";

export class Activity {
  #latest = NO_TENANT;
  #latestAt = Number.NEGATIVE_INFINITY;
  /** When a tenant other than the latest was last active. */
  #otherAt = Number.NEGATIVE_INFINITY;

  note(tenant: string, now = performance.now()): void {
    if (tenant === NO_TENANT) return;
    if (tenant !== this.#latest) [this.#latest, this.#otherAt] = [tenant, this.#latestAt];
    this.#latestAt = now;
  }

  /** The changes of an entry show the tenants that write through other nodes. */
  readonly onChanges = ([change]: Change[]): void => {
    if (change && change.op !== "expire") this.note(change.tenant);
  };

  /** Whether more than one tenant has been active in the last moments. */
  isShared(now = performance.now()): boolean {
    return now - this.#otherAt < RECENT_MS;
  }
}
