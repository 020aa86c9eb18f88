/**
 * The engine of the state machine. It applies committed entries in order, keeps the history of changes, and remembers
 * the answers to writes that may be retried. What a command does is up to the family that a feature registers for it.
 *
 * Every replica must reach the same state from the same log. So a command sees only its entry and the tables, a refusal
 * undoes all that the command did, and any other error stops this node and is never taken for a result.
 */
import { z } from "zod";
import { ApiError, FatalError, invalid, invariant } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { clusterVersion, decodeConfig, type Membership } from "../raft/membership.ts";
import { EntryType, type LogEntry } from "../raft/types.ts";
import type { KvStore } from "../storage/kv-store.ts";
import type { Progress } from "../storage/migration.ts";
import { FAIRNESS_VERSION, RELEASE } from "../versions.ts";
import * as arg from "./arguments.ts";
import { Calendar } from "./calendar.ts";
import type { Change } from "./changes.ts";
import type { Caller, Command, Context, Family, Forecast, Handler, Meter, Outcome, Pace } from "./command.ts";
import { finished, MAX_SLICES } from "./command.ts";
import { Dormancy } from "./dormancy.ts";
import { History } from "./history/history.ts";
import { verificationMark } from "./marks.ts";
import { Owners } from "./owners.ts";
import type { Allowance } from "./requests.ts";
import { Requests } from "./requests.ts";

const commandSchema = z.object({
  type: z.string(),
  args: z.unknown(),
  token: arg.name.optional(),
  billed: z.literal(true).optional(),
  tenant: arg.id.optional(),
  freezes: arg.count.optional(),
  request: z
    .object({
      credential: arg.name,
      id: arg.name,
      fingerprint: arg.name,
      settled: z.array(arg.name).max(LIMITS.settledRequests).optional(),
    })
    .optional(),
});

export class Fsm {
  readonly store: KvStore;
  readonly history: History;
  readonly calendar: Calendar;
  readonly requests: Requests;
  readonly owners: Owners;
  readonly dormancy: Dormancy;
  readonly families: Family[] = [];
  /** Sees every command before the families' screens do, since those may look at rows that have left with their tenant. */
  gate: Family["screen"];
  /** Told of each entry's changes, as soon as they can be read. */
  onChanges: ((changes: Change[]) => void)[] = [];
  readonly #followers: NonNullable<Family["after"]>[] = [];
  readonly #screens: NonNullable<Family["screen"]>[] = [];
  readonly #handlers = new Map<string, Handler>();
  #meter: Meter | undefined;

  constructor(store: KvStore, historySize: number) {
    this.store = store;
    this.history = new History(store, historySize);
    this.calendar = new Calendar(store, this.history);
    this.requests = new Requests(store);
    this.owners = new Owners(store);
    this.dormancy = new Dormancy(store);
    const marks = { handlers: [verificationMark] };
    for (const family of [this.requests, this.history, this.calendar, this.owners, this.dormancy, marks])
      this.register(family);
  }

  /** The COMMAND_VERSION whose results apply now. */
  get version(): number {
    return clusterVersion(this.store.applied.config);
  }

