/**
 * A `Call` that this node carries out on its own log and state.
 *
 * A token must not be served after its revocation. A read checks it in the very state that gives the answer, and a write
 * carries its id, for the state machine to check as the command applies. The same goes for a tenant that has left this shard.
 */
import { randomBytes } from "node:crypto";
import { ApiError, invariant } from "../errors.ts";
import type { Command, Handler, Outcome, RequestTag } from "../fsm/command.ts";
import { resultOf } from "../fsm/command.ts";
import { LIMITS } from "../limits.ts";
import type { NamespaceResolver, Place } from "../namespace/resolver.ts";
import type { RaftNode } from "../node/raft-node.ts";
import { hashText, toHex } from "../storage/checksum.ts";
import { WHOLE_ETAG_VERSION } from "../versions.ts";
import type { Holder, WatchHub } from "../watch/hub.ts";
import type { Tail } from "../watch/tail.ts";
import type { Topic } from "../watch/topic.ts";
import type { Call, Preconditions, ReadOptions, WriteOptions } from "./call.ts";
import type { Connection, Presence } from "./client-link.ts";
import type { Token } from "./credentials.ts";
import { type Authenticator, type Credential, tokenEnded, tokenInDoubt, tokenOf } from "./credentials.ts";
import { NO_TENANT } from "./fairness/activity.ts";
import type { Pacer } from "./fairness/pacer.ts";
import type { RateGate } from "./fairness/rate-gate.ts";
import type { Listen, Waits } from "./fairness/waits.ts";
import type { WriteQueue } from "./fairness/write-queue.ts";
import { moved, type Request, type Routing, type Stay } from "./routing.ts";

/** The quotas that each node enforces by itself. Each throws if the tenant may have no more than `held`. */
export interface NodeQuotas {
  requireSubscription(tenant: string, held: number): void;
  requireConnection(tenant: string, held: number): void;
}

/** What all the calls on a node share. */
export interface Backend {
  node: Pick<
    RaftNode,
    | "fsm"
    | "settings"
    | "identity"
    | "conditions"
    | "running"
    | "fresh"
    | "rewound"
    | "estimatedLogTime"
    | "propose"
    | "barrier"
    | "announceWork"
    | "raft"
    | "notLeader"
  >;
  watches: WatchHub;
  routing: Routing;
  namespaces: NamespaceResolver;
  authenticator: Authenticator;
  pacer: Pacer;
  waits: Waits;
  writes: WriteQueue;
  gate: RateGate;
  quotas: NodeQuotas;
  connections: { countOf(tenant: string): number };
  /** Whether a follower hands a write to the leader, unless the call says otherwise. */
  forwardWrites: boolean;
  /** Aborted when the node begins to shut down. */
  stopping: AbortSignal;
  /** In place of the system's randomness: 24 hexadecimal digits. */
  randomId?(): string;
}

export class NodeCall implements Call {
  readonly credential: Credential;
  readonly connection: Connection | undefined;
  preconditions: Preconditions | undefined;
  /** Whose turns its work takes: its token's tenant, or else the one that it names. */
  tenant: string;
  /** The size of its request. */
  bytes = 0;
  /** Whether a write of its own has been sent on its way to the log. */
  hasProposed = false;
  /** Set for a `slow` operation. */
  presence: Presence | undefined;
  /** Set while a write has yet to take its place in line. The socket's later writes must wait for this. */
  placing: Promise<unknown> | undefined;
  /** The adapter calls this once the reply has been sent on the socket. */
  afterReply: (() => void) | undefined;
  /** Its socket's writes that have no answer yet. That socket may be another node's. */
  writes: Connection["writes"] | undefined;
  request: Request | undefined;
  /** It came through another node, which cannot follow a redirect. */
  isRelayed = false;
  /** Where there are shards, it is set while the call runs on this one. */
  stay: Stay | undefined;
  /** Set if it has been passed to its tenant's shard: that one's name and mark, and its nodes' URLs. */
  route: string[] | undefined;
  /** Gives the params to change if it is made again. */
  changes: (() => object) | undefined;
  readonly #backend: Backend;

  constructor(backend: Backend, credential: Credential, connection?: Connection) {
    this.#backend = backend;
    this.credential = credential;
    this.connection = connection;
    this.writes = connection?.writes;
    this.tenant = tokenOf(credential)?.tenant ?? NO_TENANT;
  }

  get abandoned(): boolean {
    return this.presence?.gone ?? false;
  }

  get stopping(): boolean {
    return this.#backend.stopping.aborted;
  }

  get now(): number {
    return this.#backend.node.estimatedLogTime;
  }

