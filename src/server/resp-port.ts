/** The Redis port. Like the main one, it stays open while the node is built anew, and is taken over to change its certificate. */
import type { Socket, SocketHandler, TCPSocketListener } from "bun";
import type { RespAdapter } from "../api/resp/adapter.ts";
import type { RespSession } from "../api/resp/session.ts";
import { FatalError, messageOf } from "../errors.ts";
import type { Settings } from "../settings/settings.ts";

/** Finds the clients that have gone without a word. */
const KEEP_ALIVE_MS = 60_000;

type Link = { adapter: RespAdapter; session: RespSession } | undefined;

export class RespPort {
  readonly #host: string;
  #port: number;
  readonly #hasRoom: () => boolean;
  #adapter: RespAdapter | undefined;
  #accepting: TCPSocketListener<Link> | undefined;

  /** `hasRoom` says whether the limit on open files allows one more socket. */
  constructor({ host, port }: Settings["listen"], hasRoom: () => boolean) {
    this.#host = host;
    this.#port = port;
    this.#hasRoom = hasRoom;
  }

  get port(): number {
    return this.#port;
  }

  get connections(): number {
    return this.#adapter?.size ?? 0;
  }

  /** Gives new connections to `adapter`, and opens the port if it is closed. */
  serve(adapter: RespAdapter, tls: Settings["tls"]): void {
    this.#adapter = adapter;
    if (!this.#accepting) this.listen(tls);
  }

  /** The connections that are open keep the certificate that they have. */
  listen(tls: Settings["tls"]): void {
    this.stop();
    try {
      this.#accepting = Bun.listen<Link>({
        hostname: this.#host.replace(/^\[|\]$/g, "") || "0.0.0.0",
        port: this.#port,
        tls: tls && { cert: tls.cert, key: tls.key },
        exclusive: true,
        // A script may send its commands, close its side, and then read the replies.
        allowHalfOpen: true,
        socket: this.#handlers,
      });
    } catch (error) {
      const address = `${this.#host}:${this.#port}`;
      throw new FatalError(
        `Cannot listen on ${address}: ${messageOf(error)}. Choose another address with --resp-listen.`,
      );
    }
    this.#port = this.#accepting.port;
  }

  stop(): void {
    this.#accepting?.stop();
    this.#accepting = undefined;
  }

  readonly #handlers: SocketHandler<Link> = {
    open: (socket) => this.#open(socket),
    // With this, `open` comes before the handshake, and so a client that never finishes one is counted and timed too.
    handshake() {},
    data: (socket, chunk) => socket.data?.session.receive(chunk),
    drain: (socket) => socket.data?.session.drained(),
    end: (socket) => (socket.data ? socket.data.session.ended() : socket.terminate()),
    close: (socket) => socket.data?.adapter.closed(socket.data.session),
  };

  #open(socket: Socket<Link>): void {
    const adapter = this.#adapter;
    if (!adapter?.isServing) turnAway(socket, "-LOADING This node is not serving. Try another.\r\n");
    else if (!this.#hasRoom() && !adapter.makeRoom()) turnAway(socket, "-ERR max number of clients reached\r\n");
    else {
      socket.setNoDelay(true);
      socket.setKeepAlive(true, KEEP_ALIVE_MS);
      socket.data = { adapter, session: adapter.open(socket) };
    }
  }
}

function turnAway(socket: Socket<Link>, reply: string): void {
  socket.write(reply);
  socket.close();
}
