/** What a family of commands is, and what it is given. Commands read no clock and no flag. */
import type { z } from "zod";
import type { ErrorBody } from "../errors.ts";

export interface Address {
  namespace: string;
  key: string;
}

/** A stored key. `value` and `sources` are JSON text. */
export interface Entry extends Address {
  value: string;
  version: number;
  seq: number;
  updatedBy: string;
  updatedAt: number;
  expiresAt: number | null;
  lease: string | null;
  sources: string | null;
}

export interface Change extends Address {
  seq: number;
  /** Of the log entry. Changes that share it happened at one moment. */
  index: number;
  op: "set" | "delete" | "expire";
  tenant: string;
  value: string;
  version: number;
  actor: string;
  timestamp: number;
  expiresAt: number | null;
}

/** A change as it happens, with the entry that it replaces. */
export interface LiveChange extends Change {
  previous: Entry | undefined;
}

/** What makes a write apply at most once. */
export interface RequestTag {
  credential: string;
  id: string;
  fingerprint: string;
}

export interface Command<Args = unknown> {
  type: string;
  args: Args;
  /** The id of the token that it was sent with. */
  token?: string;
  request?: RequestTag;
}

export type Outcome = { result: unknown; error?: undefined } | { error: ErrorBody };

export interface Context {
  index: number;
  /** The log's time. */
  time: number;
  /** Whom the command's token confines it to. */
  caller: { tenant: string; user: string | null } | undefined;
  changes: LiveChange[];
  /** Work that the command may still take, by kind. Each family counts its own. */
  budgets: Record<string, number>;
}

/** Adds to what the command has used of one kind of work, and returns the total. */
export function spend({ budgets }: Context, kind: string, amount: number): number {
  budgets[kind] = (budgets[kind] ?? 0) + amount;
  return budgets[kind];
}

/** Throws an ApiError to refuse, which undoes whatever it changed. Results are plain JSON. */
export interface Handler<Args = unknown, Result = unknown> {
  type: string;
  /** The COMMAND_VERSION that introduced it. */
  since: number;
  args: z.ZodType<Args>;
  run(args: Args, context: Context): Result;
}

/** Upkeep that the leader proposes: each command does one bounded slice of it. */
export type Chore = (time: number) => Command[];

export interface Family {
  /** CREATE … IF NOT EXISTS statements. */
  tables?: string;
  handlers: Handler[];
  chores?: Chore[];
  /** Runs around every command, first registered outermost. */
  around?(command: Command, context: Context, next: () => Outcome): Outcome;
  /** Forgets whatever is kept in memory, because the tables have been replaced. */
  reload?(): void;
}

export function handler<Args, Result>(definition: Handler<Args, Result>): Handler<Args, Result> {
  return definition;
}

/** Lets a chore keep up with any rate of writes, without filling the queue that it shares with them. */
export const MAX_SLICES = 64;

/** As many copies of `command` as it takes to get through `backlog`. */
export function slices(command: Command, backlog: number, perSlice: number): Command[] {
  return Array.from({ length: Math.min(MAX_SLICES, Math.ceil(backlog / perSlice)) }, () => command);
}
