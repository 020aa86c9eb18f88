/** The methods of `client.shards`. */
import { MethodGroup } from "./method-group.ts";
import { itemsOf } from "./pages.ts";
import type { CallOptions, Move, Options, Result, Shard } from "./types.ts";

/** A node waits a second for home, and as long again for a shard that is down. */
const LIST_ATTEMPT_MS = 5000;

export class Shards extends MethodGroup {
  /** Home comes first. */
  async list(options?: CallOptions): Promise<Shard[]> {
    return (await this.transport.call("shard/list", {}, { attemptTimeoutMs: LIST_ATTEMPT_MS, ...options })).items;
  }

  /** The moves that have not ended. */
  moves(options: Options<"shard/moves"> = {}): AsyncGenerator<Move, void> {
    return itemsOf((start) => this.transport.call("shard/moves", { start }, options), options.start);
  }

  /** Gives the moves that it has begun. They go on without the caller. */
  async rebalance(options: Options<"shard/rebalance"> = {}): Promise<Result<"shard/rebalance">> {
    return await this.transport.call("shard/rebalance", {}, await this.forSlowCall(options));
  }

  /** As `rebalance`, with the moves that empty one shard. */
  async drain(name: string, options: Options<"shard/drain", "name"> = {}): Promise<Result<"shard/drain">> {
    return await this.transport.call("shard/drain", { name }, await this.forSlowCall(options));
  }

  remove(name: string, options?: Options<"shard/remove", "name">): Promise<Result<"shard/remove">> {
    return this.transport.call("shard/remove", { name }, options);
  }
}
