/** One socket between two nodes: the hellos, then frames and fresh descriptions of the peer. */
import { z } from "zod";
import { encode } from "../codec.ts";
import { ProtocolError } from "../errors.ts";
import { type Frame, frameSchema, type PeerInfo, peerInfoSchema } from "../node/messages.ts";
import { PROTOCOL_VERSION } from "../versions.ts";
import { decodeFrame } from "./frames.ts";
import { type ClusterKeys, type Hello, helloSchema, newNonce } from "./handshake.ts";

const compiledFrameSchema = z.compile(frameSchema);
const updateSchema = z.object({ info: peerInfoSchema });

export interface Wire {
  send(bytes: Uint8Array): void;
  close(): void;
}

export class Link {
  /** Set once the peer has proved its key. */
  info: PeerInfo | undefined;
  silentMs = 0;
  readonly wire: Wire;
  /** Undefined if the peer dialled. */
  readonly address: string | undefined;
  readonly #keys: ClusterKeys;
  readonly #diallerNonce: string;
  #nonce = "";

  constructor(wire: Wire, keys: ClusterKeys, diallerNonce: string, address?: string) {
    this.wire = wire;
    this.address = address;
    this.#keys = keys;
    this.#diallerNonce = diallerNonce;
  }

  /** The side that was dialled speaks first, with a nonce of its own that the answer must sign too. */
  greet(own: PeerInfo, nonce = newNonce()): void {
    this.#nonce = nonce;
    const proof = this.#keys.prove(this.address === undefined ? "listener" : "dialler", this.#diallerNonce, nonce);
    this.wire.send(encode({ protocol: PROTOCOL_VERSION, nonce, proof, info: own } satisfies Hello));
  }

  /** Returns a frame, or undefined if the bytes only described the peer. Throws a ProtocolError on anything else. */
  read(bytes: Uint8Array, own: () => PeerInfo): Frame | undefined {
    this.silentMs = 0;
    const content = unpack(bytes);
    if (!this.info) {
      this.#readHello(parse(helloSchema, content), own);
    } else if (Object.hasOwn(Object(content), "info")) {
      const { info } = parse(updateSchema, content);
      if (info.incarnation !== this.info.incarnation) throw new ProtocolError("it changed its identity");
      this.info = info;
    } else {
      return parse(compiledFrameSchema, content);
    }
    return undefined;
  }

  #readHello({ protocol, nonce, proof, info }: Hello, own: () => PeerInfo): void {
    const dialled = this.address !== undefined;
    if (
      !this.#keys.accepts(proof, dialled ? "listener" : "dialler", this.#diallerNonce, dialled ? nonce : this.#nonce)
    ) {
      throw new ProtocolError("it has another cluster key. Give all nodes the same --api-key or --cluster-key");
    }
    if (dialled) this.greet(own(), nonce);
    if (protocol !== PROTOCOL_VERSION) {
      throw new ProtocolError(
        `it speaks protocol ${protocol} and this node ${PROTOCOL_VERSION}. Upgrade the older one`,
      );
    }
    this.info = parse(peerInfoSchema, info);
  }
}

function unpack(bytes: Uint8Array): unknown {
  try {
    return decodeFrame(bytes);
  } catch {
    throw new ProtocolError("it sent something that is not MessagePack");
  }
}

function parse<T>(schema: z.ZodType<T>, content: unknown): T {
  const parsed = schema.safeParse(content);
  if (!parsed.success) throw new ProtocolError("it sent a malformed frame");
  return parsed.data;
}
