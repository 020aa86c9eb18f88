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

export type Logger = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;

export interface Ports {
  clock: Clock;
  network: Network;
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
}

export function randomInteger(random: () => number): number {
  return Math.floor(random() * 2 ** 24) * 2 ** 24 + Math.floor(random() * 2 ** 24);
}

export function randomId(random: () => number): string {
  return [0, 1].map(() => randomInteger(random).toString(16).padStart(12, "0")).join("");
}