  register(family: Family): void {
    this.families.push(family);
    this.#meter = family.meter ?? this.#meter;
    if (family.screen) this.#screens.push(family.screen.bind(family));
    if (family.after) this.#followers.push(family.after.bind(family));
    for (const handler of family.handlers) {
      invariant(!this.#handlers.has(handler.type), `${handler.type} is registered once`);
      this.#handlers.set(handler.type, handler);
    }
  }

  /** Call once the store has been opened or replaced. */
  load(onMigration?: Progress): void {
    this.store.define(
      this.families.flatMap((family) => family.tables ?? []),
      onMigration,
    );
    for (const family of this.families) family.reload?.();
  }

  /** Why a command from another node must stay out of the log, if it must. */
  vet(command: unknown, clusterVersion: number): ApiError | undefined {
    const parsed = commandSchema.safeParse(command).data;
    if (!parsed) return invalid("The forwarded write is malformed.");
    const refusal = this.checkVersion(parsed.type, clusterVersion);
    if (refusal || this.#handlers.get(parsed.type)?.args.safeParse(parsed.args).success) return refusal;
    return invalid("The forwarded write has malformed arguments.");
  }

  checkVersion(type: string, clusterVersion: number): ApiError | undefined {
    if ((this.#handlers.get(type)?.since ?? Number.POSITIVE_INFINITY) <= clusterVersion) return undefined;
    return new ApiError("conflict", "Not every member knows this kind of write yet. Finish the upgrade first.");
  }

  /** The upkeep that is due at `time`. */
  chores(time: number, pace: Pace = { slices: MAX_SLICES, isBehind: false }): Command[] {
    return this.families.flatMap((family) => family.chores ?? []).flatMap((chore) => chore(time, pace));
  }

  /** The tenants that pay for a command. */
  payersOf({ type, args }: Command, caller: Caller | undefined): string[] {
    return caller ? [caller.tenant] : (this.#handlers.get(type)?.tenants?.(args) ?? []);
  }

  /** The tenants whose rows a command works on. Undefined for one that is the shard's own. */
  tenantsOf({ type, args, tenant }: Command): string[] | undefined {
    if (tenant !== undefined) return [tenant];
    const handler = this.#handlers.get(type);
    return (handler?.about ?? handler?.tenants)?.(args);
  }

  /** What the command would do if it were applied now, at `time`. */
  foresee({ type, args }: Command, caller: Caller | undefined, time: number): Forecast<unknown> {
    const { index, config } = this.store.applied;
    const context: Context = { index, time, version: clusterVersion(config), caller, changes: [], tallies: {} };
    try {
      return this.#handlers.get(type)?.foresee?.(args, context) ?? { type: "writes", count: 1 };
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      return { type: "nothing", outcome: { error: error.body } };
    }
  }

  apply(entry: LogEntry, command: Command | undefined): Outcome | undefined {
    const { store } = this;
    const { index, term, data } = entry;
    invariant(index === store.applied.index + 1, "entries apply in order");
    store.begin();
    const time = Math.max(entry.time, store.applied.time);
    const context: Context = { index, time, version: this.version, caller: undefined, changes: [], tallies: {} };
    const outcome = command && this.#execute(command, context);
    this.history.record(context);
    if (command) for (const follow of this.#followers) follow(command, context);
    const config = entry.type === EntryType.config ? decodeConfig(entry) : store.applied.config;
    if (config !== store.applied.config) this.#noteDepartures(config, context);
    store.applied = { index, term, time, config, logBytes: store.applied.logBytes + data.length };
    if (context.changes.length > 0) for (const listener of this.onChanges) listener(context.changes);
    return outcome;
  }

  #noteDepartures({ members }: Membership, context: Context): void {
    for (const { nodeId } of this.store.applied.config.members) {
      if (members.some((member) => member.nodeId === nodeId)) continue;
      for (const family of this.families) family.onDeparture?.(nodeId, context);
    }
  }

  /** Screening comes first, so that a revoked token is not given a remembered answer. */
  #execute(command: Command, context: Context): Outcome {
    const refusal = this.gate?.(command, context);
    if (refusal) return { error: refusal };
    for (const screen of this.#screens) {
      const error = screen(command, context);
      if (error) return { error };
    }
    const { request, billed } = command;
    if (!request && !billed) return this.#run(command, context);
    const meter = context.version >= FAIRNESS_VERSION ? this.#meter : undefined;
    const payers = meter ? this.payersOf(command, context.caller) : [];
    const run = (): Outcome => this.#run(command, context);
    const about = request && (context.caller ? [context.caller.tenant] : (this.tenantsOf(command) ?? []));
    const outcome = about ? this.requests.once(request, about, context, run, this.#allowanceOf(payers)) : run();
    if (billed) for (const tenant of payers) meter?.bill(tenant, outcome, context);
    return outcome;
  }

  /** An answer for several tenants counts for the first that has a bound. */
  #allowanceOf(tenants: string[]): Allowance | undefined {
    for (const tenant of tenants) {
      const bytes = this.#meter?.answerAllowance(tenant);
      if (bytes !== undefined) return { tenant, bytes };
    }
    return undefined;
  }

  #run({ type, args }: Command, context: Context): Outcome {
    const handler = this.#handlers.get(type);
    if (!handler) {
      throw new FatalError(
        `Entry ${context.index} holds "${type}", which ${RELEASE} does not know. Run a newer release.`,
      );
    }
    try {
      return { result: this.store.atomically(() => finished(handler.run(args, context), context)) };
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      context.changes.length = 0;
      return { error: error.body };
    }
  }
}
