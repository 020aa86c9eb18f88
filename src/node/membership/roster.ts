/**
 * Keeps the membership in step with the nodes that turn up: founding, joining, promotion, new addresses, removal.
 *
 * There must be one cluster, and every voter in it must remember its votes and acknowledgements. So a node founds a
 * cluster only after every node in --join has said that it belongs to none. A node that has lost its log has a new
 * incarnation, which replaces the old one as a learner, and votes only once it has caught up. Each step is one change
 * through `Leader.changeMembership`, which keeps majorities overlapping (see `raft/membership.ts`).
 */
import { LIMITS } from "../../limits.ts";
import type { Leader } from "../../raft/leader.ts";
import { clusterVersion, type Member, type Membership, memberOf } from "../../raft/membership.ts";
import { COMMAND_VERSION } from "../../versions.ts";
import type { Frame, MessageOf, PeerInfo } from "../messages.ts";
import { randomId } from "../ports.ts";
import type { RaftNode } from "../raft-node.ts";
import { idInUse } from "../status.ts";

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

export function memberAt({ members }: Membership, address: string): Member | undefined {
  return members.find((member) => member.address.toLowerCase() === address.toLowerCase());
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

type Needs = Pick<
  RaftNode,
  "raft" | "ports" | "settings" | "identity" | "removed" | "keptOut" | "updateIdentity" | "send" | "resident"
>;

export class Roster {
  whereabouts: Whereabouts = { address: "", publicUrl: "" };
  readonly #node: Needs;
  /** For each learner, the index that it is working towards and for how long. */
  readonly #rounds = new Map<string, { index: number; elapsedMs: number }>();
  /** The peers that this leader keeps out, and why. */
  readonly #keptOut = new Map<string, string>();
  #sinceMs = INTERVAL_MS;
  #sinceNoticeMs = 0;

  constructor(node: Needs) {
    this.#node = node;
  }

  /** How this node describes itself to others. */
  get hello(): PeerInfo {
    const { identity, settings, raft } = this.#node;
    const { nodeId, incarnation, clusterId } = identity;
    const others = raft.log.config.members.filter((member) => member.incarnation !== incarnation);
    const addresses = others.map((member) => member.address).filter(peersAccept);
    const { bootstrap } = settings;
    return { nodeId, incarnation, clusterId, ...this.whereabouts, version: COMMAND_VERSION, bootstrap, addresses };
  }

  /** A node that belongs nowhere joins the first cluster that speaks to it, unless that is to turn it away. */
  readonly onFrame = (peer: string, { messages }: Frame): void => {
    if (this.#node.identity.clusterId !== null || messages[0]?.type === "keptOut") return;
    const clusterId = this.#node.ports.network.peers.get(peer)?.clusterId ?? null;
    if (clusterId === null) return;
    this.#node.updateIdentity({ clusterId });
    this.#node.ports.logger.info({ clusterId }, "Joining a cluster");
  };

  readonly onRemoved = (_from: string, { index }: MessageOf<"removed">): void => this.#noteRemoval(index);

  readonly onKeptOut = (_from: string, { reason }: MessageOf<"keptOut">): void => {
    this.#node.keptOut = { reason, at: this.#node.ports.clock.monotonic() };
  };

  readonly tick = (elapsedMs: number): void => {
    const { raft, identity } = this.#node;
    this.#sinceMs += elapsedMs;
    this.#sinceNoticeMs += elapsedMs;
    for (const round of this.#rounds.values()) round.elapsedMs += elapsedMs;
    if (this.#sinceMs < INTERVAL_MS) return;
    this.#sinceMs = 0;
    if (identity.clusterId === null) this.#foundIfSafe();
    if (this.#sinceNoticeMs >= NOTICE_INTERVAL_MS) this.#tellOutsiders();
    const { removed, index } = raft.log.committedConfig;
    if (removed.includes(raft.self)) this.#noteRemoval(index);
    if (raft.leading?.canChangeMembership && this.#node.resident.allowsMembershipChange) this.#reconcile(raft.leading);
    if (raft.leading) return;
    this.#rounds.clear();
    this.#keptOut.clear();
  };

  /**
   * How this node lists itself in the membership. Once all members are listed with a new version, older nodes are kept
   * out. So while an older node is waiting to join, this one lists itself with that node's version.
   */
  get #ownListing(): PeerInfo {
    const { raft, ports } = this.#node;
    const peers = [...ports.network.peers.values()];
    const asking = peers.filter(({ incarnation }) => {
      return !memberOf(raft.log.config, incarnation) && !raft.log.config.removed.includes(incarnation);
    });
    return { ...this.hello, version: Math.min(COMMAND_VERSION, ...asking.map((peer) => peer.version)) };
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
    raft.found({ clusterId, members: [toMember(this.#ownListing, true)], removed: [] });
    ports.logger.info({ clusterId }, "Founded a cluster");
  }

  /** A node that was removed or is kept out is not sent the log, and would never learn why. */
  #tellOutsiders(): void {
    const { raft, ports, send } = this.#node;
    const { removed, index } = raft.log.committedConfig;
    this.#sinceNoticeMs = 0;
    if (this.#node.removed) return;
    for (const peer of ports.network.peers.keys()) if (removed.includes(peer)) send(peer, { type: "removed", index });
    for (const [peer, reason] of this.#keptOut) {
      const version = ports.network.peers.get(peer)?.version;
      if (version === undefined || memberOf(raft.log.config, peer)) this.#keptOut.delete(peer);
      else if (version > 1) send(peer, { type: "keptOut", reason });
    }
  }

  #noteRemoval(index: number): void {
    const { identity, raft } = this.#node;
    const addedAgain = raft.log.config.index > index && memberOf(raft.log.config, raft.self);
    if (!addedAgain && index > (identity.removedAt ?? 0)) this.#node.updateIdentity({ removedAt: index });
  }

  /** Makes the first change that is called for and allowed. The others wait until it has committed. */
  #reconcile(leader: Leader): void {
    const { ports, raft } = this.#node;
    for (const peer of [this.#ownListing, ...ports.network.peers.values()]) {
      const member = memberOf(raft.log.config, peer.incarnation);
      const change = member ? this.#update(member, peer, leader) : this.#admit(peer, leader);
      if (!change || typeof leader.changeMembership(change.next) !== "number") continue;
      ports.logger.info({ member: peer.nodeId, address: peer.address }, change.what);
      return;
    }
    // An invitation by an older leader has that leader's version, and would hold up the upgrade for good.
    const { config } = raft.log;
    const isStale = (member: Member): boolean => isInvitation(member) && member.version < COMMAND_VERSION;
    if (!config.members.some(isStale)) return;
    const members = config.members.map((member) =>
      isStale(member) ? { ...member, version: COMMAND_VERSION } : member,
    );
    leader.changeMembership({ ...config, members });
  }

  #update(member: Member, peer: PeerInfo, leader: Leader): { next: Membership; what: string } | undefined {
    const { config } = this.#node.raft.log;
    const promote = !member.voter && this.#hasCaughtUp(member.incarnation, leader);
    // The cluster's version never goes back, since the log may already hold what it allows.
    const version = Math.max(peer.version, clusterVersion(config));
    const updated = toMember({ ...peer, version }, member.voter || promote);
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
    const objection = this.#objection(peer, namesake, leader);
    if (objection !== undefined) return this.#keepOut(peer, objection);
    const { clusterId, members, removed } = namesake ? without(config, namesake) : config;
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

  /** Why a node that is no member cannot become one, in words for its own operator. */
  #objection(peer: PeerInfo, namesake: Member | undefined, leader: Leader): string | undefined {
    const { self, log } = this.#node.raft;
    if (namesake && (namesake.incarnation === self || this.#isAlive(namesake, leader))) return idInUse(peer.nodeId);
    // Only a new id is refused a member's address. Known ids may trade addresses, as when all the nodes have moved.
    const neighbour = namesake ? undefined : memberAt(log.config, peer.address);
    if (neighbour) {
      const remedy = "Remove that member first, or start this node under its id or on another address.";
      return `"${neighbour.nodeId}" is a member at ${neighbour.address.slice(0, LIMITS.addressChars)}. ${remedy}`;
    }
    if (peer.version < clusterVersion(log.config)) return "It runs an older release than the cluster. Upgrade it.";
    const isFull = !namesake && log.config.members.length >= LIMITS.members;
    return isFull ? `A cluster has at most ${LIMITS.members} members. Remove one first.` : undefined;
  }

  #isAlive({ incarnation }: Member, leader: Leader): boolean {
    const progress = leader.progress.get(incarnation);
    // A new leader has heard from nobody yet, so a member counts as alive until it has been silent for a while.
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

  #keepOut({ incarnation, nodeId, address }: PeerInfo, reason: string): undefined {
    if (this.#keptOut.get(incarnation) === reason) return;
    this.#keptOut.set(incarnation, reason);
    this.#node.ports.logger.warn({ peer: nodeId, address }, `A node is kept out of the cluster. ${reason}`);
  }
}

/** A log of release 1.0.0 may hold an address so long that no peer would take a hello with it. */
function peersAccept(address: string): boolean {
  return address !== "" && address.length <= LIMITS.peerFieldChars;
}

function toMember({ nodeId, incarnation, address, publicUrl, version }: PeerInfo, voter: boolean): Member {
  return { nodeId, incarnation, address, publicUrl, version, voter };
}