  /** Whether every member takes an ETag that has more than a seq. A client may send it to any of them. */
  get hasWholeEtags(): boolean {
    return this.#backend.node.fsm.version >= WHOLE_ETAG_VERSION;
  }

  read<T>({ consistency, minSeq = 0, isTrusted }: ReadOptions, look: (time: number) => T): T | Promise<T> {
    const { node, pacer, authenticator } = this.#backend;
    const { store, history } = node.fsm;
    const local = consistency === "local";
    const guarded = (): T => {
      if (!node.running || node.identity.diverged)
        throw new ApiError("unavailable", "This node is not serving. Try another.");
      this.requireTenants();
      if (!authenticator.stands(this.credential)) throw tokenEnded();
      this.connection?.requireRoom();
      return look(local ? node.estimatedLogTime : store.applied.time);
    };
    const paced = (): T | Promise<T> => pacer.run(this.tenant, guarded);
    const caughtUp = (): T | Promise<T> => (history.seq >= minSeq ? paced() : this.#reach(minSeq).then(paced));
    // Even a local read asks the leader in two cases. A node that is out of touch may have missed a token's revocation,
    // and one whose state was rebuilt may lack keys that it has already served.
    const trusted = isTrusted || (local && !node.rewound && (this.credential.type !== "token" || node.fresh));
    return trusted ? caughtUp() : node.barrier().then(caughtUp, local && !node.rewound ? tokenInDoubt : undefined);
  }

  warnOfDelay(): void {
    this.#backend.node.announceWork(LIMITS.largeWriteBytes);
  }

  inTurn<T>(look: (time: number) => T): T | Promise<T> {
    const { node, pacer } = this.#backend;
    return pacer.run(this.tenant, () => {
      if (this.stay?.holds("rows") === false) throw moved();
      return look(node.fsm.store.applied.time);
    });
  }

  write<Args, Result>(
    options: WriteOptions,
    handler: Handler<Args, Result>,
    args: Args,
    identity: unknown = args,
  ): Promise<Result> {
    const { node, gate, forwardWrites } = this.#backend;
    const token = this.#token;
    const command: Command = { type: handler.type, args };
    if (token) command.token = token.id;
    if (this.stay) Object.assign(command, this.stay.stamp);
    const request = this.requestOf(options, handler.type, identity);
    if (request) command.request = request;
    const forward = this.isRelayed || (options.forward ?? forwardWrites);
    const limited = gate.limited(node.fsm.payersOf(command, token));
    const answer =
      limited.length === 0
        ? this.#send(command, forward)
        : this.#sendLimited(command, forward, limited, options.isFirstAttempt);
    return answer as Promise<Result>;
  }

  requestOf({ requestId, settled }: WriteOptions, type: string, identity: unknown): RequestTag | undefined {
    if (requestId === undefined || this.credential.type === "anonymous") return undefined;
    const fingerprint = toHex(hashText(JSON.stringify([type, identity])));
    const request = { credential: this.credential.id, id: requestId, fingerprint };
    return settled?.length ? { ...request, settled } : request;
  }

  requireWritable({ forward = this.#backend.forwardWrites }: WriteOptions): void {
    const { node } = this.#backend;
    if (forward || this.isRelayed || node.raft.leading) return;
    // With no leader in sight, a write waits for one.
    const refusal = node.notLeader();
    if (refusal.code === "not_leader") throw refusal;
  }

  recall<Args>(options: WriteOptions, { type }: Handler<Args>, identity: unknown): Outcome | undefined {
    return this.#backend.node.fsm.requests.recall(this.requestOf(options, type, identity));
  }

  async wait(waitMs: number, listen: Listen): Promise<void> {
    if (this.stopping || this.abandoned || !this.#isStaying) return;
    const reasons = [listen, this.presence?.onGone, this.stay?.onChange].filter((reason) => reason !== undefined);
    await this.#backend.waits.wait(this.tenant, waitMs, reasons);
  }

  async nextChange(source: string | undefined, waitMs: number): Promise<number> {
    let quietThrough = 0;
    await this.wait(waitMs, (wake) => {
      const stop = this.#backend.watches.poll(source, wake);
      return () => {
        quietThrough = stop();
      };
    });
    return Math.min(quietThrough, this.stay?.lastSeq ?? quietThrough);
  }

  subscribe(topic: Topic, seq: number, snapshot: boolean): void {
    this.#open(topic, (socket, own) => this.#backend.watches.subscribe(socket, topic, { seq, snapshot, ...own }));
  }

  follow(tail: Tail): void {
    this.#open(tail, (socket, own) => this.#backend.watches.follow(socket, tail, own));
  }

  async requestProgress(id: string): Promise<void> {
    const { watches } = this.#backend;
    if (!watches.isRelayed(this.#socket, id)) await this.read({}, () => {});
    if (!watches.requestProgress(this.#socket, id))
      throw new ApiError("not_found", "This socket has no subscription with that topic.");
  }

  requireTenants(): void {
    if (!this.#isStaying) throw moved();
  }

  ifMoved(changes: () => object): void {
    this.changes = changes;
  }

  newId(tenant: string): string {
    return (this.#backend.randomId?.() ?? randomBytes(12).toString("hex")) + this.#backend.routing.markOf(tenant);
  }

  unsubscribe(id: string): void {
    this.#backend.watches.unsubscribe(this.#socket, id);
  }

  heldBy(tenant: string): ReturnType<Call["heldBy"]> {
    const { watches, connections } = this.#backend;
    return { subscriptions: watches.countOf(tenant), connections: connections.countOf(tenant) };
  }

  namespaceOf(place: Place): string {
    return this.#backend.namespaces.resolve(place, this.#token);
  }

  /** A call that began before the cluster had shards has to find its place anew. */
  get #isStaying(): boolean {
    return this.stay ? this.stay.holds() : !this.#backend.routing.isSharded;
  }

  get #token(): Token | undefined {
    return tokenOf(this.credential);
  }

  get #socket(): Connection {
    invariant(this.connection, "an operation without routes is called on a socket");
    return this.connection;
  }

  /** Opens a subscription, within the quota of the token's tenant. */
  #open(topic: Topic | Tail, open: (socket: Connection, own: Holder) => { start(): void }): void {
    const { watches, quotas, routing } = this.#backend;
    const { credential, request } = this;
    const connection = this.#socket;
    // The node that has the socket counts it.
    const owner = this.isRelayed ? undefined : this.#token?.tenant;
    if (connection.gone) return;
    if (owner !== undefined && !watches.has(connection, topic.id))
      quotas.requireSubscription(owner, watches.countOf(owner));
    const onLeave = (after: number): void => {
      if (connection.onLeave) connection.onLeave(after);
      else if (request) routing.carryOn({ ...request, credential, connection, topic, after });
    };
    this.afterReply = open(connection, { owner, onLeave }).start;
  }

  #send(command: Command, forward: boolean): Promise<unknown> {
    const { node, writes } = this.#backend;
    this.hasProposed = true;
    const propose = (): Promise<unknown> => node.propose(command, { forward });
    const own = this.writes;
    if (!own) return writes.add(this.tenant, this.bytes, propose);
    if (own.count === 0) own.tenant = this.tenant;
    const answer = writes.add(own.tenant, this.bytes, propose);
    const answered = (): void => void own.count--;
    own.count++;
    answer.then(answered, answered);
    return answer;
  }

  /** For tenants with a write rate. A retry, and a write that would change nothing, are answered without the log. */
  async #sendLimited(command: Command, forward: boolean, tenants: string[], isFirstAttempt = false): Promise<unknown> {
    const { node, gate } = this.#backend;
    const { fsm } = node;
    const { request } = command;
    const first = fsm.requests.recall(request);
    if (first) return this.read({}, () => resultOf(first));
    let forecast = fsm.foresee(command, this.#token, node.estimatedLogTime);
    // An answer with a request id has to be remembered, and a read might miss the socket's unanswered writes.
    if (forecast.type === "nothing" && (!request || isFirstAttempt) && !this.writes?.count) {
      const placed = Promise.withResolvers<void>();
      this.placing = placed.promise;
      try {
        forecast = await this.read({}, (time) => fsm.foresee(command, this.#token, time));
      } finally {
        // Whoever waits for this runs only after the rest of this function has proposed the write.
        placed.resolve();
      }
      if (forecast.type === "nothing") return resultOf(forecast.outcome);
    }
    const pass = gate.admit(tenants, forecast, node.estimatedLogTime);
    if (pass instanceof ApiError) {
      if (!request) throw pass;
      // The write that used up the rate may be this very one: still on its way, or in entries that this node has yet to see.
      await gate.settled(request);
      return this.read({}, () => resultOf(fsm.requests.recall(request) ?? { error: pass.body }));
    }
    try {
      const answer = this.#send(pass.billed ? { ...command, billed: true } : command, forward);
      if (request) gate.track(request, answer);
      return await answer;
    } finally {
      pass.done();
    }
  }

  async #reach(seq: number): Promise<void> {
    const { fsm, conditions, settings } = this.#backend.node;
    if (await conditions.until(() => fsm.history.seq >= seq, settings.proposalTimeoutMs)) return;
    const cause = `This node is at seq ${fsm.history.seq}, and did not reach minSeq ${seq} in time.`;
    throw new ApiError("unavailable", cause);
  }
}
