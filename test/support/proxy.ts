/** A loopback TCP proxy that can cut connections, black-hole either direction, delay and throttle. */
import { connect, createServer, type Server, type Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";

const HOST = "127.0.0.1";
const THROTTLE_SLICES_PER_SECOND = 50;

export interface LinkRule {
  /** Closes the connections, and any new ones. */
  cut?: boolean;
  /** Nothing reaches the target, not even a close. As in TCP, it all arrives once the rule is lifted. */
  blockToTarget?: boolean;
  /** The same for what the target sends. */
  blockFromTarget?: boolean;
  /** For each connection and direction. */
  bytesPerSecond?: number;
  /** For each direction. */
  delayMs?: number;
}

/** One direction of a connection. It reads no faster than it delivers, so the sender feels the backpressure. */
class Pipe {
  delayMs = 0;
  readonly #from: Socket;
  readonly #to: Socket;
  readonly #queue: Buffer[] = [];
  #blocked = true;
  #bytesPerSecond: number | undefined;
  #ended = false;
  #pumping = false;
  /** Settles once the last delayed chunk has been queued. */
  #delayed: Promise<unknown> | undefined;

  constructor(from: Socket, to: Socket) {
    this.#from = from;
    this.#to = to;
    from.on("data", (chunk: Buffer) =>
      this.#afterDelay(() => {
        this.#queue.push(chunk);
        void this.#pump();
        if (this.#queue.length > 0) from.pause();
      }),
    );
    from.on("close", () =>
      this.#afterDelay(() => {
        this.#ended = true;
        void this.#pump();
      }),
    );
  }

  #afterDelay(then: () => void): void {
    if (this.delayMs === 0 && !this.#delayed) then();
    else this.#delayed = Promise.all([this.#delayed, delay(this.delayMs)]).then(then);
  }

  shape(blocked: boolean, bytesPerSecond: number | undefined): void {
    this.#blocked = blocked;
    this.#bytesPerSecond = bytesPerSecond;
    void this.#pump();
  }

  async #pump(): Promise<void> {
    if (this.#pumping) return;
    this.#pumping = true;
    while (!this.#blocked) {
      const rate = this.#bytesPerSecond;
      const chunk = this.#take(rate ? Math.ceil(rate / THROTTLE_SLICES_PER_SECOND) : Number.POSITIVE_INFINITY);
      if (!chunk) break;
      if (!this.#to.writable) continue;
      if (!this.#to.write(chunk)) await this.#drained();
      if (rate) await delay((chunk.length / rate) * 1000);
    }
    this.#pumping = false;
    if (this.#blocked) return;
    if (this.#ended) this.#to.end();
    else this.#from.resume();
  }

  #take(maxBytes: number): Buffer | undefined {
    const chunk = this.#queue.shift();
    if (!chunk || chunk.length <= maxBytes) return chunk;
    this.#queue.unshift(chunk.subarray(maxBytes));
    return chunk.subarray(0, maxBytes);
  }

  #drained(): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        this.#to.off("drain", done).off("close", done);
        resolve();
      };
      this.#to.on("drain", done).on("close", done);
    });
  }
}

interface Link {
  /** The `nodeId` in the first request line, which names the node that dialled a peer link. */
  dialer: string | undefined;
  /** Nothing passes until the first bytes have said who is dialling. */
  identified: boolean;
  sockets: Socket[];
  toTarget: Pipe;
  fromTarget: Pipe;
}

function dialerOf(firstBytes: Buffer): string | undefined {
  const query = /^GET [^ ?]*\?(\S*)/.exec(firstBytes.toString("latin1"))?.[1];
  return new URLSearchParams(query).get("nodeId") ?? undefined;
}

/**
 * To partition a cluster, put one in front of each node (`--advertise` and `--join` the proxies, `--public-url` the
 * real port). Either node of a pair may have dialled, so a rule for the pair goes on both of their proxies.
 */
export class TcpProxy implements AsyncDisposable {
  /** Where new connections go. */
  targetPort: number;
  /** Over all connections, both ways. */
  bytesCarried = 0;
  readonly #server: Server = createServer({ noDelay: true }, (client) => this.#accept(client));
  readonly #links = new Set<Link>();
  readonly #rules = new Map<string | undefined, LinkRule>();
  #port = 0;

  private constructor(targetPort: number) {
    this.targetPort = targetPort;
  }

  /** Listens on `port`, or on a free one. */
  static async start(targetPort: number, port = 0): Promise<TcpProxy> {
    const proxy = new TcpProxy(targetPort);
    await new Promise<void>((resolve, reject) => proxy.#server.once("error", reject).listen(port, HOST, resolve));
    proxy.#port = (proxy.#server.address() as { port: number }).port;
    return proxy;
  }

  get port(): number {
    return this.#port;
  }

  get address(): string {
    return `${HOST}:${this.#port}`;
  }

  get url(): string {
    return `http://${this.address}`;
  }

  /** Adds to the rule for open and future connections: those that the node `dialer` made, or else all. */
  set(rule: LinkRule, dialer?: string): void {
    this.#rules.set(dialer, { ...this.#rules.get(dialer), ...rule });
    for (const link of this.#links) this.#enforce(link);
  }

  /** Lifts every rule. */
  heal(): void {
    this.#rules.clear();
    for (const link of this.#links) this.#enforce(link);
  }

  /** Closes the open connections and loses what they held. New ones follow the rules as before. */
  dropConnections(): void {
    for (const link of this.#links) this.#drop(link);
  }

  async stop(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.dropConnections();
    await closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #accept(client: Socket): void {
    const target = connect({ host: HOST, port: this.targetPort, noDelay: true });
    const sockets = [client, target];
    const pipes = { toTarget: new Pipe(client, target), fromTarget: new Pipe(target, client) };
    const link: Link = { dialer: undefined, identified: false, sockets, ...pipes };
    this.#links.add(link);
    client.once("data", (firstBytes: Buffer) => {
      link.dialer = dialerOf(firstBytes);
      link.identified = true;
      this.#enforce(link);
    });
    for (const socket of sockets) {
      socket.on("data", ({ length }: Buffer) => {
        this.bytesCarried += length;
      });
      // A close follows every error, and the pipes pass that on.
      socket.on("error", () => {});
      socket.on("close", () => {
        if (!link.identified || sockets.every((each) => each.destroyed)) this.#drop(link);
      });
    }
    this.#enforce(link);
  }

  #enforce(link: Link): void {
    const rule = { ...this.#rules.get(undefined), ...this.#rules.get(link.dialer) };
    link.toTarget.delayMs = link.fromTarget.delayMs = rule.delayMs ?? 0;
    if (rule.cut) this.#drop(link);
    else if (link.identified) {
      link.toTarget.shape(rule.blockToTarget ?? false, rule.bytesPerSecond);
      link.fromTarget.shape(rule.blockFromTarget ?? false, rule.bytesPerSecond);
    }
  }

  #drop(link: Link): void {
    this.#links.delete(link);
    for (const socket of link.sockets) socket.destroy();
  }
}
