/** The methods of `client.leases`. */
import { orNull } from "./errors.ts";
import { HeldLease, type HoldOptions } from "./held-lease.ts";
import { MethodGroup } from "./method-group.ts";
import { itemsOf } from "./pages.ts";
import type { CallOptions, Lease, Options, Result } from "./types.ts";

export class Leases extends MethodGroup {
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
    return orNull(this.transport.call("lease/get", { id }, options), "no such lease");
  }

  list(options: Options<"lease/list"> = {}): AsyncGenerator<Lease, void> {
    return itemsOf((start) => this.transport.call("lease/list", { start }, options), options.start);
  }

  revoke(id: string, options?: Options<"lease/revoke", "id">): Promise<Result<"lease/revoke">> {
    return this.transport.call("lease/revoke", { id }, options);
  }
}
