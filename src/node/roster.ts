/** Keeps the membership in step with the nodes that turn up: founding, joining, promotion, new addresses, removal. */
import { LIMITS } from "../limits.ts";
import type { Leader } from "../raft/leader.ts";
import { type Member, type Membership, memberOf } from "../raft/membership.ts";
import { COMMAND_VERSION } from "../versions.ts";
import type { PeerInfo } from "./messages.ts";
import { randomId } from "./ports.ts";
import type { RaftNode } from "./raft-node.ts";

export interface Whereabouts {
  address: string;
  publicUrl: string;
}

const INTERVAL_MS = 20;
const NOTICE_INTERVAL_MS = 500;
const INVITED = "invited:";

/** Stands for a node that an operator has added, until that node is first heard from. */
export function invitation(nodeId: string, address: string): Member {
  return { nodeId, incarnation: INVITED + nodeId, address, publicUrl: "", version: COMMAND_VERSION, voter: false };
}

export function isInvitation(member: Member): boolean {
  return member.incarnation.startsWith(INVITED);
}

/** The membership without `member`, whose incarnation may not come back unless it is invited. */
export function without({ clusterId, members, removed }: Membership, member: Member): Membership {
  return {
    clusterId,
    members: members.filter((other) => other !== member),
    removed: isInvitation(member) ? removed : [...removed, member.incarnation].slice(-LIMITS.rememberedRemovals),
  };
}

export class Roster {
  whereabouts: Whereabouts = { address: "", publicUrl: "" };
  readonly #node: RaftNode;
  /** For each learner, the index that it is working towards and for how long. */
  readonly #rounds = new Map<string, { index: number; elapsedMs: number }>();
  readonly #warnedOf = new Set<string>();
  #sinceMs = INTERVAL_MS;
  #sinceNoticeMs = 0;

  constructor(node: RaftNode) {
    this.#node = node;
    node.onTick.push((elapsedMs) => this.#tick(elapsedMs));
    node.handlers.removed = (_from, { index }) => this.#noteRemoval(index);
  }

  /** How this node describes itself to others. */
  get hello(): PeerInfo {
    const { identity, settings, raft } = this.#node;
    const { nodeId, incarnation, clusterId } = identity;
    const others = raft.log.config.members.filter((member) => member.incarnation !== incarnation);
    const addresses = others.map((member) => member.address).filter((address) => address !== "");
    const { bootstrap } = settings;
    return { nodeId, incarnation, clusterId, ...this.whereabouts, version: COMMAND_VERSION, bootstrap, addresses };
  }

  /** A node that belongs nowhere joins the first cluster that speaks to it. */
  heardFrom(peer: string): void {
    if (this.#node.identity.clusterId !== null) return;
    const clusterId = this.#node.ports.network.peers.get(peer)?.clusterId ?? null;
    if (clusterId === null) return;
    this.#node.updateIdentity({ clusterId });
    this.#node.ports.logger.info({ clusterId }, "Joining a cluster");
  }

  #tick(elapsedMs: number): void {
    const { raft, identity } = this.#node;
    this.#sinceMs += elapsedMs;
    this.#sinceNoticeMs += elapsedMs;
    for (const round of this.#rounds.values()) round.elapsedMs += elapsedMs;
    if (this.#sinceMs < INTERVAL_MS) return;
    this.#sinceMs = 0;
    if (identity.clusterId === null) this.#foundIfSafe();
    if (this.#sinceNoticeMs >= NOTICE_INTERVAL_MS) this.#tellTheRemoved();
    const { removed, index } = raft.log.committedConfig;
    if (removed.includes(raft.self)) this.#noteRemoval(index);
    if (!raft.leading) this.#rounds.clear();
    else if (raft.leading.canChangeMembership) this.#reconcile(raft.leading);
  }

  /** Only if every listed node has said that it belongs nowhere, so that a wiped founder starts no second cluster. */
  #foundIfSafe(): void {
    const { settings, ports, raft, identity } = this.#node;
    if (!settings.bootstrap || !ports.network.seedsAnswered || raft.log.lastIndex > 0) return;
    for (const peer of ports.network.peers.values()) {
      if (peer.clusterId !== null || (peer.bootstrap && peer.nodeId <= identity.nodeId)) return;
    }
    const clusterId = randomId(ports.random);
    this.#node.updateIdentity({ clusterId });
    raft.found({ clusterId, members: [toMember(this.hello, true)], removed: [] });
    ports.logger.info({ clusterId }, "Founded a cluster");
  }

  /** A removed node is no longer sent the log, so it may never see the entry that removed it. */
  #tellTheRemoved(): void {
    const { raft, ports, send } = this.#node;
    const { removed, index } = raft.log.committedConfig;
    this.#sinceNoticeMs = 0;
    if (this.#node.removed) return;
    for (const peer of ports.network.peers.keys()) if (removed.includes(peer)) send(peer, { type: "removed", index });
  }

  #noteRemoval(index: number): void {
    const { identity, raft } = this.#node;
    const addedAgain = raft.log.config.index > index && memberOf(raft.log.config, raft.self);
    if (!addedAgain && index > (identity.removedAt ?? 0)) this.#node.updateIdentity({ removedAt: index });
  }

  /** Makes the first change that is called for and allowed. The others wait until it has committed. */
  #reconcile(leader: Leader): void {
    const { ports, raft } = this.#node;
    for (const peer of [this.hello, ...ports.network.peers.values()]) {
      const member = memberOf(raft.log.config, peer.incarnation);
      const change = member ? this.#update(member, peer, leader) : this.#admit(peer, leader);
      if (!change || typeof leader.changeMembership(change.next) !== "number") continue;
      ports.logger.info({ member: peer.nodeId, address: peer.address }, change.what);
      return;
    }
  }

  #update(member: Member, peer: PeerInfo, leader: Leader): { next: Membership; what: string } | undefined {
    const { config } = this.#node.raft.log;
    const promote = !member.voter && this.#hasCaughtUp(member.incarnation, leader);
    const updated = toMember(peer, member.voter || promote);
    if (Bun.deepEquals(updated, member)) return undefined;
    const members = config.members.map((other) => (other === member ? updated : other));
    return {
      next: { ...config, members },
      what: promote ? "Promoted a member to voter" : "Updated a member's details",
    };
  }

