/** Everything outside a replica that it depends on, so that the simulator can stand in for all of it. */
import type { Tuning } from "../raft/types.ts";
import type { Disk } from "../storage/disk.ts";
import type { Frame, PeerInfo } from "./messages.ts";

export interface Clock {
  /** Epoch milliseconds. May jump. */
  now(): number;
  /** Milliseconds that only ever rise. */
  monotonic(): number;
  /** Returns a function that stops it. */
  every(intervalMs: number, callback: () => void): () => void;
  /** Runs after the input that is already waiting. */
  defer(callback: () => void): void;
}

export interface Network {
  /** Sends to an incarnation, or drops the frame if there is no link to it. */
  send(to: string, frame: Frame): void;
  /** The nodes with an authenticated link to this one, by incarnation, as they last described themselves. */
  readonly peers: ReadonlyMap<string, PeerInfo>;
  /** Whether every address in --join leads to this node or to one of `peers`. */
  readonly seedsAnswered: boolean;
}

/** A link to a node of another shard. Its texts arrive in order, until it closes. */
export interface Wire {
  send(text: string): void;
  close(): void;
  /** How much waits to be sent. */
  readonly backlog: number;
}

/** None is called from within `dial`. */
export interface WireEvents {
  open(): void;
  message(text: string): void;
  close(cause: string): void;
}

export interface ShardNetwork {
  dial(address: string, events: WireEvents): Wire;
  /** Takes the links that others have dialled. They are refused until it is set. */
  accept: ((wire: Wire) => Omit<WireEvents, "open">) | undefined;
}

export type Logger = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;

export interface Ports {
  clock: Clock;
  network: Network;
  /** Undefined where there can be no other shards. */
  shards?: ShardNetwork;
  disk: Disk;
  logger: Logger;
  /** From 0 up to 1. */
  random(): number;
  /** The replica has stopped, because it met something that it cannot safely go on from. */
  onFailure(error: unknown): void;
}

export interface NodeSettings extends Tuning {
  /** Undefined means the one in the data directory. */
  nodeId: string | undefined;
  bootstrap: boolean;
  proposalTimeoutMs: number;
  snapshotThreshold: number;
  historySize: number;
  verifyIntervalMs: number;
  /** For a shard other than home: its name, and the addresses of home's nodes. */
  shard?: { name: string; home: string[] };
  /** On home: the size past which tenants are moved off a shard. */
  shardMaxBytes?: number;
  /** The rows that a move copies at a time, if not the usual number. */
  moveSliceRows?: number;
}

export function randomInteger(random: () => number): number {
  return Math.floor(random() * 2 ** 24) * 2 ** 24 + Math.floor(random() * 2 ** 24);
}

export function randomId(random: () => number): string {
  return [0, 1].map(() => randomInteger(random).toString(16).padStart(12, "0")).join("");
}
