/** The base of the objects that hold one feature's methods, such as `client.leases`. */
import type { Transport } from "./transport.ts";
import type { CallOptions } from "./types.ts";

export class MethodGroup {
  protected readonly transport: Transport;

  constructor(transport: Transport) {
    this.transport = transport;
  }

  /** Finds a node that answers, and gives options with long timeouts, for a call that reads through all stored data. */
  protected async forSlowCall(options: CallOptions): Promise<CallOptions> {
    await this.transport.findNode(options);
    const { attemptTimeoutMs = 60_000, timeoutMs = 120_000 } = options;
    return { ...options, attemptTimeoutMs, timeoutMs };
  }
}
