/** What the benchmark asks of a system with streams and queues, so that both are given the same work. */
import type { Replicas } from "../store.ts";

export interface Stream {
  readonly replicas: Replicas;
  /** Resolves once all are stored. Values need no escaping. */
  append(values: readonly string[]): Promise<unknown>;
  /** How many records the servers say that it holds. */
  size(): Promise<number>;
  /** Hands over records from the oldest on, until `take` says that it has had the last. */
  read(take: (offset: number, value: string) => boolean): Promise<void>;
}

export interface Received {
  messages: { id: number; value: string }[];
  /** Resolves once the servers have confirmed them all. */
  ack(): Promise<unknown>;
}

export interface WorkQueue {
  readonly replicas: Replicas;
  /** Gives their ids. */
  send(values: readonly string[]): Promise<number[]>;
  receive(count: number): Promise<Received>;
  /** How many messages the servers say that it holds, in any state. */
  size(): Promise<number>;
}

/** Three nodes. It makes a stream or queue if there is none, and talks to the node that leads it. */
export interface Broker extends AsyncDisposable {
  readonly name: string;
  stream(name: string): Promise<Stream>;
  queue(name: string): Promise<WorkQueue>;
}
