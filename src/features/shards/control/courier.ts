/**
 * On any shard's leader: brings the deed of each tenant that it has given up to the target, and takes the answer. A move's
 * driver does the same, but this needs no home, so a tenant is never left without an owner while both shards are up.
 */
import type { Where } from "../state/self.ts";
import type { Deed } from "../state/transitions.ts";
import type { Office } from "./duty.ts";

/** A move's driver is given this long to do it. A new tenant has none. */
const DRIVER_MS = 300;
const RETRY_MS = 100;
const AT_ONCE = 256;

export async function deliver(office: Office, deed: Deed): Promise<Where> {
  const { arrivals, departures } = office.state;
  const where = await office.step(deed.to, arrivals.take, deed);
  await office.step(deed.from, departures.release, { tenant: deed.tenant, move: deed.move, where });
  return where;
}

export class Courier {
  readonly #office: Office;
  readonly #delivering = new Map<string, string>();

  constructor(office: Office) {
    this.#office = office;
  }

  tick(): void {
    const { state, outpost } = this.#office;
    if (outpost.leadership === 0) return;
    const underWay = Map.groupBy(this.#delivering.values(), (shard) => shard);
    for (const { tenant, state: standing, shard } of state.holdings.busy.values()) {
      const others = underWay.getOrInsert(shard, []);
      if (standing !== "handing" || this.#delivering.has(tenant) || others.length >= AT_ONCE) continue;
      const deed = state.transitions.deedOf(tenant);
      if (deed.copy && outpost.time - state.transfers.of(tenant).time < DRIVER_MS) continue;
      others.push(shard);
      void this.#deliver(deed);
    }
  }

  async #deliver(deed: Deed): Promise<void> {
    const office = this.#office;
    let isDone = false;
    this.#delivering.set(deed.tenant, deed.to);
    await office.attempt(async () => {
      await deliver(office, deed);
      isDone = true;
    });
    if (!isDone) await office.attempt(() => office.alarms.wait(RETRY_MS));
    this.#delivering.delete(deed.tenant);
  }
}
