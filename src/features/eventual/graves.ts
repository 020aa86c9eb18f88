/**
 * Stamped tombstones, and the horizon behind which they are cleared.
 *
 * Nothing deleted may return. A key that is deleted or expires therefore leaves its stamp here, and an older write loses
 * to that. A grave goes only once the horizon has passed it, and a write stamped before the horizon is never applied, so
 * this holds whatever turns up. That no acknowledged write is behind the horizon is for the leader to see to (`upkeep.ts`).
 */
import { type Cargo, cargo } from "../../fsm/cargo.ts";
import type { Address } from "../../fsm/changes.ts";
import type { Dormancy, Sweep } from "../../fsm/dormancy.ts";
import { tenantOfRow } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { Layout, TableShape } from "../../storage/table-sql.ts";
import { shiftedStamp, timeOf } from "./stamps.ts";

/** `time` is the later of the stamp's and the entry's. */
type Grave = Address & { time: number; stamp: string };

const GRAVES: TableShape<Grave> = {
  name: "graves",
  columns: {
    namespace: "namespace TEXT NOT NULL",
    key: "key TEXT NOT NULL",
    time: "time INTEGER NOT NULL",
    stamp: "stamp TEXT NOT NULL",
  },
  key: ["namespace", "key"],
  indexes: { age: "(time, namespace, key)" },
};

export class Graves {
  readonly layout: Layout;
  readonly cargo: Cargo;
  readonly #dormancy: Dormancy;
  readonly #store: KvStore;
  readonly #graves: Table<Grave>;

  constructor(store: KvStore, dormancy: Dormancy) {
    this.#dormancy = dormancy;
    this.#store = store;
    this.#graves = new Table(store, GRAVES);
    this.layout = this.#graves.layout;
    this.cargo = cargo({
      ...{ table: this.#graves, by: "namespace", order: ["namespace", "key"], times: ["time"] },
      shifted: ({ stamp }, { ms }) => ({ stamp: shiftedStamp(stamp, ms) }),
      onChange: (before, after) => {
        this.#count += Number(after !== undefined) - Number(before !== undefined);
      },
    });
  }

  /** In steady time. */
  get horizon(): number {
    return this.#store.counters.eventualHorizon ?? 0;
  }

  isBehindHorizon(stamp: string): boolean {
    return timeOf(stamp) < this.horizon;
  }

  /** Empty if the key has none. It means nothing while the key has an entry. */
  stampOf({ namespace, key }: Address): string {
    return (this.#count > 0 && this.#graves.find(namespace, key)?.stamp) || "";
  }

  bury({ namespace, key }: Address, stamp: string, time: number): void {
    const old = this.#graves.find(namespace, key);
    this.#count += Number(old === undefined);
    this.#graves.put(old, { namespace, key, time: Math.max(time, timeOf(stamp)), stamp });
  }

  hasAnyBefore(time: number): boolean {
    return this.#store.get("SELECT 1 FROM graves WHERE time < ?", time) !== undefined;
  }

  moveHorizon(time: number): void {
    this.#store.counters.eventualHorizon = Math.max(time, this.horizon);
  }

  clearBefore(time: number, most: number): void {
    const old: Sweep<Grave> = {
      ...{ index: "age", where: "time < ?", bindings: [time] },
      ...{ order: ["time", "namespace", "key"], tenantOf: tenantOfRow },
    };
    for (const row of this.#dormancy.take(this.#graves, old, most)) {
      this.#graves.delete(row);
      this.#count--;
    }
  }

  /** Mostly there are none, and a new key then needs no look-up. */
  get #count(): number {
    return this.#store.counters.graves ?? 0;
  }

  set #count(count: number) {
    this.#store.counters.graves = count;
  }
}
