/** The open JSON-RPC sessions, and the reasons for which the node ends them. */
import type { ServerWebSocket } from "bun";
import { LIMITS } from "../limits.ts";
import type { Credential } from "./credentials.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Operation } from "./operation.ts";
import { RpcSession } from "./rpc.ts";
import { CLOSE_CODES, ClientSocket } from "./socket.ts";

/** Each token is looked up once in this many sweeps. */
const TOKEN_SWEEPS = 3;
/** The most that all sockets together are sent between two looks at their backlogs. */
const UNCHECKED_BYTES = 4 * 1024 * 1024;
/** Where the server itself would begin to drop messages, which no subscriber is allowed to reach. */
export const BACKPRESSURE_BYTES = LIMITS.socketBacklogBytes + 2 * UNCHECKED_BYTES;

export class Sessions {
  readonly #dispatcher: Dispatcher;
  readonly #methods: Map<string, Operation>;
  readonly #all = new Set<RpcSession>();
  #sweeps = 0;
  #uncheckedBytes = 0;

  constructor(dispatcher: Dispatcher, operations: readonly Operation[]) {
    this.#dispatcher = dispatcher;
    this.#methods = new Map(operations.filter((each) => !each.mediaType).map((each) => [each.name, each]));
  }

  get size(): number {
    return this.#all.size;
  }

  open(ws: ServerWebSocket<unknown>, credential: Credential): RpcSession {
    const session = new RpcSession(new ClientSocket(ws, this.#count), credential, this.#dispatcher, this.#methods);
    this.#all.add(session);
    return session;
  }

  /**
   * Call before each message on a native topic. Past its own limit the server leaves messages out, and a socket that is
   * not being read from survives that and carries on, with a gap. So stalled subscribers are dropped before then.
   */
  beforePublish(text: string): void {
    if (this.#uncheckedBytes >= UNCHECKED_BYTES) {
      this.#uncheckedBytes = 0;
      const { watches } = this.#dispatcher.services;
      for (const { socket } of this.#all) if (watches.countFor(socket) > 0) socket.dropIfStalled();
    }
    this.#count(text);
  }

  /** UTF-8 takes at most three bytes for each unit of a string. */
  readonly #count = (text: string): void => {
    this.#uncheckedBytes += text.length * 3;
  };

  drained({ socket }: RpcSession): void {
    socket.flush();
    this.#dispatcher.services.watches.drained(socket);
  }

  closed(session: RpcSession): void {
    session.socket.closed();
    session.flush();
    this.#all.delete(session);
    this.#dispatcher.services.watches.drop(session.socket);
  }

  /** Ends the watches that this node can no longer vouch for, and the sessions of tokens that have ended. */
  sweep(): void {
    const { node, watches, authenticator } = this.#dispatcher.services;
    const { fresh } = node;
    if (fresh && this.#sweeps++ % TOKEN_SWEEPS !== 0) return;
    const standing = new Map<string, boolean>();
    for (const { socket, credential } of this.#all) {
      if (!fresh && watches.countFor(socket) > 0)
        socket.close(CLOSE_CODES.noLeader, "This node has no leader. Resume on another.");
      if (credential.type !== "token" || !socket.open) continue;
      if (!standing.has(credential.id)) standing.set(credential.id, authenticator.stands(credential));
      if (!standing.get(credential.id))
        socket.close(CLOSE_CODES.tokenEnded, "The token has been revoked or has expired.");
    }
  }

  flush(): void {
    for (const session of this.#all) session.flush();
  }

  closeAll(): void {
    for (const { socket } of this.#all) socket.close(CLOSE_CODES.shutdown, "This node is shutting down.");
  }
}
