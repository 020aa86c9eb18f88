/** The methods of `client.queues`. */
import { Collections } from "./collections.ts";
import { clientClosed } from "./errors.ts";
import { itemsOf } from "./pages.ts";
import { receive, receiveOrWithdraw, typedOrReturned } from "./receiving.ts";
import { freshRequestId } from "./request.ts";
import { MAX_PER_CALL } from "./settler.ts";
import { Lifetime } from "./timing.ts";
import type { Transport } from "./transport.ts";
import type {
  Delivery,
  MessagePage,
  NamedOptions,
  NewMessage,
  QueuedMessage,
  QueueInfo,
  Result,
  Typed,
} from "./types.ts";
import { checkedItems, typedItems } from "./values.ts";
import { type Handler, Worker, type WorkOptions } from "./worker.ts";

type Settled = Result<"queue/ack">;

/** What may hold messages, and so has to be closed before its client is. */
export interface Takers {
  workers: Set<Worker>;
  receives: Set<{ close(): Promise<unknown> }>;
}

export class Queues extends Collections<"queue"> {
  protected readonly noun = "queue";
  readonly #takers: Takers;

  constructor(transport: Transport, takers: Takers) {
    super(transport);
    this.#takers = takers;
  }

  /** Creates a queue, or replaces all of its settings. */
  put(namespace: string, name: string, options?: NamedOptions<"queue/put">): Promise<QueueInfo> {
    return this.transport.call("queue/put", { namespace, name }, options);
  }

  /** Sends all of the messages or none. */
  async send<T>(
    namespace: string,
    name: string,
    messages: NewMessage<T>[],
    options: NamedOptions<"queue/send", "messages"> & Typed<T> = {},
  ): Promise<Result<"queue/send">> {
    const params = { namespace, name, messages: checkedItems(messages, options.schema) };
    return await this.transport.call("queue/send", params, options);
  }

  /**
   * Takes up to `count` messages. With `wait`, it waits for the first. If `signal` or `close` cancels it, whatever it had
   * just taken is given back, unless you named a `requestId` with which to come back for that.
   */
  async receive<T = unknown>(
    namespace: string,
    name: string,
    options: NamedOptions<"queue/receive"> & Typed<T> = {},
  ): Promise<{ messages: Delivery<T>[] }> {
    const { count, visibilityMs, requestId = freshRequestId(), schema } = options;
    const ask = { namespace, name, count, visibilityMs, requestId };
    const call = new Lifetime(options.signal);
    const taking = (options.requestId === undefined ? receiveOrWithdraw : receive)(this.transport, ask, {
      ...options,
      signal: call.signal,
    }).then((messages) => typedOrReturned(this.transport, ask, messages, schema));
    const closable = {
      close: (): Promise<unknown> => {
        call.end(clientClosed());
        return taking;
      },
    };
    this.#takers.receives.add(closable);
    try {
      return { messages: await taking };
    } finally {
      call.detach();
      this.#takers.receives.delete(closable);
    }
  }

  /** Says that messages have been dealt with, which deletes them. */
  ack(
    namespace: string,
    name: string,
    receipts: string[],
    options?: NamedOptions<"queue/ack", "receipts">,
  ): Promise<Settled> {
    return this.transport.call("queue/ack", { namespace, name, receipts }, options);
  }

  /** Gives messages back, to be tried again after a delay, or to be dead after their last attempt. */
  nack(
    namespace: string,
    name: string,
    receipts: string[],
    options?: NamedOptions<"queue/nack", "receipts">,
  ): Promise<Settled> {
    return this.transport.call("queue/nack", { namespace, name, receipts }, options);
  }

  /** Makes deliveries last for `visibilityMs` from now. */
  extend(
    namespace: string,
    name: string,
    receipts: string[],
    options: NamedOptions<"queue/extend", "receipts">,
  ): Promise<Settled> {
    return this.transport.call(
      "queue/extend",
      { namespace, name, receipts, visibilityMs: options.visibilityMs },
      options,
    );
  }

  /** One page of the messages in a `state`, without taking them. */
  async peek<T = unknown>(
    namespace: string,
    name: string,
    options: NamedOptions<"queue/peek"> & Typed<T> = {},
  ): Promise<MessagePage<T>> {
    const page = await this.transport.call("queue/peek", { namespace, name }, options);
    return { ...page, items: typedItems(page.items, options.schema) };
  }

  /** Like `peek`, through all of the pages. */
  messages<T = unknown>(
    namespace: string,
    name: string,
    options: NamedOptions<"queue/peek"> & Typed<T> = {},
  ): AsyncGenerator<QueuedMessage<T>, void> {
    return itemsOf((start) => this.peek(namespace, name, { ...options, start }), options.start);
  }

  /** Makes all dead messages ready again, or those with these `ids`, 1,000 at a time. An error leaves the earlier ones ready. */
  async redrive(
    namespace: string,
    name: string,
    { ids, ...options }: NamedOptions<"queue/redrive"> & { requestId?: never } = {},
  ): Promise<{ count: number }> {
    if (ids === undefined) return await this.#inSlices("queue/redrive", namespace, name, options);
    // Messages with one key go out in the order in which they come back, so the lowest ids go first.
    const sorted = [...ids].sort((a, b) => a - b);
    let count = 0;
    do {
      const slice = { ...options, ids: sorted.splice(0, MAX_PER_CALL) };
      count += (await this.#inSlices("queue/redrive", namespace, name, slice)).count;
    } while (sorted.length > 0);
    return { count };
  }

  /** Deletes all messages, or those in a `state`, a slice at a time. An error leaves the earlier slices deleted. */
  purge(
    namespace: string,
    name: string,
    options: NamedOptions<"queue/purge"> & { requestId?: never } = {},
  ): Promise<{ count: number }> {
    return this.#inSlices("queue/purge", namespace, name, options);
  }

  /**
   * Runs `handler` for each message, until the worker or the client is closed. The message is kept from others while the
   * handler runs, acknowledged when it returns, and tried again later if it throws.
   */
  work<T = unknown>(namespace: string, name: string, handler: Handler<T>, options: WorkOptions<T> = {}): Worker {
    const worker: Worker = new Worker(this.transport, { namespace, name }, handler as Handler, options, () =>
      this.#takers.workers.delete(worker),
    );
    this.#takers.workers.add(worker);
    return worker;
  }

  async #inSlices(
    operation: "queue/redrive" | "queue/purge",
    namespace: string,
    name: string,
    options: object,
  ): Promise<{ count: number }> {
    for (let count = 0; ; ) {
      const slice = await this.transport.call(operation, { namespace, name }, { ...options, requestId: undefined });
      count += slice.count;
      if (!slice.hasMore) return { count };
    }
  }
}
