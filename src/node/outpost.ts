/** All that the feature which works between shards sees of the node. */
import type { Command } from "../fsm/command.ts";
import { memberOf } from "../raft/membership.ts";
import { isInvitation } from "./membership/roster.ts";
import type { Clock, Logger, NodeSettings, ShardNetwork } from "./ports.ts";
import type { RaftNode } from "./raft-node.ts";

export class Outpost {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly network: ShardNetwork | undefined;
  readonly settings: Pick<NodeSettings, "shard" | "shardMaxBytes" | "moveSliceRows" | "proposalTimeoutMs">;
  readonly #node: RaftNode;

  constructor(node: RaftNode) {
    this.#node = node;
    this.clock = node.ports.clock;
    this.logger = node.ports.logger;
    this.network = node.ports.shards;
    this.settings = node.settings;
  }

  /** This cluster's members, as of the last applied entry. */
  get nodes(): { nodeId: string; address: string; publicUrl: string }[] {
    const { members } = this.#node.fsm.store.applied.config;
    const known = members.filter((member) => !isInvitation(member) && member.address !== "");
    return known.map(({ nodeId, address, publicUrl }) => ({ nodeId, address, publicUrl }));
  }

  get address(): string | undefined {
    return this.#addressOf(this.#node.raft.self);
  }

  get leaderAddress(): string | undefined {
    return this.#addressOf(this.#node.raft.leader);
  }

  /** The term in which it leads with a state that holds all that earlier leaders committed, or 0. */
  get leadership(): number {
    return this.#node.running && this.#node.mayPropose ? this.#node.raft.term : 0;
  }

  /** Whether it runs, on a state that can be trusted. */
  get isSound(): boolean {
    return this.#node.running && !this.#node.identity.diverged;
  }

  /** Whether it was known to be up to date a moment ago. */
  get isFresh(): boolean {
    return this.#node.fresh;
  }

  /** Steady time as this node knows it. */
  get time(): number {
    return this.#node.estimatedLogTime;
  }

  /** Proposes a command, as the leader. */
  async propose(command: Command): Promise<unknown> {
    return await this.#node.propose(command, { forward: false, upkeep: true });
  }

  async barrier(): Promise<void> {
    await this.#node.barrier();
  }

  /** As `Resident.drain`. */
  drain(index: number, timeoutMs: number): Promise<boolean> {
    return this.#node.resident.drain(index, timeoutMs);
  }

  /** Resolves to false if the time runs out or the node stops first. */
  until(holds: () => boolean, timeoutMs: number): Promise<boolean> {
    return this.#node.conditions.until(holds, timeoutMs);
  }

  /** Stops the node, for an error that it cannot go on from. */
  fail(error: unknown): void {
    this.#node.fail(error);
  }

  #addressOf(incarnation: string | undefined): string | undefined {
    return memberOf(this.#node.raft.log.config, incarnation)?.address || undefined;
  }
}
