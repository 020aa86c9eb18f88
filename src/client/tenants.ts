/** The methods of `client.tenants`, and of `client.tokens`, which give access to a tenant. */
import { MethodGroup } from "./method-group.ts";
import { itemsOf } from "./pages.ts";
import type { CallOptions, Options, Result, Tenant, Token } from "./types.ts";

export class Tenants extends MethodGroup {
  /** Null lifts a quota, and so does leaving out `maxKeys`, `maxBytes` or `maxWritesPerSecond`. The others then stay. */
  put(id: string, options: Options<"tenant/put", "id">): Promise<Tenant> {
    return this.transport.call("tenant/put", { id }, options);
  }

  get(id: string, options?: Options<"tenant/get", "id">): Promise<Tenant | null> {
    return this.transport.call("tenant/get", { id }, options);
  }

  list(options: Options<"tenant/list"> = {}): AsyncGenerator<Tenant, void> {
    return itemsOf((start) => this.transport.call("tenant/list", { start }, options), options.start);
  }

  /** Begins a move, which goes on without the caller. Naming the shard that the tenant is on calls one off. */
  move(id: string, shard: string, options?: CallOptions): Promise<Tenant> {
    return this.transport.call("tenant/move", { id, shard }, options);
  }

  /** Deletes the tenant's tokens, quotas and all that it stores, a slice at a time. An error leaves earlier slices deleted. */
  async delete(id: string, options?: Omit<CallOptions, "requestId">): Promise<{ deleted: number }> {
    for (let deleted = 0; ; ) {
      const slice = await this.transport.call("tenant/delete", { id }, { ...options, requestId: undefined });
      deleted += slice.deleted;
      if (!slice.hasMore) return { deleted };
    }
  }
}

export class Tokens extends MethodGroup {
  create(options: Options<"token/create">): Promise<Result<"token/create">> {
    return this.transport.call("token/create", { tenant: options.tenant, access: options.access }, options);
  }

  list(options: Options<"token/list"> = {}): AsyncGenerator<Token, void> {
    return itemsOf((start) => this.transport.call("token/list", { start }, options), options.start);
  }

  revoke(id: string, options?: CallOptions): Promise<Result<"token/revoke">> {
    return this.transport.call("token/revoke", { id }, options);
  }
}
