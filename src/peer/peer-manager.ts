/**
 * Keeps a link to every other node. Both sides dial, and a peer is known by the incarnation that it proves, never by
 * its address. So it is enough that one side knows where the other is, and nobody is mistaken for an address's former owner.
 */
import { encode } from "../codec.ts";
import { ProtocolError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Frame, PeerInfo } from "../node/messages.ts";
import type { Clock, Logger, Network } from "../node/ports.ts";
import { dialFailure } from "./dial-failure.ts";
import { encodeFrame } from "./frames.ts";
import { type ClusterKeys, newNonce } from "./handshake.ts";
import { Link, type Wire } from "./link.ts";

const TICK_MS = 50;
const PING_TICKS = 20;
const HANDSHAKE_TIMEOUT_MS = 3000;
const SILENCE_TIMEOUT_MS = 10_000;
/** A link this quiet gives way to another to the same peer. */
const SUSPECT_MS = 2500;
const REDIAL_MAX_MS = 500;
const REFUSED_REDIAL_MS = 2000;
const REMEMBERED_COMPLAINTS = 100;

/** The node that these links serve. */
export interface PeerHost {
  hello(): PeerInfo;
  clusterId(): string | null;
  /** A removed node dials nobody. */
  isQuiet(): boolean;
  receive(from: string, frame: Frame): void;
  disconnected(peer: string): void;
}

export interface PeerOptions {
  seeds: string[];
  keys: ClusterKeys;
  /** Asked at each dial. Undefined without TLS. Without `ca`, the system's authorities are trusted. */
  tls(): { ca: string | undefined } | undefined;
  clock: Clock;
  logger: Logger;
}

interface DialTarget {
  link: Link | undefined;
  isSelf: boolean;
  waitMs: number;
  failures: number;
}

export class PeerManager implements Network {
  readonly peers = new Map<string, PeerInfo>();
  readonly #options: PeerOptions;
  readonly #links = new Set<Link>();
  /** The link that each peer is sent its frames on. Using one keeps them in order. */
  readonly #chosen = new Map<string, Link>();
  readonly #targets = new Map<string, DialTarget>();
  readonly #complaints = new Set<string>();
  #host: PeerHost | undefined;
  #announced: PeerInfo | undefined;
  #ticks = 0;
  #stopTicking = (): void => {};

  constructor(options: PeerOptions) {
    this.#options = options;
  }

