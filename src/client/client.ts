/**
 * The class that applications use. It has the methods for keys, watches and locks, and an object for each other
 * feature.
 */
import { type BackupOptions, openBackup } from "./backup.ts";
import { bytesOfJson, jsonOfBytes } from "./bytes.ts";
import { Cluster } from "./cluster.ts";
import { followLeader } from "./election.ts";
import { invalid, noKey, orNull } from "./errors.ts";
import { Kinds } from "./kinds.ts";
import { Leases } from "./leases.ts";
import { type Holder, LockQueue, typedHolder } from "./lock-queue.ts";
import { acquire, type Lock, type LockOptions } from "./locks.ts";
import { Mirror, type MirrorOptions } from "./mirror.ts";
import { Modes } from "./modes.ts";
import { itemsOf, itemsOfOneMoment, type PagingOptions } from "./pages.ts";
import { Queues, type Takers } from "./queues.ts";
import { RawJson } from "./raw-json.ts";
import { Scope, type ScopeIds, type ScopeName } from "./scope.ts";
import { Series } from "./series.ts";
import type { ClientOptions } from "./settings.ts";
import { Shards } from "./shards.ts";
import { Streams } from "./streams.ts";
import { Tenants, Tokens } from "./tenants.ts";
import { namespaceRequest } from "./topic-reader.ts";
import { Transport } from "./transport.ts";
import type {
  BatchGet,
  BatchOperation,
  BatchResult,
  BatchResults,
  BatchStep,
  CallOptions,
  Change,
  Entry,
  Identity,
  KeyOptions,
  OperationName,
  Options,
  Page,
  Params,
  Result,
  Typed,
} from "./types.ts";
import { type UpdateOptions, type Updater, update } from "./update.ts";
import { checked, typedChange, typedEntry, typedPage } from "./values.ts";
import { Watch, type WatchOptions } from "./watch.ts";
import type { Handler, Worker, WorkOptions } from "./worker.ts";

export type ListOptions<T = unknown> = Options<"kv/list", "namespace" | "keysOnly"> & Typed<T>;

/** It can be awaited. It never rejects, so it is no mistake not to. */
type Closing = Pick<Promise<void>, "then">;
type BatchOptions = Options<"kv/batch", "operations">;

export class ConcordanceClient implements Disposable, AsyncDisposable {
  readonly streams: Streams;
  readonly queues: Queues;
  readonly series: Series;
  readonly leases: Leases;
  readonly kinds: Kinds;
  readonly modes: Modes;
  readonly tokens: Tokens;
  readonly tenants: Tenants;
  readonly cluster: Cluster;
  readonly shards: Shards;
  readonly #transport: Transport;
  readonly #takers: Takers = { workers: new Set(), receives: new Set() };

