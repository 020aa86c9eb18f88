/** The methods of `client.streams`. */
import { Collections } from "./collections.ts";
import { longPoll } from "./long-poll.ts";
import { type FollowStreamOptions, followStream } from "./stream-follower.ts";
import type { NamedOptions, NewRecord, RecordPage, Result, StreamInfo, StreamRecord, Typed } from "./types.ts";
import { checkedItems, typedItem, typedItems } from "./values.ts";

export class Streams extends Collections<"stream"> {
  protected readonly noun = "stream";

  /** Creates a stream, or replaces all of its settings. */
  async put(namespace: string, name: string, options: NamedOptions<"stream/put"> = {}): Promise<StreamInfo> {
    // A node holds its answer for a few seconds while it takes the snapshot.
    const timed = options.capture?.snapshot ? await this.forSlowCall(options) : options;
    return await this.transport.call("stream/put", { namespace, name }, timed);
  }

  /** Appends all of the records or none. */
  async append<T>(
    namespace: string,
    name: string,
    records: NewRecord<T>[],
    options: NamedOptions<"stream/append", "records"> & Typed<T> = {},
  ): Promise<Result<"stream/append">> {
    const params = { namespace, name, records: checkedItems(records, options.schema) };
    return await this.transport.call("stream/append", params, options);
  }

  /** One page of records. With `wait`, a long poll. */
  async read<T = unknown>(
    namespace: string,
    name: string,
    options: NamedOptions<"stream/read"> & Typed<T> = {},
  ): Promise<RecordPage<T>> {
    const page = await this.#page(namespace, name, options);
    return { ...page, records: typedItems(page.records, options.schema) };
  }

  /** Every record up to the end of the stream. `limit` is the size of a page. */
  async *records<T = unknown>(
    namespace: string,
    name: string,
    options: NamedOptions<"stream/read", "wait"> & Typed<T> = {},
  ): AsyncGenerator<StreamRecord<T>, void> {
    for (let paged = options; ; ) {
      const page = await this.#page(namespace, name, paged);
      for (const record of page.records) yield typedItem(record, options.schema);
      if (!page.hasMore) return;
      paged = { ...options, since: undefined, after: page.lastOffset };
    }
  }

  /**
   * Like `records`, and then each new one as it comes, once and in order through any failure of a node. It throws
   * `HistoryGoneError` if records were dropped before it got to them, and `not_found` if the stream is deleted.
   */
  follow<T = unknown>(
    namespace: string,
    name: string,
    options: FollowStreamOptions<T> = {},
  ): AsyncGenerator<StreamRecord<T>, void> {
    const { schema } = options;
    return followStream(this.transport, (paged) => this.#page(namespace, name, { ...paged, schema }), options);
  }

  /** Drops the records up to an offset, apart from those that a queue has yet to finish. */
  trim(namespace: string, name: string, options: NamedOptions<"stream/trim">): Promise<StreamInfo> {
    return this.transport.call("stream/trim", { namespace, name, through: options.through }, options);
  }

  /** Its values have yet to pass the schema, so that the records before one that does not fit can be handed over. */
  #page(namespace: string, name: string, options: NamedOptions<"stream/read"> & Typed<unknown>): Promise<RecordPage> {
    return longPoll(
      options.wait,
      this.transport.lifetime(options.signal),
      (wait) => this.transport.call("stream/read", { namespace, name, wait }, options),
      ({ records }) => records.length === 0,
    );
  }
}
