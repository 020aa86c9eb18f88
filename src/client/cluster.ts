/** The methods of `client.cluster`. */
import { MethodGroup } from "./method-group.ts";
import type { CallOptions, ClusterStatus, Options, Result } from "./types.ts";

export class Cluster extends MethodGroup {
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
    return await this.transport.call("cluster/verify", {}, await this.forSlowCall(options));
  }
}
