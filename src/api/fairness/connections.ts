/** Counts what each tenant's tokens hold open on this node: sockets, and requests that wait. */

import type { Credential } from "../credentials.ts";
import type { NodeQuotas } from "../node-call.ts";
export class Connections {
  readonly #quotas: Pick<NodeQuotas, "requireConnection">;
  readonly #held = new Map<string, number>();

  constructor(quotas: Pick<NodeQuotas, "requireConnection">) {
    this.#quotas = quotas;
  }

  /** Throws if the credential's tenant is at its quota. */
  requireRoom(credential: Credential): void {
    if (credential.type !== "token") return;
    this.#quotas.requireConnection(credential.tenant, this.#held.get(credential.tenant) ?? 0);
  }

  count(credential: Credential, change: 1 | -1): void {
    if (credential.type !== "token") return;
    const held = (this.#held.get(credential.tenant) ?? 0) + change;
    if (held === 0) this.#held.delete(credential.tenant);
    else this.#held.set(credential.tenant, held);
  }
}
