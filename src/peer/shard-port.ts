/** The sockets between nodes of different shards, on /shard. Each side proves the cluster key before any text is passed on. */
import type { ShardNetwork, Wire, WireEvents } from "../node/ports.ts";
import { type ClusterKeys, newNonce } from "./handshake.ts";

/** A socket that has been accepted. */
interface Accepted {
  send(text: string): unknown;
  getBufferedAmount(): number;
  terminate(): void;
}

const OTHER_KEY = "it has another cluster key. Give all nodes the same --api-key or --cluster-key";
/** A WebSocket does not give the status. */
const REFUSED = "it refuses the link. It may be starting or stopping, run release 1.0.0, or have another cluster key";

export class ShardPort implements ShardNetwork {
  accept: ShardNetwork["accept"];
  readonly #keys: ClusterKeys;
  readonly #tls: () => { ca: string | undefined } | undefined;

  constructor(keys: ClusterKeys, tls: () => { ca: string | undefined } | undefined) {
    this.#keys = keys;
    this.#tls = tls;
  }

  dial(address: string, events: WireEvents): Wire {
    const [keys, tls, nonce] = [this.#keys, this.#tls(), newNonce()];
    const socket = new WebSocket(`${tls ? "wss" : "ws"}://${address}/shard`, {
      headers: { authorization: keys.authorization(nonce) },
      tls,
      perMessageDeflate: false,
    });
    let [isOpen, cause] = [false, "it does not answer"];
    socket.onmessage = ({ data }) => {
      if (isOpen) return events.message(String(data));
      const [theirs = "", proof = ""] = String(data).split(" ");
      if (!keys.accepts(proof, "shard listener", nonce, theirs)) {
        cause = OTHER_KEY;
        return socket.terminate();
      }
      socket.send(keys.prove("shard dialler", nonce, theirs));
      isOpen = true;
      events.open();
    };
    socket.onerror = (event) => {
      if (/101/.test((event as ErrorEvent).message)) cause = REFUSED;
    };
    socket.onclose = () => events.close(cause);
    return {
      send: (text) => socket.send(text),
      close: () => socket.terminate(),
      get backlog() {
        return socket.bufferedAmount;
      },
    };
  }

  /** Checks the header of a request for /shard. The result takes the socket, once that is open. */
  admit(
    authorization: string | null,
  ): ((socket: Accepted) => { message(text: string): void; close(): void }) | undefined {
    const keys = this.#keys;
    const theirs = keys.nonceOf(authorization);
    if (theirs === undefined) return undefined;
    return (socket) => {
      const nonce = newNonce();
      let events: Omit<WireEvents, "open"> | undefined;
      const wire: Wire = {
        send: (text) => void socket.send(text),
        close: () => socket.terminate(),
        get backlog() {
          return socket.getBufferedAmount();
        },
      };
      socket.send(`${nonce} ${keys.prove("shard listener", theirs, nonce)}`);
      return {
        message: (text) => {
          if (events) return events.message(text);
          events = keys.accepts(text, "shard dialler", theirs, nonce) ? this.accept?.(wire) : undefined;
          if (!events) socket.terminate();
        },
        close: () => events?.close("it has closed the link"),
      };
    };
  }
}
