/** A running three-node cluster, as the comparison sees either system. */
import type { Subprocess } from "bun";
import type { Client, WatchingClient } from "./clients/client.ts";

/** How Concordance is driven. etcd is driven over gRPC in each case, since that is its faster interface. */
export type Protocol = "rpc" | "rest" | "client";

export interface Member {
  readonly id: string;
  readonly port: number;
  readonly process: Subprocess | undefined;
  start(): Promise<void>;
  ready(): Promise<void>;
  /** Sends SIGKILL and waits for the process to end. */
  kill(): Promise<unknown>;
}

/** What it takes to measure a load: whose CPU time to count, and whether the leader changed. */
export interface Replicas {
  readonly members: readonly Member[];
  leader(): Promise<Member>;
  /** Each election raises it. */
  term(): Promise<number>;
}

export interface Store extends Replicas, AsyncDisposable {
  connect(member: Member, protocol: Protocol): Promise<Client>;
  /** Whether one connection can carry many requests at once. */
  multiplexes(protocol: Protocol): boolean;
  watcher(member: Member): Promise<WatchingClient>;
}
