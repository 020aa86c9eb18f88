/** The keys of one scope, whose namespace the node works out from the token. */
import { noKey, orNull } from "./errors.ts";
import { Mirror, type MirrorOptions } from "./mirror.ts";
import { itemsOfOneMoment, type PagingOptions } from "./pages.ts";
import type { SubscribeRequest } from "./topic-reader.ts";
import type { Transport } from "./transport.ts";
import type {
  BatchGet,
  BatchOperation,
  BatchResult,
  Entry,
  OperationName,
  Options,
  Params,
  Result,
  Typed,
} from "./types.ts";
import { checked, typedEntry, typedPage } from "./values.ts";
import { Watch, type WatchOptions } from "./watch.ts";

type IdName = "tenantId" | "userId" | "sessionId" | "projectId" | "deviceId";
export type ScopeName = Params<"config/get">["scope"];
export type ScopeIds = Pick<Params<"config/get">, IdName>;
type ScopeOptions<Name extends OperationName> = Options<
  Name,
  IdName | "scope" | "key" | "raw" | "format" | "value" | "operations"
>;

type ScopeOperation = Params<"config/batch">["operations"][number];

export class Scope {
  readonly #transport: Transport;
  readonly #where: ScopeIds & { scope: ScopeName };

  constructor(transport: Transport, scope: ScopeName, ids: ScopeIds) {
    this.#transport = transport;
    this.#where = { ...ids, scope };
  }

  async get<T = unknown>(key: string, options: ScopeOptions<"config/get"> & Typed<T> = {}): Promise<Entry<T> | null> {
    const entry = await orNull(this.#transport.call("config/get", { ...this.#where, key }, options), noKey(key));
    return entry && typedEntry(entry, options.schema);
  }

  async set<T>(key: string, value: T, options: ScopeOptions<"config/set"> & Typed<T> = {}): Promise<Entry<T>> {
    const params = { ...this.#where, key, value: checked(value, options.schema) };
    return typedEntry(await this.#transport.call("config/set", params, options), options.schema);
  }

  delete(key: string, options?: ScopeOptions<"config/delete">): Promise<Result<"config/delete">> {
    return this.#transport.call("config/delete", { ...this.#where, key }, options);
  }

  list<T = unknown>(
    options: ScopeOptions<"config/list"> & Typed<T> & PagingOptions = {},
  ): AsyncGenerator<Entry<T>, void> {
    return itemsOfOneMoment(async (paged) => {
      const page = await this.#transport.call("config/list", this.#where, paged);
      return typedPage(page, options.schema);
    }, options);
  }

  batch(
    operations: Exclude<ScopeOperation, { op: "get" }>[],
    options?: ScopeOptions<"config/batch">,
  ): Promise<BatchResult<BatchOperation>>;
  batch(
    operations: ScopeOperation[],
    options?: ScopeOptions<"config/batch">,
  ): Promise<BatchResult<BatchOperation | BatchGet>>;
  batch(operations: ScopeOperation[], options?: ScopeOptions<"config/batch">): Promise<Result<"config/batch">> {
    return this.#transport.call("config/batch", { ...this.#where, operations }, options);
  }

  watch<T = unknown>(options: WatchOptions<T> = {}): Watch<T> {
    return new Watch(this.#transport, this.#subscribeRequest, options);
  }

  mirror<T = unknown>(options: MirrorOptions<T> = {}): Promise<Mirror<T>> {
    return Mirror.open(this.#transport, this.#subscribeRequest, options);
  }

  get #subscribeRequest(): SubscribeRequest {
    return { method: "config/subscribe", params: this.#where };
  }
}