  constructor(options: ClientOptions) {
    this.#transport = new Transport(options);
    this.streams = new Streams(this.#transport);
    this.queues = new Queues(this.#transport, this.#takers);
    this.series = new Series(this.#transport);
    this.leases = new Leases(this.#transport);
    this.kinds = new Kinds(this.#transport);
    this.modes = new Modes(this.#transport);
    this.tokens = new Tokens(this.#transport);
    this.tenants = new Tenants(this.#transport);
    this.cluster = new Cluster(this.#transport);
    this.shards = new Shards(this.#transport);
  }

  /** Calls any operation by its JSON-RPC name. With `schema: RawJson`, the values in its result stay exact text. */
  call<Name extends OperationName>(
    name: Name,
    params: Params<Name>,
    options?: CallOptions & { schema?: typeof RawJson },
  ): Promise<Result<Name>> {
    return this.#transport.call(name, params, options);
  }

  /** Like `call`, but gives the reply's JSON text as the node sent it. */
  callText<Name extends OperationName>(name: Name, params: Params<Name>, options: CallOptions = {}): Promise<string> {
    return this.#transport.callWith(name, params, options, async (response) => {
      const text = await response.text();
      // Throws on a body that is not JSON, such as a proxy's error page, so that the attempt counts as failed.
      JSON.parse(text);
      return text;
    });
  }

  /** Gives null if the key does not exist. */
  async get<T = unknown>(
    namespace: string,
    key: string,
    options: Options<"kv/get", "namespace" | "key" | "raw" | "format"> & Typed<T> = {},
  ): Promise<Entry<T> | null> {
    const entry = await orNull(this.#transport.call("kv/get", { namespace, key }, options), noKey(key));
    return entry && typedEntry(entry, options.schema);
  }

  /** Like `get`, with the bytes that `setBytes` stored as the value. For any other value, those of its JSON text. */
  async getBytes(
    namespace: string,
    key: string,
    options: Options<"kv/get", "namespace" | "key" | "raw" | "format"> = {},
  ): Promise<Entry<Uint8Array> | null> {
    const entry = await this.get(namespace, key, { ...options, schema: RawJson });
    return entry && { ...entry, value: bytesOfJson(entry.value.text) };
  }

  /** Reads several keys at one moment. */
  async mget<T = unknown>(
    keys: Params<"kv/mget">["keys"],
    options: Options<"kv/mget", "keys"> & Typed<T> = {},
  ): Promise<{ items: (Entry<T> | null)[]; seq: number }> {
    const { items, seq } = await this.#transport.call("kv/mget", { keys }, options);
    return { items: items.map((entry) => entry && typedEntry(entry, options.schema)), seq };
  }

  /** One page of a namespace, with the `seq` at which it was read. */
  async page<T = unknown>(namespace: string, options: ListOptions<T> = {}): Promise<Page<T>> {
    return typedPage(await this.#transport.call("kv/list", { namespace }, options), options.schema);
  }

  /**
   * Every entry in key order, as of one moment. `limit` is the size of a page. It throws `HistoryGoneError` if the
   * cluster has made more changes since the first page than its history keeps. In an eventual namespace each page is as
   * it is by then, with its pending writes.
   */
  list<T = unknown>(namespace: string, options: ListOptions<T> & PagingOptions = {}): AsyncGenerator<Entry<T>, void> {
    return itemsOfOneMoment((paged) => this.page<T>(namespace, paged), options);
  }

  /** Like `list`, without the values. */
  keys(
    namespace: string,
    options: Options<"kv/list", "namespace" | "keysOnly"> & PagingOptions = {},
  ): AsyncGenerator<Omit<Entry, "value">, void> {
    return itemsOfOneMoment((paged) => this.#transport.call("kv/list", { namespace, keysOnly: true }, paged), options);
  }

  /** The folders just below `prefix`, in order and as of one moment. `page` gives them together with the keys beside them. */
  folders(
    namespace: string,
    { delimiter = "/", ...options }: Options<"kv/list", "namespace" | "keysOnly"> & PagingOptions = {},
  ): AsyncGenerator<string, void> {
    return itemsOfOneMoment(async (paged) => {
      const page = await this.#transport.call("kv/list", { namespace, delimiter, keysOnly: true }, paged);
      return { ...page, items: page.folders ?? [] };
    }, options);
  }

  namespaces(options: Options<"kv/namespaces"> = {}): AsyncGenerator<Result<"kv/namespaces">["items"][number], void> {
    return itemsOf((start) => this.#transport.call("kv/namespaces", { start }, options), options.start);
  }

  /** The latest seq, or with `time` the one that was the latest then. Reads take it as `at`. */
  async seq(options: Options<"kv/seq"> = {}): Promise<number> {
    return (await this.#transport.call("kv/seq", {}, options)).seq;
  }

  /** One page of history. With `wait`, a long poll. */
  async changes<T = unknown>(
    options: Options<"kv/changes"> & Typed<T> = {},
  ): Promise<Omit<Result<"kv/changes">, "changes"> & { changes: Change<T>[] }> {
    const page = await this.#transport.call("kv/changes", {}, options);
    return { ...page, changes: page.changes.map((change) => typedChange(change as Change, options.schema)) };
  }

  async set<T>(
    namespace: string,
    key: string,
    value: T,
    options: KeyOptions<"kv/set"> & Typed<T> = {},
  ): Promise<Entry<T>> {
    const params = { namespace, key, value: checked(value, options.schema) };
    return typedEntry(await this.#transport.call("kv/set", params, options), options.schema);
  }

  /** Stores valid UTF-8 as a string, and any other bytes as `{"$bytes": "BASE64"}`. */
  async setBytes(namespace: string, key: string, bytes: Uint8Array, options?: KeyOptions<"kv/set">): Promise<Entry> {
    if (!ArrayBuffer.isView(bytes)) throw invalid("setBytes takes a Uint8Array.");
    const value = new RawJson(jsonOfBytes(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength)));
    return await this.#transport.call("kv/set", { namespace, key, value }, options);
  }

  async delete(
    namespace: string,
    key: string,
    options?: Options<"kv/delete", "namespace" | "key" | "prefix">,
  ): Promise<{ deleted: boolean; seq: number }> {
    const { deleted, seq } = await this.#transport.call("kv/delete", { namespace, key }, options);
    return { deleted: Boolean(deleted), seq };
  }

  /** Deletes every key with the prefix, 1,000 at a time. An error leaves the earlier thousands deleted. */
  async deletePrefix(
    namespace: string,
    prefix: string,
    options?: Omit<CallOptions, "requestId"> & Pick<Params<"kv/delete">, "actor" | "acks">,
  ): Promise<{ deleted: number; seq: number }> {
    for (let deleted = 0; ; ) {
      const result = await this.#transport.call(
        "kv/delete",
        { namespace, prefix },
        { ...options, requestId: undefined },
      );
      deleted += Number(result.deleted);
      if (!("hasMore" in result && result.hasMore)) return { deleted, seq: result.seq };
    }
  }

  /** Applies all of the operations or none. */
  batch(operations: BatchOperation[], options?: BatchOptions): Promise<BatchResult<BatchOperation>>;
  batch(
    operations: (BatchOperation | BatchGet)[],
    options?: BatchOptions,
  ): Promise<BatchResult<BatchOperation | BatchGet>>;
  batch<Operations extends (BatchOperation | BatchGet | BatchStep)[]>(
    operations: [...Operations],
    options?: BatchOptions,
  ): Promise<BatchResults<Operations>>;
  batch(operations: (BatchOperation | BatchGet | BatchStep)[], options?: BatchOptions): Promise<unknown> {
    return this.#transport.call("kv/batch", { operations }, options);
  }

  /** Applies an RFC 7396 merge patch. */
  async patch<T = unknown>(
    namespace: string,
    key: string,
    value: unknown,
    options: KeyOptions<"kv/patch"> & Typed<T> = {},
  ): Promise<Entry<T>> {
    return typedEntry(await this.#transport.call("kv/patch", { namespace, key, value }, options), options.schema);
  }

  increment(namespace: string, key: string, options?: KeyOptions<"kv/increment">): Promise<Entry<number>> {
    return this.#transport.call("kv/increment", { namespace, key }, options) as Promise<Entry<number>>;
  }

  /** Sets the value on behalf of `source`. The key lives until every source has retracted it. */
  assert(
    namespace: string,
    key: string,
    value: unknown,
    source: string,
    options?: KeyOptions<"kv/assert">,
  ): Promise<Entry> {
    return this.#transport.call("kv/assert", { namespace, key, value, source }, options);
  }

  retract(
    namespace: string,
    key: string,
    source: string,
    options?: KeyOptions<"kv/retract">,
  ): Promise<Result<"kv/retract">> {
    return this.#transport.call("kv/retract", { namespace, key, source }, options);
  }

  /** Replaces a value with what `updater` makes of it, and starts again if another writer came first. */
  update<T = unknown>(
    namespace: string,
    key: string,
    updater: Updater<T>,
    options: UpdateOptions<T> = {},
  ): Promise<Entry<T>> {
    return update(this.#transport, { namespace, key }, updater, options);
  }

  /** Reserves `count` timestamps from `first` on, above every one given out before. */
  async timestamps(options?: Options<"timestamp/next">): Promise<{ first: bigint; count: number }> {
    const { first, count } = await this.#transport.call("timestamp/next", {}, options);
    return { first: BigInt(first), count };
  }

  whoami(options?: CallOptions): Promise<Identity> {
    return this.#transport.call("auth/whoami", {}, options);
  }

  /** A consistent copy of all that the shard of the node holds. The stream fails if the node does. */
  backup(options: BackupOptions = {}): Promise<ReadableStream<Uint8Array>> {
    return openBackup(this.#transport, options);
  }

  scope(scope: ScopeName, ids: ScopeIds = {}): Scope {
    return new Scope(this.#transport, scope, ids);
  }

  /** Every change to a namespace, or to a whole tenant given `tenant:{id}`, once and in order. */
  watch<T = unknown>(namespace: string, options: WatchOptions<T> = {}): Watch<T> {
    return new Watch(this.#transport, namespaceRequest(namespace), options);
  }

  /** Loads a namespace, and keeps the copy current. */
  async mirror<T = unknown>(namespace: string, options: MirrorOptions<T> = {}): Promise<Mirror<T>> {
    if (!String(namespace).includes("/"))
      throw invalid("A mirror holds one namespace, such as tenant:acme/settings, not a whole tenant.");
    return await Mirror.open(this.#transport, namespaceRequest(namespace), options);
  }

  /** Waits for the lock. Contenders get it in the order they asked. */
  lock(namespace: string, key: string, options: LockOptions = {}): Promise<Lock> {
    return acquire(new LockQueue(this.#transport, namespace, key), options, true) as Promise<Lock>;
  }

  /** Gives null at once if another holds the lock or is waiting for it. */
  tryLock(namespace: string, key: string, options: LockOptions = {}): Promise<Lock | null> {
    return acquire(new LockQueue(this.#transport, namespace, key), options, false);
  }

  /** Stands as a candidate described by `value`, and waits until it leads. Releasing the result resigns. */
  elect(namespace: string, key: string, value: unknown, options: Omit<LockOptions, "value"> = {}): Promise<Lock> {
    return this.lock(namespace, key, { ...options, value });
  }

  /** Who leads an election or holds a lock, if anybody. */
  async leader<T = unknown>(
    namespace: string,
    key: string,
    options: CallOptions & Typed<T> = {},
  ): Promise<Holder<T> | null> {
    return typedHolder(await new LockQueue(this.#transport, namespace, key).holder(options), options);
  }

  /** Gives the leader now, and again whenever it or its value has changed. */
  watchLeader<T = unknown>(
    namespace: string,
    key: string,
    options: Typed<T> & { signal?: AbortSignal } = {},
  ): AsyncGenerator<Holder<T> | null, void> {
    return followLeader(new LockQueue(this.#transport, namespace, key), options);
  }

  /** The same as `queues.work`. */
  work<T = unknown>(namespace: string, name: string, handler: Handler<T>, options?: WorkOptions<T>): Worker {
    return this.queues.work(namespace, name, handler, options);
  }

  /**
   * Ends every call, watch and mirror. Locks and held leases are no longer renewed, and lapse. That happens at once,
   * unless there are workers: they drain first, while their handlers can still use the client. Receives then give back
   * what they had just taken. The result says when all has ended.
   */
  close(): Closing {
    const draining = Array.from(this.#takers.workers, (worker) => worker.close());
    if (draining.length > 0) return Promise.allSettled(draining).then(() => this.close());
    const receives = Array.from(this.#takers.receives, (receive) => receive.close());
    if (receives.length > 0) return Promise.allSettled(receives).then(() => this.#transport.close());
    this.#transport.close();
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
