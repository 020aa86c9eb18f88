/** The record of a run's streams and queues: the API's calls and their replies, and what nodes hold at the end. */
import type { ApiFailure, Reply } from "../calls.ts";
import type { Change } from "../types.ts";

/** `events` feeds the queue `group`, and `ticks` feeds none. Batches append to `done`, and `changes` captures keys. */
export const STREAMS = ["events", "ticks", "done", "changes"] as const;
export const QUEUES = ["jobs", "group"] as const;
export const SERIES = "finished";
export const STATES = ["ready", "delayed", "inFlight", "dead"] as const;

export type StreamName = (typeof STREAMS)[number];
export type QueueName = (typeof QUEUES)[number];
export type MessageState = (typeof STATES)[number];

export interface Plan {
  /** Holds this traffic's collections, and no others. Its tenant's keys are the ones that are captured. */
  namespace: string;
  /** The key that batches increment. */
  counter: { namespace: string; key: string };
  /** Of `events` and `ticks`. The other streams keep everything. */
  retention: { maxRecords?: number; maxBytes?: number; maxAgeMs?: number };
  visibilityMs: number;
  maxAttempts: number;
  /** How many keys the messages share. */
  keys: number;
  /** Whether one append is larger than a block of records, and than what a group takes ahead of its workers. */
  hasBulk: boolean;
}

/** Its value is unique in the history. */
export interface Item {
  value: unknown;
  key?: string | null;
  delayMs?: number;
  priority?: number;
}

export type StreamRecord = Item & { offset: number };
export type Delivery = Item & { id: number; receipt: string; attempts: number };

/** The fields that the traffic's methods take, of which each uses a few. */
export interface Params {
  namespace?: string;
  name?: string;
  actor?: string;
  requestId?: string;
  records?: Item[];
  messages?: Item[];
  receipts?: string[];
  ids?: number[];
  operations?: (Params & { op: string })[];
  ifLast?: number;
  after?: number;
  through?: number;
  count?: number;
  dead?: boolean;
  consistency?: "local";
  [setting: string]: unknown;
}

/** Likewise the fields of their results. */
export interface Result extends Record<MessageState, number> {
  first: number;
  last: number;
  firstOffset: number;
  lastOffset: number;
  records: StreamRecord[];
  hasMore: boolean;
  ids: number[];
  messages: Delivery[];
  stale: string[];
  count: number;
  results: Result[];
  seq: number;
}

export interface Call {
  id: string;
  method: string;
  params: Params;
  /** Times are from one clock that never goes back. */
  attempts: { start: number; end: number; reply: Reply }[];
}

/** A call with its attempts folded. If it has an effect, that comes between `start` and `end`. */
export interface Folded extends Omit<Call, "attempts"> {
  /** Infinite if every attempt was refused. */
  start: number;
  /** Infinite if none was answered. */
  end: number;
  result?: Result;
  failure?: ApiFailure;
  /** Whether some attempt's answer never came. */
  wasLost: boolean;
}

export interface FinalStream {
  /** As its counters have it. */
  counts: { firstOffset: number; lastOffset: number; records: number };
  records: StreamRecord[];
}

export interface FinalQueue {
  counts: Record<MessageState, number>;
  messages: (Item & { id: number; state: MessageState })[];
}

/** What one node holds at one moment, after the last call. */
export interface Holdings {
  node: string;
  seq: number;
  counter: unknown;
  points: number;
  streams: Record<StreamName, FinalStream>;
  queues: Record<QueueName, FinalQueue>;
}

export interface TrafficHistory {
  plan: Plan;
  calls: Call[];
  /** The capture was in place by this seq, at which the counter was set to 0. */
  startSeq: number;
  /** The store's changes to keys, from `startSeq` or earlier to the end. */
  log: Change[];
  holdings: Holdings[];
}
