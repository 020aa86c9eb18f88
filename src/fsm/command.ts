/** What a family of commands is, and what it is given. Commands read no clock and no flag. */
import type { z } from "zod";
import type { ErrorBody } from "../errors.ts";
import { ApiError } from "../errors.ts";
import type { KvStore } from "../storage/kv-store.ts";
import type { Layout } from "../storage/table-sql.ts";
import type { Cargo, CommonTable } from "./cargo.ts";
import type { Change } from "./changes.ts";

/** What makes a write apply at most once. */
export interface RequestTag {
  credential: string;
  id: string;
  fingerprint: string;
  /** The ids of the credential's earlier requests that will not be retried. */
  settled?: string[];
}

export interface Command<Args = unknown> {
  type: string;
  args: Args;
  /** The id of the token that it was sent with. */
  token?: string;
  request?: RequestTag;
  /** It counts towards its tenants' write rates even if it changes nothing. */
  billed?: true;
  /** Where there are shards: its tenant, if only a token or an id says which that is. */
  tenant?: string;
  /** Where there are shards: how often its tenants had been frozen when it was let in. It is refused after another time. */
  freezes?: number;
}

export type Outcome = { result: unknown; error?: undefined } | { error: ErrorBody };

/** The tenant, and perhaps the user, that a token is confined to. */
export interface Caller {
  tenant: string;
  user: string | null;
}

export function resultOf(outcome: Outcome): unknown {
  if (outcome.error) throw ApiError.from(outcome.error);
  return outcome.result;
}

/** What a command would do to the state as it is now, as far as its tenant's write rate depends on that. */
export type Forecast<Result> =
  | { type: "writes"; count: number }
  | { type: "nothing"; outcome: Outcome & { result?: Result } }
  /** `targets` name what would go. */
  | { type: "removal"; targets: string[] }
  /** `id` may be renewed once in `intervalMs` free of charge. */
  | { type: "renewal"; id: string; intervalMs: number };

export interface Context {
  index: number;
  /** Steady time, which durations are measured in. `Calendar` gives the date. */
  time: number;
  /** The COMMAND_VERSION whose results apply. */
  version: number;
  /** Undefined unless the command came with a token. */
  caller: Caller | undefined;
  changes: Change[];
  /** The work that the command has done so far, by name, for holding it against a limit. */
  tallies: Record<string, number>;
  /** What is left to do once the handler has returned, by name. */
  afterwards?: Map<string, () => void>;
  /** Set by a handler that has had no effect, so that a repeat of its request is run and not answered from memory. */
  isForgettable?: true;
  /** Its writes were acknowledged before they reached the log, so no rule may refuse them. */
  isAcknowledged?: true;
}

/** Has `work` done at the end of the command, as part of it, and once however often it is asked for under that name. */
export function afterwards(context: Context, name: string, work: () => void): void {
  context.afterwards ??= new Map();
  context.afterwards.set(name, work);
}

/** Does what a command has left for afterwards. That may ask for more, even under a name that has had its turn. */
export function finished<Result>(result: Result, { afterwards }: Context): Result {
  for (const [name, work] of afterwards ?? []) {
    afterwards?.delete(name);
    work();
  }
  return result;
}

/**
 * Runs a `part` of a command as if it were a command of its own, with a context that has no changes or tallies yet. If it
 * is refused, only it is undone.
 */
export function separately<Result>(
  store: Pick<KvStore, "atomically">,
  whole: Context,
  part: Context,
  run: () => Result,
): Result {
  const result = store.atomically(() => finished(run(), part));
  for (const change of part.changes) whole.changes.push(change);
  for (const name in part.tallies) tally(whole, name, part.tallies[name] as number);
  return result;
}

/** Adds to one of the command's tallies, and returns its total. */
export function tally({ tallies }: Context, name: string, amount: number): number {
  tallies[name] = (tallies[name] ?? 0) + amount;
  return tallies[name];
}

/** Throws an ApiError to refuse, which undoes whatever it changed. Results are plain JSON. */
export interface Handler<Args = unknown, Result = unknown> {
  type: string;
  /** The COMMAND_VERSION that introduced it. */
  since: number;
  args: z.ZodType<Args>;
  run(args: Args, context: Context): Result;
  /** Who pays for it when it comes with a key. With a token, that token's tenant does. */
  tenants?(args: NoInfer<Args>): string[];
  /** Whose rows it works on, if `tenants` does not say. With neither, it is the shard's own, and needs no routing. */
  about?(args: NoInfer<Args>): string[];
  /** It changes nothing, and throws an ApiError where `run` would. Without it, the command counts as one write. */
  foresee?(args: Args, context: Context): Forecast<Result>;
}

/** Upkeep that the leader proposes: each command does one bounded slice of it. */
export type Chore = (time: number, pace: Pace) => Command[];

/** Holds back the upkeep that can fall due in a heap, such as expiry, since clients' writes wait behind it. */
export interface Pace {
  /** For each kind of upkeep, in this round. */
  slices: number;
  /** Set by a chore that has more to do than that. */
  isBehind: boolean;
}

/** Makes tenants pay for what the engine does for them. */
export interface Meter {
  /** Called after a billed command, whatever its outcome. */
  bill(tenant: string, outcome: Outcome, context: Context): void;
  /** The bytes of large answers that may be remembered for the tenant. Undefined means any number. */
  answerAllowance(tenant: string): number | undefined;
}

/** Tables, and the commands that change them. A feature has one family or several. */
export interface Family {
  tables?: Layout[];
  handlers: Handler[];
  chores?: Chore[];
  /** Those of its tables that hold tenants' rows. */
  cargo?: Cargo[];
  /** Those that are the same on every shard. */
  common?: CommonTable[];
  /** The counters that a shard raises to another's when it takes a tenant from that one. */
  counters?: string[];
  /** By the kind of id, finds the tenant of something that a call may name by its id alone. */
  finders?: Record<string, (id: string) => string | undefined>;
  /** Whether members may hold writes of the tenant that are not in the log. */
  hasUnordered?(tenant: string): boolean;
  /** Sees every command that has run. It may write, but not refuse. */
  after?(command: Command, context: Context): void;
  /** Sees every command before it runs, whichever family handles it, and returns an error to refuse it. */
  screen?(command: Command, context: Context): ErrorBody | undefined;
  meter?: Meter;
  /** Told that a node is no longer a member under any incarnation, as part of the entry that says so. */
  onDeparture?(nodeId: string, context: Context): void;
  /** Forgets whatever is kept in memory, because the tables have been replaced. */
  reload?(): void;
}

export function handler<Args, Result>(definition: Handler<Args, Result>): Handler<Args, Result> {
  return definition;
}

/** The most slices that a chore proposes at once: enough to keep up with writes, and too few to fill their queue. */
export const MAX_SLICES = 64;

/** As many copies of `command` as it takes to get through `backlog`, or as `pace` allows. */
export function slices(command: Command, backlog: number, perSlice: number, pace?: Pace): Command[] {
  const needed = Math.ceil(backlog / perSlice);
  if (pace && needed > pace.slices) pace.isBehind = true;
  return Array.from({ length: Math.min(pace?.slices ?? MAX_SLICES, needed) }, () => command);
}
