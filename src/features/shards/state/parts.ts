/** All of the replicated state that has to do with shards, put together as one family. */
import type { Command, Context, Family } from "../../../fsm/command.ts";
import type { Engine } from "../../feature.ts";
import { Arrivals } from "./arrivals.ts";
import { Clearings } from "./clearings.ts";
import { Copying } from "./copying.ts";
import { Departures } from "./departures.ts";
import { Directory } from "./directory.ts";
import { Holdings } from "./holdings.ts";
import { Moves } from "./moves.ts";
import { Rates } from "./rates.ts";
import { Reconciling } from "./reconciling.ts";
import { Register } from "./register.ts";
import { TenantRows } from "./rows.ts";
import { Self } from "./self.ts";
import { Slices } from "./slices.ts";
import { Transfers } from "./transfers.ts";
import { type Tables, Transitions } from "./transitions.ts";

export interface ShardState extends Tables {
  departures: Departures;
  arrivals: Arrivals;
  clearings: Clearings;
  moves: Moves;
  register: Register;
  copying: Copying;
  reconciling: Reconciling;
  rates: Rates;
  family: Family;
}

export function buildState(engine: Engine): ShardState {
  const self = new Self(engine.store);
  const rows = new TenantRows(engine);
  const holdings = new Holdings(engine, self);
  const transfers = new Transfers(engine.store);
  const slices = new Slices({ engine, rows, holdings, transfers });
  const directory = new Directory(engine.store, self);
  const base = { engine, self, rows, holdings, transfers, slices };
  const tables: Tables = { ...base, directory, transitions: new Transitions(base) };
  const [departures, arrivals, moves] = [new Departures(tables), new Arrivals(tables), new Moves(tables)];
  const clearings = new Clearings({ ...tables, departures, arrivals });
  const reconciling = new Reconciling({ ...tables, moves, clearings });
  const register = new Register({ ...tables, moves, reconciling });
  const [copying, rates] = [new Copying(tables), new Rates()];
  holdings.enrol = (tenant) => moves.enrol(tenant);
  engine.gate = holdings.gate;

  const count = (command: Command, { changes, time, caller }: Context): void => {
    const tenant = self.facts && (caller?.tenant ?? changes[0]?.tenant ?? engine.tenantsOf(command)?.[0]);
    if (changes.length > 0 || command.request || tenant) rates.count(tenant, Math.max(1, changes.length), time);
  };
  const due = (time: number): Command[] => [
    ...clearings.due(time, rates.perSecond(undefined, time)),
    ...register.due(),
    ...reconciling.due(),
  ];
  const family: Family = {
    tables: [self.layout, holdings.layout, transfers.layout, slices.layout, ...directory.layouts, moves.layout],
    handlers: [departures, arrivals, clearings, moves, register, copying, reconciling].flatMap(
      (part): Family["handlers"] => part.handlers,
    ),
    chores: [(time) => (self.facts ? due(time) : [])],
    after(command, context) {
      slices.after(context);
      count(command, context);
    },
    reload() {
      for (const part of [self, holdings, directory]) part.reload();
      slices.track();
      moves.revision++;
      holdings.onChange(undefined);
    },
  };
  return { ...tables, departures, arrivals, clearings, moves, register, copying, reconciling, rates, family };
}
