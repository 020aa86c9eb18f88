/** The public names for what operations take and give. */
import type { ParamsByName } from "./generated/params.ts";
import type { ResultByName } from "./generated/results.ts";

export type OperationName = keyof ParamsByName;
export type Params<Name extends OperationName> = ParamsByName[Name];
export type Result<Name extends OperationName> = ResultByName[Name];

/** Anything with a `parse` that throws on a bad value, such as a zod schema. */
export interface Schema<T> {
  parse(value: unknown): T;
}

export interface Typed<T> {
  /** Checks and types values. Pass `RawJson` to get them as exact text. */
  schema?: Schema<T>;
}

export interface CallOptions {
  signal?: AbortSignal;
  /** In place of the client's `timeoutMs`. */
  timeoutMs?: number;
  /** In place of the client's `attemptTimeoutMs`. */
  attemptTimeoutMs?: number;
  /** A write's idempotency key. By default each call draws its own. */
  requestId?: string;
}

/** An operation's params, less those that a method takes as arguments, with the options of any call. */
export type Options<Name extends OperationName, Given extends string = never> = Omit<Params<Name>, Given> & CallOptions;
export type KeyOptions<Name extends OperationName> = Options<
  Name,
  "namespace" | "key" | "value" | "source" | "raw" | "format"
>;

export type Entry<T = unknown> = Omit<Result<"kv/get">, "value"> & { value: T };
/** An entry of an eventual namespace, with the nulls that `Entry` spares the programs that have none. */
export type EventualEntry<T = unknown> = Omit<Entry<T>, "version" | "seq"> & {
  version: number | null;
  seq: number | null;
};
export type Page<T = unknown> = Omit<Result<"kv/list">, "items"> & { items: Entry<T>[] };

type ChangeFields = Omit<Result<"kv/changes">["changes"][number], "op" | "value" | "previous">;
export type Change<T = unknown> = ChangeFields & {
  /** If it was asked for: what the change replaced, or null. */
  previous?: { value: T; version: number; seq: number } | null;
} & ({ op: "set"; value: T } | { op: "delete" | "expire"; value: null });

/** Changes or checks a key. */
export type BatchOperation = Exclude<Params<"kv/batch">["operations"][number], BatchGet | BatchStep>;
/** Appends, sends, acknowledges or records. */
export type BatchStep = Extract<Params<"kv/batch">["operations"][number], { name: string }>;
/** Gives the entry as of its place in the batch, or null. */
export type BatchGet = Extract<Params<"kv/batch">["operations"][number], { op: "get" }>;

interface StepResults {
  get: Entry | null;
  append: Result<"stream/append">;
  send: Result<"queue/send">;
  ack: Result<"queue/ack">;
  record: Result<"series/record">;
}
type KeyResult = Exclude<Result<"kv/batch">["results"][number], StepResults[Exclude<keyof StepResults, "get">] | null>;
type StepResult<Operation> = Operation extends { op: infer Op extends keyof StepResults } ? StepResults[Op] : KeyResult;
/** Only a batch that may hold a get has null among its results. */
export type BatchResult<Operation> = { results: StepResult<Operation>[]; seq: number };
/** With the type of each result taken from the operation in its place. */
export type BatchResults<Operations> = {
  results: { -readonly [Place in keyof Operations]: StepResult<Operations[Place]> };
  seq: number;
};

/** The options of a call on one stream, queue or series. */
export type NamedOptions<Name extends OperationName, Given extends string = never> = Options<
  Name,
  "namespace" | "name" | Given
>;
type WithValue<Item, T> = Omit<Item, "value"> & { value: T };

export type StreamInfo = Result<"stream/get">;
export type NewRecord<T = unknown> = WithValue<Params<"stream/append">["records"][number], T>;
export type StreamRecord<T = unknown> = WithValue<Result<"stream/read">["records"][number], T>;
export type RecordPage<T = unknown> = Omit<Result<"stream/read">, "records"> & { records: StreamRecord<T>[] };

export type QueueInfo = Result<"queue/get">;
export type NewMessage<T = unknown> = WithValue<Params<"queue/send">["messages"][number], T>;
/** A message that has been received, with the receipt that settles it. */
export type Delivery<T = unknown> = WithValue<Result<"queue/receive">["messages"][number], T>;
export type QueuedMessage<T = unknown> = WithValue<Result<"queue/peek">["items"][number], T>;
export type MessagePage<T = unknown> = Omit<Result<"queue/peek">, "items"> & { items: QueuedMessage<T>[] };

export type SeriesInfo = Result<"series/get">;
export type Point = Params<"series/record">["points"][number];
export interface SeriesLine {
  tags: Record<string, string>;
  points: [timestamp: number, value: number][];
}

export type ClusterStatus = Result<"cluster/status">;
export type Identity = Result<"auth/whoami">;
export type Kind = Result<"kind/get">;
export type Lease = Result<"lease/grant">;
export type Mode = Result<"mode/get">;
export type Move = Result<"shard/moves">["items"][number];
export type Shard = Result<"shard/list">["items"][number];
export type Tenant = Result<"tenant/get">;
export type Token = Result<"token/list">["items"][number];
