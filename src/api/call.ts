/** All that an operation is handed besides its params and its own feature's parts. It never sees the node. */
import type { Handler, Outcome, RequestTag } from "../fsm/command.ts";
import type { Place } from "../namespace/resolver.ts";
import type { Tail } from "../watch/tail.ts";
import type { Topic } from "../watch/topic.ts";
import type { Credential } from "./credentials.ts";
import type { Listen } from "./fairness/waits.ts";

export interface ReadOptions {
  /** Where there is one order, a quorum read is a linearizable one. */
  consistency?: "linearizable" | "quorum" | "local";
  minSeq?: number;
  /** Not a param. The caller has seen for itself that this node may answer this credential without the leader. */
  isTrusted?: boolean;
}

export interface WriteOptions {
  forward?: boolean;
  requestId?: string;
  /** The ids of earlier requests that will not be retried, and whose answers need no longer be remembered. */
  settled?: string[];
  /** No earlier attempt with this id can apply. If this one would change nothing, its answer need not be remembered. */
  isFirstAttempt?: boolean;
}

/** HTTP's If-Match and If-None-Match: the tags in the header, or "*". */
export interface Preconditions {
  ifMatch?: "*" | string[];
  ifNoneMatch?: "*" | string[];
}

export interface Call {
  readonly credential: Credential;
  readonly preconditions: Preconditions | undefined;
  /** Whether the client has left. Known only for a `slow` operation. */
  readonly abandoned: boolean;
  /** Whether the node has begun to shut down. */
  readonly stopping: boolean;
  /** Steady time as this node knows it. It is never ahead, and may be later than the time that a read is given. */
  readonly now: number;

  /** Runs `look` on one moment of the state. It is given the steady time by which things count as expired. */
  read<T>(options: ReadOptions, look: (time: number) => T): T | Promise<T>;
  /** Says that this turn is going to be long, so that the peers do not take the node for dead meanwhile. */
  warnOfDelay(): void;
  /** Runs one slice of a long look through the state as it is here, after the other calls that are waiting. */
  inTurn<T>(look: (time: number) => T): T | Promise<T>;
  /**
   * Takes its place in line before it returns, so that writes keep the order of their calls. A retry is recognised by
   * `identity`, which must be given where the arguments hold something random.
   */
  write<Args, Result>(
    options: WriteOptions,
    handler: Handler<Args, Result>,
    args: Args,
    identity?: unknown,
  ): Promise<Result>;
  /** What `write` would recognise a retry by. */
  requestOf(options: WriteOptions, type: string, identity: unknown): RequestTag | undefined;
  /** Throws what `write` would if this node may not take writes. For a call that might wait for long before it writes. */
  requireWritable(options: WriteOptions): void;
  /** What `write` would answer because it has been sent before, if the state here remembers that. */
  recall<Args>(options: WriteOptions, handler: Handler<Args>, identity: unknown): Outcome | undefined;
  /** Waits until `listen` calls its `wake`, the time is up, the client has left or the node stops. */
  wait(waitMs: number, listen: Listen): Promise<void>;
  /** Waits likewise for a change of a namespace, a tenant, or any. Gives a seq up to which it had none, or 0 if none is known. */
  nextChange(source: string | undefined, waitMs: number): Promise<number>;
  /** Call it inside `read`, on a socket. The changes after `seq` are sent once the reply is out. */
  subscribe(topic: Topic, seq: number, snapshot: boolean): void;
  /** Likewise for something other than changes. */
  follow(tail: Tail): void;
  /** Has a subscription say how far it is, once it has sent every change that was made before this call. */
  requestProgress(id: string): Promise<void>;
  unsubscribe(id: string): void;
  /** What a tenant's tokens hold open on this node. */
  heldBy(tenant: string): { subscriptions: number; connections: number };
  /** Throws unless its tenants are still this shard's. Reads and writes through the log are checked without it. */
  requireTenants(): void;
  /** Says which params to change if the call has to be made again on another shard. */
  ifMoved(changes: () => object): void;
  /** A random id for something of a tenant's, by which any shard can find that. */
  newId(tenant: string): string;
  /** The namespace that a scope stands for, for this caller. */
  namespaceOf(place: Place): string;
}
