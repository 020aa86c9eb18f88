/** The client library, for Bun, Node and browsers. It imports nothing from outside this directory. */
/// <reference lib="esnext.disposable" preserve="true" />
export type { BackupOptions } from "./backup.ts";
export { bytesOfJson, jsonOfBytes } from "./bytes.ts";
export { ConcordanceClient, type ListOptions } from "./client.ts";
export type { TokenSource } from "./credentials.ts";
export {
  CasConflictError,
  ConcordanceError,
  DeadMessageError,
  DeliveryLostError,
  type ErrorCode,
  HistoryGoneError,
  LeaseLostError,
  OutcomeUnknownError,
  UnattemptedError,
  UnavailableError,
} from "./errors.ts";
export type { HeldLease, HoldOptions } from "./held-lease.ts";
export { parseJson } from "./json-reader.ts";
export { stringifyJson } from "./json-writer.ts";
export type { Holder } from "./lock-queue.ts";
export type { Lock, LockOptions } from "./locks.ts";
export type { Mirror, MirrorOptions } from "./mirror.ts";
export type { PagingOptions } from "./pages.ts";
export { RawJson } from "./raw-json.ts";
export type { Scope, ScopeIds, ScopeName } from "./scope.ts";
export type { ClientOptions } from "./settings.ts";
export type { FollowStreamOptions } from "./stream-follower.ts";
export type {
  BatchGet,
  BatchOperation,
  BatchResult,
  BatchResults,
  BatchStep,
  CallOptions,
  Change,
  ClusterStatus,
  Delivery,
  Entry,
  EventualEntry,
  Identity,
  Kind,
  Lease,
  MessagePage,
  Mode,
  Move,
  NewMessage,
  NewRecord,
  OperationName,
  Page,
  Params,
  Point,
  QueuedMessage,
  QueueInfo,
  RecordPage,
  Result,
  Schema,
  SeriesInfo,
  SeriesLine,
  Shard,
  StreamInfo,
  StreamRecord,
  Tenant,
  Token,
} from "./types.ts";
export type { UpdateOptions, Updater } from "./update.ts";
export type { Watch, WatchedChange, WatchOptions } from "./watch.ts";
export type { Handler, Worker, WorkOptions } from "./worker.ts";
