/** The open JSON-RPC sessions, and the reasons for which the node ends them. */
import type { ServerWebSocket } from "bun";
import { LIMITS } from "../../limits.ts";
import type { RaftNode } from "../../node/raft-node.ts";
import type { WatchHub } from "../../watch/hub.ts";
import { type Authenticator, type Credential, tokenOf } from "../credentials.ts";
import type { Dispatcher } from "../dispatcher.ts";
import { NO_TENANT } from "../fairness/activity.ts";
import type { Connections } from "../fairness/connections.ts";
import { Outflow } from "../fairness/outflow.ts";
import type { Operation } from "../operation.ts";
import { RpcSession } from "./session.ts";
import { CLOSE_CODES, ClientSocket } from "./socket.ts";

export const SWEEP_MS = 100;
const PING_AFTER_MS = 10_000;
/** Each ping costs a system call, so many are spread over several sweeps. */
const PINGS_PER_SWEEP = 200;
/** Each token is looked up once in this many sweeps. */
const TOKEN_SWEEPS = 3;

export interface SessionsOptions {
  dispatcher: Dispatcher;
  operations: readonly Operation[];
  node: Pick<RaftNode, "fresh">;
  watches: Pick<WatchHub, "countFor" | "followsHere" | "drained" | "drop">;
  authenticator: Pick<Authenticator, "stands" | "follow">;
  connections: Connections;
}

export class Sessions {
  readonly #options: SessionsOptions;
  readonly #methods: Map<string, Operation>;
  readonly #all = new Set<RpcSession>();
  /** The Redis adapter draws on it too. */
  readonly outflow = new Outflow<ClientSocket>((socket) => this.#options.watches.drained(socket));
  #sweeps = 0;

  constructor(options: SessionsOptions) {
    this.#options = options;
    this.#methods = new Map(options.operations.filter((each) => !each.mediaType).map((each) => [each.name, each]));
  }

  get size(): number {
    return this.#all.size;
  }

  get unsentBytes(): number {
    return this.outflow.bytes;
  }

  /** Throws if the credential's tenant has as many connections as it may. */
  requireRoom(credential: Credential): void {
    this.#options.connections.requireRoom(credential);
  }

  open(ws: ServerWebSocket<unknown>, credential: Credential): RpcSession {
    const tenant = tokenOf(credential)?.tenant ?? NO_TENANT;
    const socket = new ClientSocket(ws, tenant, this.outflow, this.#options.authenticator.follow(credential));
    const session = new RpcSession(socket, credential, this.#options.dispatcher, this.#methods);
    this.#all.add(session);
    this.#options.connections.count(credential, 1);
    return session;
  }

  drained({ socket }: RpcSession): void {
    // A ping waits behind the backlog, so a reader that is working through that cannot answer yet.
    socket.heard();
    socket.flush();
    this.#options.watches.drained(socket);
  }

  ponged({ socket }: RpcSession, data: Buffer): void {
    socket.heard();
    socket.confirm(Number(data.toString()));
    this.#options.watches.drained(socket);
  }

  closed(session: RpcSession): void {
    session.socket.closed();
    session.flush();
    this.#all.delete(session);
    this.#options.connections.count(session.credential, -1);
    this.#options.watches.drop(session.socket);
  }

  /** Closes the sockets of silent subscribers and ended tokens, and every subscriber's if this node is out of touch. */
  sweep(): void {
    this.#dropTheSilent();
    this.outflow.sweep(SWEEP_MS);
    const { node, watches, authenticator } = this.#options;
    const { fresh } = node;
    if (fresh && this.#sweeps++ % TOKEN_SWEEPS !== 0) return;
    const standing = new Map<string, boolean>();
    for (const { socket, credential } of this.#all) {
      if (!fresh && watches.followsHere(socket)) socket.interrupt("This node has no leader. Resume on another.");
      if (credential.type !== "token" || !socket.open) continue;
      if (!standing.has(credential.id)) standing.set(credential.id, authenticator.stands(credential));
      if (!standing.get(credential.id))
        socket.close(CLOSE_CODES.tokenEnded, "The token has been revoked or has expired.");
    }
  }

  /**
   * The server's own idle timeout starts over with each message that it sends, so it never ends a subscriber. Time is
   * counted in sweeps, so that a pause of this node's own is not held against its clients.
   */
  #dropTheSilent(): void {
    const { watches } = this.#options;
    let pings = PINGS_PER_SWEEP;
    for (const { socket } of this.#all) {
      if (!socket.open) continue;
      socket.silentMs += SWEEP_MS;
      if (socket.pingedMs !== undefined) {
        socket.pingedMs += SWEEP_MS;
        if (socket.pingedMs >= LIMITS.stalledClientMs - PING_AFTER_MS) socket.drop();
      } else if (socket.silentMs >= PING_AFTER_MS) {
        if (watches.countFor(socket) === 0) socket.heard();
        else if (pings-- > 0) socket.ping();
      }
    }
  }

  flush(): void {
    for (const session of this.#all) session.flush();
  }

  closeAll(): void {
    for (const { socket } of this.#all) socket.close(CLOSE_CODES.shutdown, "This node is shutting down.");
  }
}
