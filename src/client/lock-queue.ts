/**
 * The queue behind a lock or an election. Each contender writes `{key}/{its lease id}` under that lease, and the one
 * with the lowest `seq` holds the lock. So turns go by arrival, and that `seq` is a fencing token.
 */
import type { Transport } from "./transport.ts";
import type { CallOptions, Entry, Typed } from "./types.ts";
import { typedEntry } from "./values.ts";
import { Watch } from "./watch.ts";

/** The holder of a lock, or the leader of an election. */
export interface Holder<T = unknown> {
  value: T;
  token: number;
}

export class LockQueue {
  readonly transport: Transport;
  readonly namespace: string;
  readonly prefix: string;

  constructor(transport: Transport, namespace: string, key: string) {
    this.transport = transport;
    this.namespace = namespace;
    this.prefix = `${key}/`;
  }

  /** The contenders in turn, and a `seq` after which to watch for changes to them. */
  async read(options: CallOptions & Typed<unknown>): Promise<{ places: Entry[]; seq: number }> {
    const params = { namespace: this.namespace, prefix: this.prefix };
    let page = await this.transport.call("kv/list", params, options);
    const { seq } = page;
    let items = page.items;
    while (page.hasMore && page.nextKey !== null) {
      page = await this.transport.call("kv/list", { ...params, start: page.nextKey }, options);
      items = items.concat(page.items);
    }
    // Other keys may share the prefix, such as those of a lock named `{key}/inner`.
    const places = items.filter(({ key, lease }) => key === this.prefix + lease) as Entry[];
    return { places: places.sort((a, b) => a.seq - b.seq), seq };
  }

  watch(after: number, signal: AbortSignal | undefined): Watch {
    const topic = { method: "watch/subscribe", params: { namespace: this.namespace } } as const;
    return new Watch(this.transport, topic, { prefix: this.prefix, after, signal });
  }

  async holder<T>(options: CallOptions & Typed<T>): Promise<{ holder: Holder<T> | null; seq: number }> {
    const { places, seq } = await this.read(options);
    const first = places[0];
    return { holder: first ? { value: typedEntry(first, options.schema).value, token: first.seq } : null, seq };
  }
}
