/** Acknowledges, gives back and extends a worker's deliveries, with one call for all that ask for the same at one moment. */
import { hasCode } from "./errors.ts";
import type { Transport } from "./transport.ts";
import type { CallOptions, Params } from "./types.ts";

/** The most messages, receipts or ids that a node takes in one call. */
export const MAX_PER_CALL = 1000;

export interface QueueName {
  namespace: string;
  name: string;
}

type Fields<Name extends "queue/nack" | "queue/extend"> = Omit<Params<Name>, keyof QueueName | "receipts">;

export type Settlement =
  | { operation: "queue/ack" }
  | ({ operation: "queue/nack" } & Fields<"queue/nack">)
  | ({ operation: "queue/extend" } & Fields<"queue/extend"> & Pick<CallOptions, "timeoutMs" | "attemptTimeoutMs">);

interface Group {
  receipts: string[];
  stale: Promise<Set<string>>;
}

export class Settler {
  readonly #transport: Transport;
  readonly #queue: QueueName;
  /** Those that have yet to be sent, by the JSON of their settlement. */
  readonly #gathering = new Map<string, Group>();

  constructor(transport: Transport, queue: QueueName) {
    this.#transport = transport;
    this.#queue = queue;
  }

  /** Gives false if the receipt is stale. */
  async settle(receipt: string, settlement: Settlement): Promise<boolean> {
    const key = JSON.stringify(settlement);
    let group = this.#gathering.get(key);
    if (!group) {
      const receipts: string[] = [];
      const stale = new Promise((resolve) => setTimeout(resolve, 0)).then(async () => {
        this.#gathering.delete(key);
        return new Set(await this.#send(receipts, settlement));
      });
      group = { receipts, stale };
      this.#gathering.set(key, group);
    }
    group.receipts.push(receipt);
    return !(await group.stale).has(receipt);
  }

  /** Gives the receipts that are stale. */
  async #send(receipts: string[], settlement: Settlement): Promise<string[]> {
    const { operation, ...options } = settlement;
    try {
      if (receipts.length <= MAX_PER_CALL)
        return (await this.#transport.call(operation, { ...this.#queue, receipts }, options as CallOptions)).stale;
    } catch (error) {
      // One call may acknowledge only so many bytes of messages.
      if (!hasCode(error, "too_large") || receipts.length === 1) throw error;
    }
    const middle = Math.ceil(receipts.length / 2);
    const halves = [receipts.slice(0, middle), receipts.slice(middle)];
    return (await Promise.all(halves.map((half) => this.#send(half, settlement)))).flat();
  }
}
