/**
 * Reads and watches the queue behind a lock or an election.
 *
 * Each contender writes the key `{key}/{its lease id}` under that lease, and the contender whose key has the lowest
 * `seq` holds the lock. Every write gets a higher `seq` than all before it, so a newcomer cannot get ahead of anybody,
 * and each holder's `seq` is higher than the last holder's. That makes the `seq` a fencing token. A value that a
 * contender publishes later goes under `{key}/{its lease id}/value`, so that its place keeps its `seq`.
 */
import { ifFound } from "./errors.ts";
import { namespaceRequest } from "./topic-reader.ts";
import type { Transport } from "./transport.ts";
import type { CallOptions, Entry, Typed } from "./types.ts";
import { Watch } from "./watch.ts";

export const PUBLISHED = "/value";

/** The holder of a lock, or the leader of an election. */
export interface Holder<T = unknown> {
  value: T;
  token: number;
}

export class LockQueue {
  readonly transport: Transport;
  readonly namespace: string;
  readonly key: string;
  readonly prefix: string;

  constructor(transport: Transport, namespace: string, key: string) {
    this.transport = transport;
    this.namespace = namespace;
    this.key = key;
    this.prefix = `${key}/`;
  }

  /** For a node of release 1.0.0: the contenders in order, each with its latest value, and the `seq` of that list. */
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
    const byKey = new Map(items.map((item) => [item.key, item]));
    for (const place of places) {
      const published = byKey.get(place.key + PUBLISHED);
      if (published && published.lease === place.lease && published.seq > place.seq) place.value = published.value;
    }
    return { places: places.sort((a, b) => a.seq - b.seq), seq };
  }

  watch(prefix: string, after: number | undefined, signal: AbortSignal | undefined): Watch {
    return new Watch(this.transport, namespaceRequest(this.namespace), { prefix, after, signal });
  }

  /** The value has not been through the schema. */
  async holder(options: CallOptions & Typed<unknown>): Promise<(Holder & { lease: string }) | null> {
    const { namespace, key } = this;
    // Only a node of release 1.0.0 answers this with not_found.
    const shown = await ifFound(this.transport.call("lock/get", { namespace, key }, options));
    if (shown) return shown.holder;
    const [first] = (await this.read(options)).places;
    return first ? { lease: first.lease as string, value: first.value, token: first.seq } : null;
  }
}

export function typedHolder<T>(holder: Holder | null, { schema }: Typed<T>): Holder<T> | null {
  return holder && { value: schema ? schema.parse(holder.value) : (holder.value as T), token: holder.token };
}
