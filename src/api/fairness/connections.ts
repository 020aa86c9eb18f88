/** Counts what each tenant's tokens hold open on this node: sockets, and requests that wait. */

import { Counts } from "../../counts.ts";
import type { Credential } from "../credentials.ts";
import type { NodeQuotas } from "../node-call.ts";

export class Connections {
  readonly #quotas: Pick<NodeQuotas, "requireConnection">;
  readonly #held = new Counts<string>();

  constructor(quotas: Pick<NodeQuotas, "requireConnection">) {
    this.#quotas = quotas;
  }

  /** Throws if the credential's tenant is at its quota. */
  requireRoom(credential: Credential): void {
    if (credential.type !== "token") return;
    this.#quotas.requireConnection(credential.tenant, this.#held.of(credential.tenant));
  }

  countOf(tenant: string): number {
    return this.#held.of(tenant);
  }

  count(credential: Credential, change: 1 | -1): void {
    if (credential.type === "token") this.#held.add(credential.tenant, change);
  }
}
