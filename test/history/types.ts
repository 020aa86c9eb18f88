/** The record of a run: what clients asked and were told, and what the store says happened. All of it is plain JSON. */

export interface Address {
  namespace: string;
  key: string;
}

/** The fields of a stored entry that are checked. An entry from the API can be passed as it is. */
export interface Entry extends Address {
  value: unknown;
  version: number;
  seq: number;
}

/** Likewise for a change. Its `actor` is the id of the write that made it. */
export interface Change extends Entry {
  op: "set" | "delete" | "expire";
  actor: string;
}

export type Step = Address &
  ({ op: "set"; value: unknown; cas?: number } | { op: "delete"; cas?: number } | { op: "check"; cas: number });

/** A get has one key. A set or delete is a write of one step, and a batch has several. */
export type Request = { type: "read"; keys: Address[] } | { type: "write"; steps: Step[] };

export type RedisCommand =
  | ["GET" | "DEL" | "INCR", key: string]
  | ["MGET", key: string, ...more: string[]]
  | ["INCRBY", key: string, amount: string]
  | ["SET", key: string, value: string, option?: "NX" | "XX" | "GET" | "IFEQ", expected?: string];

export type RedisReply = string | number | null | RedisReply[];

/** One command of the Redis protocol, or several between MULTI and EXEC. */
export interface RedisRequest {
  type: "redis";
  namespace: string;
  commands: RedisCommand[];
  /** What GET gave after WATCH. */
  watched?: { key: string; value: string | null };
}

/** What a set, a delete and a check answer. */
export type StepResult = { version: number; seq: number } | { deleted: boolean } | { ok: true };

/** An answer that says something about the state. An mget also names the `seq` that it read at. */
export type Answer =
  | { type: "read"; items: (Entry | null)[]; seq?: number }
  | { type: "written"; results: StepResult[] }
  | { type: "conflict"; index: number; currentVersion: number }
  /** One for each Redis command, or null from an EXEC that ran none. */
  | { type: "replied"; replies: RedisReply[] | null };

/** `refused` is certainly not applied. `unknown` may apply at any later time, or never. */
export type Outcome = Answer | { type: "refused" | "unknown"; reason?: string };

/** Times are from one clock that never goes back. Equal times count as concurrent, so a counter is strictest. */
export interface Attempt {
  start: number;
  end: number;
  outcome: Outcome;
  /** Who was asked; only for whoever reads a failure. */
  node?: string;
}

export interface Operation<Asked = Request> {
  /** Unique in the history. A write is sent with it as both `actor` and `requestId`, where the protocol has those. */
  id: string;
  request: Asked;
  /** Every time it was sent. Record one that was never answered as `unknown`. */
  attempts: Attempt[];
}

export type AnyOperation = Operation<Request | RedisRequest>;

/** One subscription, from its reply until it ended. */
export interface Watch {
  name: string;
  /** A namespace or a bare tenant. Without it, the watch sees every change. */
  namespace?: string;
  /** The `seq` in the reply: changes after it follow. */
  after: number;
  /** The whole state as of `after`, if it was asked for. */
  snapshot?: Entry[];
  /** Changes and progress notices, as they arrived. */
  events: (Change | { progress: number })[];
}

/** Every live entry on one replica, after the last write was answered. */
export interface FinalState {
  name: string;
  seq: number;
  items: Entry[];
}

/** The state at `seq`, as the latest change of each key, deletions included. */
export interface Baseline {
  seq: number;
  latest: Change[];
}

export interface History {
  operations: AnyOperation[];
  /** The store's change log, from the baseline to the end: the order that it claims. Nothing in it is trusted. */
  log: Change[];
  watches?: Watch[];
  finalStates?: FinalState[];
  /** Where the history starts; an empty store by default. */
  baseline?: Baseline;
  /** Set when tombstones may have been purged, so that a deleted key may come back at version 1. */
  versionsMayRestart?: boolean;
}

/** What the model runs a request on. */
export interface State {
  seq: number;
  /** The key's latest change, which is a deletion for a tombstone. */
  latest(address: Address): Change | undefined;
}

export interface Execution {
  answer: Answer;
  changes: Change[];
}

export type ViolationKind =
  | "broken-log"
  | "phantom-write"
  | "applied-twice"
  | "refused-write-applied"
  | "lost-write"
  | "wrong-effect"
  | "wrong-answer"
  | "retry-answered-differently"
  | "write-out-of-order"
  | "stale-read"
  | "broken-watch"
  | "wrong-final-state"
  | "offset-skipped"
  | "offset-repeated"
  | "broken-capture"
  | "message-lost"
  | "message-stuck"
  | "acked-twice"
  | "stale-receipt-taken"
  | "key-order"
  | "unfinished-record-dropped"
  | "wrong-counts";

export interface Violation {
  kind: ViolationKind;
  message: string;
}
