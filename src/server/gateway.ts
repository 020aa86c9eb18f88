/** The one port: sends each request to REST, the console, /stream, /raft or /shard. */
import type { Server, ServerWebSocket, WebSocketHandler } from "bun";
import { bearerOf } from "../api/credentials.ts";
import type { Dispatcher } from "../api/dispatcher.ts";
import type { RestAdapter } from "../api/rest/adapter.ts";
import { errorResponse, otherMethodResponse, type RequestTarget } from "../api/rest/responses.ts";
import type { Sessions } from "../api/rpc/sessions.ts";
import { consoleResponse } from "../console/assets.ts";
import { ApiError, invalid } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { PeerManager } from "../peer/peer-manager.ts";
import type { ShardPort } from "../peer/shard-port.ts";
import type { Origins } from "./origins.ts";

const SUBPROTOCOL = "concordance.v1";
const BEARER_SUBPROTOCOL = "bearer.";
const SOCKET_IDLE_SECONDS = 60;

interface SocketEvents {
  message(data: string | Buffer): void;
  drain?(): void;
  pong?(data: Buffer): void;
  close(): void;
}

export interface SocketData {
  open(ws: ServerWebSocket<SocketData>): SocketEvents;
  events?: SocketEvents;
}

export interface GatewayParts {
  dispatcher: Dispatcher;
  rest: RestAdapter;
  sessions: Sessions;
  origins: Origins;
  peers: PeerManager;
  shards: ShardPort;
  /** On /stream. More would leave no descriptors for requests and peers. */
  maxSockets(): number;
  proposalTimeoutMs: number;
}

export const WEBSOCKET: WebSocketHandler<SocketData> = {
  maxPayloadLength: LIMITS.frameBytes,
  // Sockets on /stream stop long before this. It bounds what waits for a peer.
  backpressureLimit: 24 * 1024 * 1024,
  // Otherwise a socket drops what its stalled reader cannot take, and then carries on.
  closeOnBackpressureLimit: true,
  idleTimeout: SOCKET_IDLE_SECONDS,
  open(ws) {
    ws.data.events = ws.data.open(ws);
  },
  message: (ws, data) => ws.data.events?.message(data),
  drain: (ws) => ws.data.events?.drain?.(),
  pong: (ws, data) => ws.data.events?.pong?.(data),
  close: (ws) => ws.data.events?.close(),
};

export class Gateway {
  readonly #parts: GatewayParts;
  /** How long a connection that has sent a request may be silent, in it or after it. */
  readonly #idleSeconds: number;

  constructor(parts: GatewayParts) {
    this.#parts = parts;
    this.#idleSeconds = Math.min(255, 60 + Math.ceil((3 * parts.proposalTimeoutMs) / 1000));
  }

  readonly fetch = (
    request: Request,
    server: Server<SocketData>,
  ): Response | undefined | Promise<Response | undefined> => {
    const { origins, rest } = this.#parts;
    const { headers, method } = request;
    const target = targetOf(request.url);
    server.timeout(request, this.#idleSeconds);
    if (target.path === "/raft") return this.#raft(request, server, target);
    if (target.path === "/shard") return this.#shard(request, server);
    const origin = headers.get("origin");
    const refusal = origins.refusal(headers, origin, target.path === "/stream");
    if (refusal) return errorResponse(refusal);
    if (origin !== null && method === "OPTIONS") return origins.preflight(origin);
    const reads = method === "GET" || method === "HEAD";
    if (target.path === "/stream") return reads ? this.#stream(request, server) : otherMethodResponse(method, ["GET"]);
    const page = !target.path.startsWith("/api/") && consoleResponse(target.path);
    if (page) return reads ? page : otherMethodResponse(method, ["GET"]);
    const response = rest.handle(request, target, (seconds) => server.timeout(request, seconds));
    return origin === null ? response : response.then((ready) => origins.share(ready, origin));
  };

  #raft(request: Request, server: Server<SocketData>, { query }: RequestTarget): Response | undefined {
    const { peers } = this.#parts;
    const connect = peers.admit(request.headers.get("authorization"), new URLSearchParams(query).get("nodeId"));
    if (!connect)
      return errorResponse(new ApiError("unauthorized", "/raft is for the nodes of this cluster, which hold its key."));
    const open = (ws: ServerWebSocket<SocketData>): SocketEvents => {
      const link = connect({ send: (bytes) => ws.sendBinary(bytes), close: () => ws.terminate() });
      return { message: (data) => peers.received(link, data), close: () => peers.closed(link) };
    };
    return server.upgrade(request, { data: { open } }) ? undefined : errorResponse(invalid("/raft takes a WebSocket."));
  }

  #shard(request: Request, server: Server<SocketData>): Response | undefined {
    const connect = this.#parts.shards.admit(request.headers.get("authorization"));
    if (!connect)
      return errorResponse(
        new ApiError("unauthorized", "/shard is for the nodes of this cluster, which hold its key."),
      );
    const open = (ws: ServerWebSocket<SocketData>): SocketEvents => {
      const { message, close } = connect(ws);
      return { message: (data) => message(String(data)), close };
    };
    return server.upgrade(request, { data: { open } })
      ? undefined
      : errorResponse(invalid("/shard takes a WebSocket."));
  }

  async #stream(request: Request, server: Server<SocketData>): Promise<Response | undefined> {
    const { dispatcher, sessions } = this.#parts;
    const offered = (request.headers.get("sec-websocket-protocol") ?? "").split(",").map((name) => name.trim());
    const encoded = offered.find((name) => name.startsWith(BEARER_SUBPROTOCOL))?.slice(BEARER_SUBPROTOCOL.length);
    try {
      const secret =
        bearerOf(request.headers.get("authorization")) ?? (encoded && Buffer.from(encoded, "base64url").toString());
      const known = dispatcher.authenticate(secret);
      const credential = known instanceof Promise ? await known : known;
      if (offered[0] !== "" && !offered.includes(SUBPROTOCOL)) throw invalid(`Offer the subprotocol "${SUBPROTOCOL}".`);
      if (dispatcher.stopping) throw new ApiError("unavailable", "This node is shutting down. Try another.");
      sessions.requireRoom(credential);
      const maxSockets = this.#parts.maxSockets();
      if (sessions.size >= maxSockets) {
        const message = `This node holds the ${maxSockets} sockets that its limit on open files allows. Try another.`;
        throw new ApiError("overloaded", message, { limit: maxSockets });
      }
      const open = (ws: ServerWebSocket<SocketData>): SocketEvents => {
        const session = sessions.open(ws, credential);
        return {
          message: (data) => session.receive(data),
          drain: () => sessions.drained(session),
          pong: (data) => sessions.ponged(session, data),
          close: () => sessions.closed(session),
        };
      };
      const headers = offered[0] === "" ? undefined : { "sec-websocket-protocol": SUBPROTOCOL };
      if (server.upgrade(request, { data: { open }, headers })) return undefined;
      throw invalid("/stream takes a WebSocket, which carries JSON-RPC 2.0.");
    } catch (error) {
      return errorResponse(dispatcher.explain(error));
    }
  }
}

function targetOf(url: string): RequestTarget {
  const start = url.startsWith("/") ? 0 : url.indexOf("/", "https://".length);
  const mark = url.indexOf("?", start);
  return mark < 0
    ? { path: url.slice(start), query: "" }
    : { path: url.slice(start, mark), query: url.slice(mark + 1) };
}
