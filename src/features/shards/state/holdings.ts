/**
 * Which tenants are this shard's. This table, and not the directory, decides what the log may change and what a read may show.
 *
 *   the source:  owned → leaving ⇄ frozen → handing → clearing → away        the target:  away → arriving → owned
 *
 * A tenant has at most one owner. The source stops serving it at `handing`, and only that entry makes the deed without which
 * the target does not take it. The source has it back only on the target's word that it never will take that deed.
 */
import { moved } from "../../../api/routing.ts";
import type { ErrorBody } from "../../../errors.ts";
import type { Command } from "../../../fsm/command.ts";
import { Table } from "../../../storage/table.ts";
import type { Layout, TableShape } from "../../../storage/table-sql.ts";
import type { Engine } from "../../feature.ts";
import { type Claim, type Self, UNPLACED, type Where } from "./self.ts";

export type State = "owned" | "leaving" | "frozen" | "handing" | "arriving" | "clearing" | "away";

export interface Holding extends Where {
  tenant: string;
  state: State;
  /** The highest move that this shard has heard of. No step of a lower one is taken. */
  move: number;
  /** How often it has been frozen here. */
  freezes: number;
  /** This shard's seq when it last gave the tenant up. */
  leftAt: number;
}

const HOLDINGS: TableShape<Holding> = {
  name: "holdings",
  columns: {
    tenant: "tenant_id TEXT NOT NULL",
    shard: "shard TEXT NOT NULL",
    epoch: "epoch INTEGER NOT NULL",
    move: "move INTEGER NOT NULL",
    freezes: "freezes INTEGER NOT NULL",
    leftAt: "left_at INTEGER NOT NULL",
    state: "state TEXT NOT NULL",
  },
  key: ["tenant"],
  indexes: { busy: "(tenant_id) WHERE state NOT IN ('owned', 'away')" },
  keepsRecent: true,
};

export function isServed({ state }: Holding): boolean {
  return state === "owned" || state === "leaving";
}

export function isOwn(holding: Holding): boolean {
  return isServed(holding) || holding.state === "frozen";
}

/** Nearly every call names one tenant, and is spared the set. */
export function distinct(tenants: string[]): string[] {
  return tenants.length > 1 ? [...new Set(tenants)] : tenants;
}

export function whereOf({ shard, epoch }: Where): Where {
  return { shard, epoch };
}

export class Holdings {
  readonly layout: Layout;
  /** Those that are neither owned nor away. */
  readonly busy = new Map<string, Holding>();
  /** Told of each change, as part of its entry. Undefined stands for all tenants. */
  onChange: (tenant: string | undefined) => void = () => {};
  /** Takes on a tenant that home has had since before the first shard, and says whether this is one. */
  enrol: (tenant: string) => boolean = () => false;
  readonly #engine: Engine;
  readonly #self: Self;
  readonly #table: Table<Holding>;

  constructor(engine: Engine, self: Self) {
    this.#engine = engine;
    this.#self = self;
    this.#table = new Table(engine.store, HOLDINGS);
    this.layout = this.#table.layout;
  }

  reload(): void {
    const { dormancy } = this.#engine;
    for (const kept of [this.busy, dormancy.tenants, dormancy.frozen]) kept.clear();
    for (const row of this.#table.search("busy", "WHERE state NOT IN ('owned', 'away') ORDER BY tenant_id", []))
      this.#note(row);
  }

  find(tenant: string): Holding | undefined {
    return this.#table.find(tenant);
  }

  /** Home has every tenant that nobody has been given. */
  of(tenant: string): Holding {
    const state = this.#self.isHome ? "owned" : "away";
    return this.find(tenant) ?? { tenant, state, ...UNPLACED, move: 0, freezes: 0, leftAt: 0 };
  }

  after(tenant: string, most: number): Holding[] {
    return [...this.#table.search("key", "WHERE tenant_id > ? ORDER BY tenant_id LIMIT ?", [tenant, most])];
  }

  claimsAfter(tenant: string, most: number): Claim[] {
    return this.after(tenant, most).map((holding) => ({ tenant: holding.tenant, ...whereOf(holding) }));
  }

  /** The command can no longer be refused. */
  update(tenant: string, changes: Partial<Holding>): Holding {
    const row = { ...this.of(tenant), ...changes };
    this.#table.put(this.#table.find(tenant), row);
    this.#note(row);
    this.onChange(tenant);
    return row;
  }

  /**
   * Refuses a command unless its tenants are served here. One that was let in before a freeze is refused even after the
   * thaw, since the writes ahead of it may have been, and it would overtake them. So is one from a node that did not
   * know of any shard, since its token or its id may have left.
   */
  readonly gate = (command: Command): ErrorBody | undefined => {
    const self = this.#self;
    if (!self.facts) return undefined;
    const tenants = this.#engine.tenantsOf(command);
    if (command.freezes === undefined) return tenants || command.token !== undefined ? moved().body : undefined;
    let freezes = 0;
    for (const tenant of distinct(tenants ?? [])) {
      if (!self.isSure) return moved().body;
      const holding = this.find(tenant) ?? (this.enrol(tenant) ? this.find(tenant) : undefined);
      if (!holding || !isServed(holding)) return moved().body;
      freezes += holding.freezes;
    }
    return freezes === command.freezes ? undefined : moved().body;
  };

  #note(row: Holding): void {
    const { tenant, state } = row;
    const { dormancy } = this.#engine;
    if (state === "owned" || state === "away") this.busy.delete(tenant);
    else this.busy.set(tenant, row);
    if (this.busy.has(tenant) && state !== "leaving") dormancy.tenants.add(tenant);
    else dormancy.tenants.delete(tenant);
    if (state === "frozen") dormancy.frozen.add(tenant);
    else dormancy.frozen.delete(tenant);
  }
}
