/**
 * For a feature that takes writes without the log, and so has to talk to its peers and use the disk itself. The part of
 * it that does so is the node's `Resident`, and all that it sees of the node is a `Site`.
 */
import type { Command } from "../fsm/command.ts";
import type { Config } from "../raft/membership.ts";
import type { Position } from "../raft/types.ts";
import type { OutboxRow } from "../storage/disk.ts";
import { isInvitation } from "./membership/roster.ts";
import type { Clock, Logger } from "./ports.ts";
import type { RaftNode } from "./raft-node.ts";

export interface Colleague {
  nodeId: string;
  incarnation: string;
  voter: boolean;
}

/** How long a relay may take before another is asked for. */
const RELAY_MS = 500;

export class Site {
  /** This node's incarnation. */
  readonly self: string;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly random: () => number;
  /** How long a call may wait for other nodes. */
  readonly timeoutMs: number;
  /** Where its log ended when it started. No earlier process had applied more. */
  readonly foundIndex: number;
  readonly #node: RaftNode;
  #found: OutboxRow[];
  #relay = { after: 0, askedAt: Number.NEGATIVE_INFINITY };
  #known: { config: Config; members: Colleague[] } | undefined;

  constructor(node: RaftNode, found: OutboxRow[]) {
    this.#node = node;
    this.#found = found;
    this.self = node.raft.self;
    this.foundIndex = node.raft.log.lastIndex;
    this.clock = node.ports.clock;
    this.logger = node.ports.logger;
    this.random = node.ports.random;
    this.timeoutMs = node.settings.proposalTimeoutMs;
  }

  get nodeId(): string {
    return this.#node.identity.nodeId;
  }

  /** As of the last applied entry, and without those that were invited but never heard from. */
  get members(): readonly Colleague[] {
    const { config } = this.#node.fsm.store.applied;
    if (this.#known?.config !== config)
      this.#known = { config, members: config.members.filter((member) => !isInvitation(member)) };
    return this.#known.members;
  }

  /** Whether it runs, on a state that can be trusted. */
  get isSound(): boolean {
    return this.#node.running && !this.#node.identity.diverged;
  }

  get isRemoved(): boolean {
    return this.#node.removed;
  }

  /** The incarnation that it follows, or is. */
  get leader(): string | undefined {
    return this.#node.raft.leader;
  }

  /** Whether it leads, and its state holds all that earlier leaders committed. */
  get leads(): boolean {
    return this.#node.mayPropose;
  }

  /** How long ago it was last known to be up to date. Infinite if it has not been since it started. */
  get staleMs(): number {
    return this.#node.staleMs;
  }

  /** Steady time: what is known or guessed of it, and what it must at least have reached. A guess from a clock that was set back misses the downtime. */
  get time(): { now: number; least: number; isKnown: boolean; isSetBack: boolean } {
    const { logClock, estimatedLogTime } = this.#node;
    if (logClock.term > 0) return { now: estimatedLogTime, least: estimatedLogTime, isKnown: true, isSetBack: false };
    const least = Math.floor(Math.max(estimatedLogTime, logClock.least));
    return { now: Math.max(least, logClock.now), least, isKnown: false, isSetBack: logClock.wasSetBack };
  }

  /** What the outbox held when the node started. It is given only once. */
  takeFoundRows(): OutboxRow[] {
    return this.#found.splice(0);
  }

  /** Says that an earlier process applied this entry. It is therefore committed, and is applied again without a leader. */
  recall({ index, term }: Position): void {
    const { log } = this.#node.raft;
    if (log.termAt(index) === term) log.commitTo(index);
  }

  /** Says that a peer has applied this far. A node that has been without a leader for a while then gets the log from it. */
  catchUpWith(peer: string, index: number): void {
    const { raft, leaderlessMs, settings, appliedIndex } = this.#node;
    const [after, now] = [raft.log.commitIndex, this.clock.monotonic()];
    if (index <= after || appliedIndex < after || leaderlessMs <= settings.electionTimeoutMaxMs) return;
    if (after === this.#relay.after && now - this.#relay.askedAt < RELAY_MS) return;
    this.#relay = { after, askedAt: now };
    raft.requestRelay(peer);
    this.wake();
  }

  isLinked(peer: string): boolean {
    return this.#node.ports.network.peers.has(peer);
  }

  /** To the peer's resident. It may be lost, repeated or overtaken. */
  send(peer: string, body: object): void {
    this.#node.send(peer, { type: "resident", body });
  }

  /** Proposes upkeep, as the leader. */
  async propose(command: Command): Promise<unknown> {
    return await this.#node.propose(command, { forward: false, upkeep: true });
  }

  barrier(): Promise<void> {
    return this.#node.barrier();
  }

  /** Resolves to false if the time runs out or the node stops first. */
  until(holds: () => boolean, timeoutMs: number): Promise<boolean> {
    return this.#node.conditions.until(holds, timeoutMs);
  }

  /** Asks for a turn. */
  wake(): void {
    this.#node.wake();
  }

  /** Runs `work` unless the node has stopped, and stops the node if it throws. */
  guard(work: () => void): void {
    this.#node.guard(work);
  }

  /** Call before a turn that handles this many bytes. */
  announceWork(bytes: number): void {
    this.#node.announceWork(bytes);
  }
}
