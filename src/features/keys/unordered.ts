/**
 * How keys are read and written in namespaces that have no single order. Each method gives undefined if the call is not
 * about such a namespace, and it then takes its usual way.
 */
import type { Call, ReadOptions, WriteOptions } from "../../api/call.ts";
import type { Address, Entry } from "../../fsm/changes.ts";
import type { Context } from "../../fsm/command.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import type { Keyspace, Range } from "./keyspace.ts";
import type { GuestStep, Step, StepResult } from "./steps.ts";

export type Acks = "one" | "quorum" | "all";
export type KeyWriteOptions = WriteOptions & { acks?: Acks };
export type KeyReadOptions = ReadOptions & { at?: number };

export interface ListQuery extends Range {
  namespace: string;
  limit: number;
  keysOnly?: boolean;
  delimiter?: string;
  /** In place of an entry's JSON. An entry that it gives nothing for is left out. */
  textOf?(entry: Entry): string | undefined;
}

export interface PrefixDeletion {
  namespace: string;
  prefix: string;
  actor: string;
  maxKeys: number;
  maxBytes: number;
}

export type KeyView = Pick<Keyspace, "get" | "stored" | "range" | "isLive" | "deadlineOf" | "tombstone" | "tombstones">;

/** The keys with this node's pending writes, and with changes of its own that `take` makes one write of. */
export interface KeyDraft extends KeyView, Pick<Keyspace, "current" | "lifetimes">, Pick<KvStore, "atomically"> {
  /** Its `time` is the present. */
  readonly context: Context;
  keysIn(namespace: string): number;
  put(...args: Parameters<Keyspace["put"]>): void;
  /** The key need not exist here. */
  remove(address: Address, op: "delete" | "expire", actor: string, context: Context): void;
  /** Throws if the write is refused. The promise settles when enough members have flushed it, or may never do so. */
  take(): Promise<void>;
}

export interface Unordered {
  /** Whether this node takes the namespace's writes by itself. */
  isEventual(namespace: string): boolean;
  /** Throws if it does. `what` could be done only where writes have one order. */
  requireOrder(namespace: string, what: string): void;
  /** With the pending ones, in any namespace. */
  keysIn(namespace: string): number;
  writeOne(step: Step, options: KeyWriteOptions, call: Call): Promise<StepResult> | undefined;
  /** `type` is that of the command that the batch would otherwise be, so that a retry is recognised either way. */
  writeBatch(
    type: string,
    steps: (Step | GuestStep)[],
    options: KeyWriteOptions,
    call: Call,
  ): Promise<{ results: unknown[]; seq: number | null }> | undefined;
  deletePrefix(deletion: PrefixDeletion, options: KeyWriteOptions, call: Call): Promise<unknown> | undefined;
  /** It stops once the entries are more than an mget may give. */
  get(
    addresses: Address[],
    options: KeyReadOptions,
    call: Call,
  ): Promise<{ entries: (Entry | undefined)[]; seq: number }> | undefined;
  list(query: ListQuery, options: KeyReadOptions, call: Call): Promise<object> | undefined;
  /** Runs `look` as a read that has not asked for any consistency. */
  read<T>(namespaces: string[], call: Call, look: (keys: KeyDraft) => T): Promise<T> | undefined;
  /** Runs `work` once the caller may write to these namespaces, all of which must be eventual. */
  write<T>(namespaces: string[], call: Call, work: (newDraft: () => KeyDraft) => Promise<T>): Promise<T>;
}