  #admit(peer: PeerInfo, leader: Leader): { next: Membership; what: string } | undefined {
    const { raft } = this.#node;
    const { config } = raft.log;
    const namesake = config.members.find((member) => member.nodeId === peer.nodeId);
    if (config.removed.includes(peer.incarnation) && !(namesake && isInvitation(namesake))) return undefined;
    if (namesake && (namesake.incarnation === raft.self || this.#isAlive(namesake, leader))) {
      return this.#warnOnce(peer, "A second node uses a member's id, and is kept out. Give it another --node-id.");
    }
    const { clusterId, members, removed } = namesake ? without(config, namesake) : config;
    if (members.length >= LIMITS.members)
      return this.#warnOnce(peer, `A cluster has at most ${LIMITS.members} members.`);
    const next = {
      clusterId,
      members: [...members, toMember(peer, false)],
      removed: removed.filter((id) => id !== peer.incarnation),
    };
    const replaces = namesake && !isInvitation(namesake);
    return {
      next,
      what: replaces ? "A member lost its log, and joins again as a learner" : "Added a member as a learner",
    };
  }

  #isAlive({ incarnation }: Member, leader: Leader): boolean {
    const progress = leader.progress.get(incarnation);
    // One that this leader has only just begun to call gets the benefit of the doubt.
    const silent = progress === undefined || progress.silentMs > 2 * this.#node.settings.electionTimeoutMaxMs;
    return this.#node.ports.network.peers.has(incarnation) && !silent;
  }

  /** A learner is ready once it gets through a round of the log within an election timeout (dissertation 4.2.1). */
  #hasCaughtUp(learner: string, leader: Leader): boolean {
    const { raft, settings } = this.#node;
    const round = this.#rounds.get(learner);
    if (round && (leader.progress.get(learner)?.matchIndex ?? 0) < round.index) return false;
    this.#rounds.set(learner, { index: raft.log.commitIndex, elapsedMs: 0 });
    return round !== undefined && round.elapsedMs <= settings.electionTimeoutMaxMs && leader.isReachable(learner);
  }

  #warnOnce(peer: PeerInfo, message: string): undefined {
    if (this.#warnedOf.has(peer.incarnation)) return;
    this.#warnedOf.add(peer.incarnation);
    this.#node.ports.logger.warn({ peer: peer.nodeId, address: peer.address }, message);
  }
}

function toMember({ nodeId, incarnation, address, publicUrl, version }: PeerInfo, voter: boolean): Member {
  return { nodeId, incarnation, address, publicUrl, version, voter };
}