  get seedsAnswered(): boolean {
    return this.#options.seeds.every((address) => {
      const target = this.#targets.get(address);
      return target?.isSelf || target?.link?.info !== undefined;
    });
  }

  start(host: PeerHost): void {
    this.#host = host;
    this.#stopTicking = this.#options.clock.every(TICK_MS, () => this.#tick(host));
    this.#tick(host);
  }

  stop(): void {
    this.#stopTicking();
    for (const link of this.#links) this.closed(link);
    this.#host = undefined;
  }

  send(to: string, frame: Frame): void {
    // A newcomer takes its cluster's id from whoever first sends it a frame.
    if (this.#host && this.#host.clusterId() !== this.#announced?.clusterId) this.#announce(this.#host.hello());
    this.#chosen.get(to)?.wire.send(encodeFrame(frame));
  }

  /** Checks the header of a request for /raft. The result makes a link of the socket, once that is open. */
  admit(authorization: string | null, nodeId: string | null): ((wire: Wire) => Link) | undefined {
    const nonce = this.#options.keys.nonceOf(authorization);
    if (nonce === undefined) {
      this.#complain(
        nodeId?.slice(0, 100) ?? "",
        "it has another cluster key. Give all nodes the same --api-key or --cluster-key",
      );
      return undefined;
    }
    return (wire) => {
      const link = new Link(wire, this.#options.keys, nonce);
      this.#links.add(link);
      if (this.#host) link.greet(this.#host.hello());
      else this.closed(link);
      return link;
    };
  }

  received(link: Link, bytes: Uint8Array | string): void {
    const host = this.#host;
    if (!host || !this.#links.has(link)) return;
    try {
      if (typeof bytes === "string") throw new ProtocolError("it sent text");
      const frame = link.read(bytes, host.hello);
      const info = link.info as PeerInfo;
      const own = host.clusterId();
      if (own !== null && info.clusterId !== null && info.clusterId !== own) {
        const remedy = "Correct --join, or empty the data directory of the node that should change clusters";
        throw new ProtocolError(`it belongs to cluster ${info.clusterId}, and this node to ${own}. ${remedy}`);
      }
      if (frame) host.receive(info.incarnation, frame);
      else this.#register(link, info);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.#complain(link.info?.address ?? link.address ?? "", error.message);
      this.closed(link, REFUSED_REDIAL_MS);
    }
  }

  closed(link: Link, redialMs?: number): void {
    if (!this.#links.delete(link)) return;
    link.wire.close();
    const target = this.#targets.get(link.address ?? "");
    if (target?.link === link) {
      target.link = undefined;
      target.waitMs = redialMs ?? Math.min(REDIAL_MAX_MS, TICK_MS * target.failures++);
    }
    const peer = link.info?.incarnation ?? "";
    if (this.#chosen.get(peer) !== link) return;
    this.#chosen.delete(peer);
    this.peers.delete(peer);
    this.#host?.disconnected(peer);
    const other = this.#links.values().find((candidate) => candidate.info?.incarnation === peer);
    if (other?.info) this.#register(other, other.info);
    else this.#options.logger.info({ peer: link.info?.nodeId }, "Lost the link to a peer");
  }

  #register(link: Link, info: PeerInfo): void {
    const target = this.#targets.get(link.address ?? "");
    if (info.incarnation === this.#announced?.incarnation) {
      if (target) target.isSelf = true;
      this.closed(link);
      return;
    }
    if (target) target.failures = 0;
    const chosen = this.#chosen.get(info.incarnation);
    if (!chosen) this.#chosen.set(info.incarnation, link);
    if (!chosen) this.#options.logger.debug({ peer: info.nodeId, address: info.address }, "Linked to a peer");
    this.peers.set(info.incarnation, info);
    if (chosen && chosen.silentMs - link.silentMs > SUSPECT_MS) this.closed(chosen);
  }

  /** Time is counted in ticks, so that a pause of this node's own is not held against its peers. */
  #tick(host: PeerHost): void {
    const hello = host.hello();
    if (this.#ticks++ % PING_TICKS === 0 || !Bun.deepEquals(hello, this.#announced)) this.#announce(hello);
    for (const link of this.#links) {
      link.silentMs += TICK_MS;
      if (link.silentMs > (link.info ? SILENCE_TIMEOUT_MS : HANDSHAKE_TIMEOUT_MS)) this.closed(link);
    }
    const learned = [...this.peers.values()]
      .flatMap((peer) => peer.addresses)
      .filter((address) => address !== hello.address);
    const wanted = new Set(host.isQuiet() ? [] : [...this.#options.seeds, ...hello.addresses, ...learned]);
    for (const [address, { link }] of this.#targets) {
      if (wanted.has(address)) continue;
      // An open link stays when its address is no longer wanted: a removed peer learns of its removal over it.
      if (link && (host.isQuiet() || !link.info)) this.closed(link);
      if (!link) this.#targets.delete(address);
    }
    for (const address of wanted) {
      const target = this.#targets.get(address) ?? { link: undefined, isSelf: false, waitMs: 0, failures: 0 };
      this.#targets.set(address, target);
      target.waitMs -= TICK_MS;
      if (!target.link && !target.isSelf && target.waitMs <= 0) this.#dial(address, target, hello.nodeId);
    }
  }

  #announce(info: PeerInfo): void {
    this.#announced = info;
    const bytes = encode({ info });
    for (const link of this.#links) if (link.info) link.wire.send(bytes);
  }

  #dial(address: string, target: DialTarget, nodeId: string): void {
    const { keys } = this.#options;
    const tls = this.#options.tls();
    const nonce = newNonce();
    const url = `${tls ? "wss" : "ws"}://${address}/raft?nodeId=${encodeURIComponent(nodeId)}`;
    if (!URL.canParse(url)) {
      this.#complain(address, "that is not a host and port");
      return;
    }
    const socket = new WebSocket(url, {
      headers: { authorization: keys.authorization(nonce) },
      tls,
      perMessageDeflate: false,
    });
    const send = (bytes: Uint8Array): void => {
      if (socket.bufferedAmount > LIMITS.peerBacklogBytes) socket.terminate();
      else socket.send(bytes);
    };
    const link = new Link({ send, close: () => socket.terminate() }, keys, nonce, address);
    target.link = link;
    this.#links.add(link);
    socket.onmessage = ({ data }) => this.received(link, data);
    let error: unknown;
    socket.onerror = (event) => {
      error = (event as ErrorEvent).error;
    };
    socket.onclose = () => {
      const cause = link.info ? undefined : dialFailure(error);
      if (cause) this.#complain(address, cause);
      this.closed(link, cause ? REDIAL_MAX_MS : undefined);
    };
  }

  /** Each cause once, since a misconfigured peer comes back every moment. */
  #complain(peer: string, cause: string): void {
    const complaint = `${peer} ${cause}`;
    if (this.#complaints.has(complaint) || this.#complaints.size >= REMEMBERED_COMPLAINTS) return;
    this.#complaints.add(complaint);
    this.#options.logger.error({ peer }, `No link to a peer, because ${cause}.`);
  }
}
