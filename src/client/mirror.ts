/** A local copy of a namespace that keeps itself current. */
import { type FollowOptions, notify, Subscription } from "./subscription.ts";
import { Lifetime } from "./timing.ts";
import type { SubscribeRequest } from "./topic-reader.ts";
import type { Transport } from "./transport.ts";
import type { Change, Entry, Schema, Typed } from "./types.ts";

export interface MirrorOptions<T = unknown> extends FollowOptions, Typed<T> {}

export class Mirror<T = unknown> implements Iterable<[string, T]>, Disposable {
  readonly #subscription: Subscription;
  readonly #schema: Schema<T> | undefined;
  readonly #values = new Map<string, T>();
  readonly #rejected = new Map<string, unknown>();
  readonly #listeners = new Set<(keys: string[]) => void>();
  readonly #waiting = new Map<Lifetime, number>();
  #seq = 0;

  private constructor(transport: Transport, request: SubscribeRequest, options: MirrorOptions<T>) {
    this.#schema = options.schema;
    this.#subscription = new Subscription(transport, request, options, {
      snapshot: (items, seq) => this.#load(items, seq),
      batch: (changes) => this.#apply(changes),
      advanced: (seq) => {
        this.#seq = seq;
        for (const [waiter, wanted] of this.#waiting) if (wanted <= seq) waiter.end();
      },
    });
  }

  static async open<T>(transport: Transport, request: SubscribeRequest, options: MirrorOptions<T>): Promise<Mirror<T>> {
    const mirror = new Mirror(transport, request, options);
    await mirror.#subscription.ready;
    return mirror;
  }

  /** The copy is the namespace as it was at this change. */
  get seq(): number {
    return this.#seq;
  }

  /** False while it looks for a node. It then serves what it last knew. */
  get connected(): boolean {
    return this.#subscription.connected;
  }

  /** Fires when the mirror has stopped for good: it was closed, or its token was revoked. */
  get signal(): AbortSignal {
    return this.#subscription.lifetime.signal;
  }

  /** The keys left out because the schema refused their values, each with the schema's error. */
  get rejected(): ReadonlyMap<string, unknown> {
    return this.#rejected;
  }

  get size(): number {
    return this.#current.size;
  }

  get(key: string): T | undefined {
    return this.#current.get(key);
  }

  has(key: string): boolean {
    return this.#current.has(key);
  }

  keys(): IterableIterator<string> {
    return this.#current.keys();
  }

  values(): IterableIterator<T> {
    return this.#current.values();
  }

  [Symbol.iterator](): IterableIterator<[string, T]> {
    return this.#current.entries();
  }

  /** Calls `listener` after each batch or reload with the keys that may have changed. Gives a function that stops it. */
  onChange(listener: (keys: string[]) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Waits until the copy includes the change `seq`, such as that of a write just made. */
  async reached(seq: number, options: { signal?: AbortSignal } = {}): Promise<void> {
    if (this.#seq >= seq) return;
    const waiter = new Lifetime(this.signal, options.signal);
    this.#waiting.set(waiter, seq);
    this.#subscription.sync();
    await waiter.ended();
    this.#waiting.delete(waiter);
    if (this.#seq < seq) throw waiter.signal.reason;
  }

  close(): void {
    this.#subscription.lifetime.end(new DOMException("The mirror was closed.", "AbortError"));
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** Throws once the mirror has stopped for good, so that nobody takes its values for current ones. */
  get #current(): Map<string, T> {
    this.signal.throwIfAborted();
    return this.#values;
  }

  #load(items: Entry[], seq: number): void {
    const keys = [...this.#values.keys(), ...items.map(({ key }) => key)];
    this.#values.clear();
    this.#rejected.clear();
    for (const { key, value } of items) this.#put(key, value);
    this.#announce(keys, seq);
  }

  #apply(changes: Change[]): void {
    for (const { op, key, value } of changes) {
      this.#rejected.delete(key);
      if (op === "set") this.#put(key, value);
      else this.#values.delete(key);
    }
    const keys = changes.map(({ key }) => key);
    this.#announce(keys, (changes.at(-1) as Change).seq);
  }

  #put(key: string, value: unknown): void {
    try {
      this.#values.set(key, this.#schema ? this.#schema.parse(value) : (value as T));
    } catch (error) {
      this.#values.delete(key);
      this.#rejected.set(key, error);
    }
  }

  #announce(keys: string[], seq: number): void {
    this.#seq = seq;
    for (const listener of [...this.#listeners]) notify(listener, [...new Set(keys)]);
  }
}
