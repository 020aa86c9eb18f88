/** The operations on leases, kinds, tokens, tenants and the cluster, each family under its own name. */
import { orNull } from "./errors.ts";
import { HeldLease, type HoldOptions } from "./held-lease.ts";
import { itemsOf } from "./pages.ts";
import type { Transport } from "./transport.ts";
import type { CallOptions, ClusterStatus, Kind, Lease, Options, Result, Tenant, Token } from "./types.ts";

class Group {
  protected readonly transport: Transport;

  constructor(transport: Transport) {
    this.transport = transport;
  }

  /** For a call that goes through stored data, and so takes as long as there is data. */
  protected async patiently(options: CallOptions): Promise<CallOptions> {
    await this.transport.findNode(options);
    const { attemptTimeoutMs = 60_000, timeoutMs = 120_000 } = options;
    return { ...options, attemptTimeoutMs, timeoutMs };
  }
}

export class Leases extends Group {
  grant(options: Options<"lease/grant">): Promise<Lease> {
    return this.transport.call("lease/grant", { ttlMs: options.ttlMs }, options);
  }

  /** Grants a lease and renews it in the background until it is released. */
  hold(options: HoldOptions = {}): Promise<HeldLease> {
    return HeldLease.grant(this.transport, options);
  }

  renew(id: string, options?: CallOptions): Promise<Result<"lease/renew">> {
    return this.transport.call("lease/renew", { id }, options);
  }

  get(id: string, options?: Options<"lease/get", "id">): Promise<Result<"lease/get"> | null> {
    return orNull(this.transport.call("lease/get", { id }, options));
  }

  revoke(id: string, options?: Options<"lease/revoke", "id">): Promise<Result<"lease/revoke">> {
    return this.transport.call("lease/revoke", { id }, options);
  }
}

export class Kinds extends Group {
  /** Here `schema` is the kind's JSON Schema. */
  async put(name: string, options: Options<"kind/put", "name">): Promise<Result<"kind/put">> {
    const { namespace, schema, ...rest } = options;
    return await this.transport.call("kind/put", { name, namespace, schema }, await this.patiently(rest));
  }

  get(name: string, options?: CallOptions): Promise<Kind | null> {
    return orNull(this.transport.call("kind/get", { name }, options));
  }

  async *list(options?: CallOptions): AsyncGenerator<Kind, void> {
    yield* (await this.transport.call("kind/list", {}, options)).items;
  }

  delete(name: string, options?: CallOptions): Promise<Result<"kind/delete">> {
    return this.transport.call("kind/delete", { name }, options);
  }
}

export class Tokens extends Group {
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

export class Tenants extends Group {
  /** Replaces all of the tenant's quotas: one that is left out is lifted. */
  put(id: string, options: Options<"tenant/put", "id">): Promise<Tenant> {
    return this.transport.call("tenant/put", { id }, options);
  }

  get(id: string, options?: CallOptions): Promise<Tenant | null> {
    return orNull(this.transport.call("tenant/get", { id }, options));
  }

  list(options: Options<"tenant/list"> = {}): AsyncGenerator<Tenant, void> {
    return itemsOf((start) => this.transport.call("tenant/list", { start }, options), options.start);
  }
}

export class Cluster extends Group {
  status(options?: Options<"cluster/status">): Promise<ClusterStatus> {
    return this.transport.call("cluster/status", {}, options);
  }

  join(nodeId: string, address: string, options?: CallOptions): Promise<ClusterStatus> {
    return this.transport.call("cluster/join", { nodeId, address }, options);
  }

  remove(nodeId: string, options?: CallOptions): Promise<ClusterStatus> {
    return this.transport.call("cluster/remove", { nodeId }, options);
  }

  /** Hands leadership to `nodeId`, or to whichever voter is best placed. */
  transfer(nodeId?: string, options?: CallOptions): Promise<ClusterStatus> {
    return this.transport.call("cluster/transfer", { nodeId }, options);
  }

  async verify(options: CallOptions = {}): Promise<Result<"cluster/verify">> {
    return await this.transport.call("cluster/verify", {}, await this.patiently(options));
  }
}
