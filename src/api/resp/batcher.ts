/**
 * Gathers what the connections of one lane have sent in one turn of the event loop. Their writes become one log entry, and
 * their reads one look at the state, so the cost of a call is shared by all of them.
 */
import { ApiError } from "../../errors.ts";
import type { Activity } from "../fairness/activity.ts";
import type { Bytes } from "./bytes.ts";
import type { Caller } from "./caller.ts";
import type { Lane } from "./lane.ts";
import { failure } from "./replies.ts";
import type { Batch, Result, Signature, Unit } from "./service.ts";

/** One entry is applied in one go, so it is kept small while another tenant may be waiting behind it. */
const MOST_KEYS = { alone: 256, shared: 64 };
const GATHERING_TURNS = 4;
export const BATCH_BYTES = 64 * 1024;

/** A unit on its way. */
export interface Order {
  unit: Unit;
  effect: Signature["effect"];
  /** How many keys it names, and at least 1. */
  keys: number;
  bytes: number;
  goesAlone?: boolean;
}

/** Some of one connection's commands, in order. */
export interface Run {
  lane: Lane;
  writes: boolean;
  orders: Order[];
  keys: number;
  bytes: number;
  /** Whether the connection can take more replies. */
  hasRoom(): boolean;
  /** The orders beyond the results have not been run. */
  done(results: Result[]): void;
}

interface Group {
  runs: Run[];
  keys: number;
  bytes: number;
}

export class Batcher {
  readonly #caller: Caller;
  readonly #activity: Pick<Activity, "isShared">;
  readonly #reads = new Map<string, Group>();
  readonly #writes = new Map<string, Group>();
  #isScheduled = false;
  #hasNewRuns = false;
  #turns = 0;
  #mostKeys = MOST_KEYS.alone;

  constructor(caller: Caller, activity: Pick<Activity, "isShared">) {
    this.#caller = caller;
    this.#activity = activity;
  }

  /** A batch has no more keys than this, and no more than `BATCH_BYTES`, unless it is one unit. */
  get mostKeys(): number {
    return this.#mostKeys;
  }

  submit(run: Run): void {
    if (run.orders[0]?.goesAlone) {
      void this.#send({ runs: [run], keys: run.keys, bytes: run.bytes });
      return;
    }
    const groups = run.writes ? this.#writes : this.#reads;
    this.#hasNewRuns = true;
    const group = groups.get(run.lane.id);
    if (group && group.keys + run.keys <= this.#mostKeys && group.bytes + run.bytes <= BATCH_BYTES) {
      group.runs.push(run);
      group.keys += run.keys;
      group.bytes += run.bytes;
      return;
    }
    groups.set(run.lane.id, { runs: [run], keys: run.keys, bytes: run.bytes });
    if (group) void this.#send(group);
    if (!this.#isScheduled) setImmediate(this.#flush);
    this.#isScheduled = true;
  }

  readonly #flush = (): void => {
    // A flush, or a round to the peers, costs as much as many commands. So they gather while each turn brings more.
    const isGrowing = this.#hasNewRuns && ++this.#turns < GATHERING_TURNS;
    this.#hasNewRuns = false;
    if (isGrowing) {
      setImmediate(this.#flush);
      return;
    }
    this.#isScheduled = false;
    this.#turns = 0;
    this.#mostKeys = this.#activity.isShared() ? MOST_KEYS.shared : MOST_KEYS.alone;
    for (const groups of [this.#writes, this.#reads]) {
      for (const group of groups.values()) void this.#send(group);
      groups.clear();
    }
  };

  async #send({ runs, bytes }: Group): Promise<void> {
    const { lane, writes, hasRoom } = runs[0] as Run;
    const units: Unit[] = [];
    for (const { orders } of runs) for (const { unit } of orders) units.push(unit);
    const batch: Batch = { namespace: lane.namespace, protocol: lane.protocol, units };
    let results: Result[];
    try {
      results = await (writes
        ? this.#caller.write(lane, { commands: units.length, bytes }, batch)
        : this.#caller.read(lane, units.length, this.#caller.errands.read, { ...batch, isWanted: hasRoom }));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      results = refusalsOf(runs, error);
    }
    let at = 0;
    for (const run of runs) {
      run.done(results.slice(at, at + run.orders.length));
      at += run.orders.length;
    }
  }
}

/** A tenant that is over its rate may still read, delete and change nothing. So each unit is then tried by itself. */
function refusalsOf(runs: Run[], error: ApiError): Bytes[] {
  const orders = runs.flatMap((run) => run.orders);
  if (orders.length === 1 || error.details.quota !== "maxWritesPerSecond") return orders.map(() => failure(error));
  for (const order of orders) order.goesAlone = true;
  return [];
}
