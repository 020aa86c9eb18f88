/** Sends each call to a random node, over REST or a socket, and bounds how many wait for any one node. */
import type { Reply } from "../history/index.ts";
import type { LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import type { Testbed } from "./testbed.ts";
import { callRest, type MethodCall, RpcSocket } from "./transports.ts";

const MAX_IN_FLIGHT_PER_NODE = 100;
/** Mostly patient; sometimes so hasty that a retry races its original; sometimes outwaiting the node's own limit. */
const TIMEOUTS_MS = [3, 20, 500, 2000, 2000, 2000, 2000, 2000, 2000, 8000];

export class Dispatcher {
  readonly #testbed: Testbed;
  readonly #random: Random;
  readonly #sockets = new Map<LocalNode, RpcSocket>();
  readonly #inFlight = new Map<LocalNode, number>();

  constructor(testbed: Testbed, random: Random) {
    this.#testbed = testbed;
    this.#random = random;
  }

  /** The nodes that may be sent a call now. */
  get candidates(): LocalNode[] {
    if (this.#testbed.signal.aborted) return [];
    return this.#testbed.running.filter((node) => (this.#inFlight.get(node) ?? 0) < MAX_IN_FLIGHT_PER_NODE);
  }

  /** There must be a candidate. */
  async send(call: MethodCall, timeoutMs = this.#random.pick(TIMEOUTS_MS)): Promise<{ node: LocalNode; reply: Reply }> {
    const node = this.#random.pick(this.candidates);
    this.#inFlight.set(node, (this.#inFlight.get(node) ?? 0) + 1);
    const reply = await (this.#random.chance(0.5)
      ? callRest(node, call, timeoutMs)
      : this.#socketTo(node).call(call.method, call.params, timeoutMs));
    this.#inFlight.set(node, (this.#inFlight.get(node) ?? 1) - 1);
    return { node, reply };
  }

  close(): void {
    for (const socket of this.#sockets.values()) socket.close();
  }

  #socketTo(node: LocalNode): RpcSocket {
    const known = this.#sockets.get(node);
    const socket = known && !known.closed ? known : new RpcSocket(node);
    this.#sockets.set(node, socket);
    return socket;
  }
}
