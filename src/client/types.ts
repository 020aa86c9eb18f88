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
export type Page<T = unknown> = Omit<Result<"kv/list">, "items"> & { items: Entry<T>[] };

type ChangeFields = Omit<Result<"kv/changes">["changes"][number], "op" | "value" | "previous">;
export type Change<T = unknown> = ChangeFields & {
  /** If it was asked for: what the change replaced, or null. */
  previous?: { value: T; version: number; seq: number } | null;
} & ({ op: "set"; value: T } | { op: "delete" | "expire"; value: null });

export type BatchOperation = Exclude<Params<"kv/batch">["operations"][number], { op: "get" }>;
/** Gives the entry as of its place in the batch, or null. */
export type BatchGet = Extract<Params<"kv/batch">["operations"][number], { op: "get" }>;
/** Only a batch that may hold a get has null among its results. */
export type BatchResult<Operation> = Omit<Result<"kv/batch">, "results"> & {
  results: (NonNullable<Result<"kv/batch">["results"][number]> | (Operation extends { op: "get" } ? null : never))[];
};
export type ClusterStatus = Result<"cluster/status">;
export type Identity = Result<"auth/whoami">;
export type Kind = Result<"kind/get">;
export type Lease = Result<"lease/grant">;
export type Tenant = Result<"tenant/get">;
export type Token = Result<"token/list">["items"][number];
