/**
 * The node's port. Bun can neither change a server's certificate nor pause it, so for either a new server takes the port
 * over, and the old one keeps its sockets until they end.
 */
import type { Server } from "bun";
import { FatalError, messageOf } from "../errors.ts";
import type { Logger } from "../node/ports.ts";
import type { Settings } from "../settings/settings.ts";
import { onDescriptorShortage } from "../storage/descriptors.ts";
import { DescriptorReserve } from "./descriptor-reserve.ts";
import { type Gateway, type SocketData, WEBSOCKET } from "./gateway.ts";
import { RespPort } from "./resp-port.ts";

const CHECK_MS = 25;
const WARNING_INTERVAL_MS = 10_000;
/** For a connection that has yet to send a request. The gateway allows more once one has come. */
const SILENCE_SECONDS = 10;

export class Listener {
  /** How often connections have taken all the descriptors that they may. */
  shortages = 0;
  tls: Settings["tls"];
  /** The Redis port, if the node has one. It has the same certificate, and draws on the same descriptors. */
  readonly resp: RespPort | undefined;
  readonly #reserve = new DescriptorReserve();
  readonly #logger: Logger;
  readonly #host: string;
  #port: number;
  #gateway: Gateway | undefined;
  /** Undefined while new connections are refused. */
  #accepting: Server<SocketData> | undefined;
  readonly #servers = new Set<Server<SocketData>>();
  #warnedAt = Number.NEGATIVE_INFINITY;
  #timer: Timer | undefined;

  constructor({ listen, respListen, tls }: Settings, logger: Logger) {
    this.resp = respListen && new RespPort(respListen, () => this.#sockets < this.#reserve.capacity.sockets);
    this.#host = listen.host;
    this.#port = listen.port;
    this.tls = tls;
    this.#logger = logger;
  }

  get port(): number {
    return this.#port;
  }

  /** How many sockets /stream may have. */
  readonly maxSockets = (): number => this.#reserve.capacity.sockets - (this.resp?.connections ?? 0);

  /** Whether one more request that lasts would take a descriptor that health checks and peers need. */
  readonly isCrowded = (): boolean => {
    let held = this.resp?.connections ?? 0;
    for (const server of this.#servers) held += server.pendingRequests + server.pendingWebSockets;
    return held > this.#reserve.capacity.held;
  };

  /** Sends requests to `gateway` from now on, and opens the port if this is the first. */
  serve(gateway: Gateway): void {
    this.#gateway = gateway;
    if (this.#timer) return;
    this.#listen();
    this.#reserve.refill();
    this.#timer = setInterval(this.#check, CHECK_MS);
    onDescriptorShortage(this.#relieve);
  }

  /** New connections get `tls`. If Bun refuses it, this throws and they keep what they had. */
  changeTls(tls: Settings["tls"]): void {
    const previous = this.tls;
    this.tls = tls;
    try {
      this.resp?.listen(tls);
      if (!this.#accepting) return;
      this.#retire();
      this.#listen();
    } catch (error) {
      this.tls = previous;
      this.resp?.listen(previous);
      this.#check();
      throw error;
    }
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.resp?.stop();
    this.#accepting = undefined;
    await Promise.all([...this.#servers].map((server) => server.stop()));
  }

  get #sockets(): number {
    return this.#servers.values().reduce((sum, server) => sum + server.pendingWebSockets, this.resp?.connections ?? 0);
  }

  #listen(): void {
    const { tls } = this;
    try {
      this.#accepting = Bun.serve({
        hostname: this.#host.replace(/^\[|\]$/g, "") || "0.0.0.0",
        port: this.#port,
        tls: tls && { cert: tls.cert, key: tls.key },
        development: false,
        reusePort: false,
        idleTimeout: SILENCE_SECONDS,
        // Bodies are measured as they are read, so that the refusal can name the limit.
        maxRequestBodySize: Number.MAX_SAFE_INTEGER,
        fetch: (request, server) => this.#gateway?.fetch(request, server),
        websocket: WEBSOCKET,
      });
    } catch (error) {
      const address = `${this.#host}:${this.#port}`;
      throw new FatalError(`Cannot listen on ${address}: ${messageOf(error)} Choose another address with --listen.`);
    }
    this.#port = this.#accepting.port ?? 0;
    this.#servers.add(this.#accepting);
  }

  #retire(): void {
    const server = this.#accepting;
    this.#accepting = undefined;
    void server?.stop().then(() => this.#servers.delete(server));
  }

  readonly #check = (): void => {
    this.#relieve();
    if (this.#accepting) return;
    // Connections that never sent a request can only be closed together with all the others.
    for (const server of this.#servers) {
      if (server.pendingRequests + server.pendingWebSockets === 0) void server.stop(true);
    }
    if (!this.#reserve.refill()) return;
    try {
      this.#listen();
    } catch (error) {
      this.#reserve.release();
      this.#warn(messageOf(error));
    }
  };

  /** The port closes before the reserve is let go, or new connections would take that too. */
  readonly #relieve = (): void => {
    if (!this.#accepting || !this.#reserve.isShort) return;
    this.shortages++;
    this.#warn(
      `Connections have reached the limit of ${this.#reserve.limit} open files, and the excess is turned away. Raise ulimit -n.`,
    );
    this.#accepting.closeIdleConnections();
    if (!this.#reserve.isShort) return;
    this.#retire();
    this.#reserve.release();
  };

  #warn(message: string): void {
    if (performance.now() - this.#warnedAt < WARNING_INTERVAL_MS) return;
    this.#warnedAt = performance.now();
    this.#logger.warn({}, message);
  }
}
