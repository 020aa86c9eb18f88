/** How a node sees itself and its cluster, for people and for readiness checks. */
import { DamageError } from "../errors.ts";
import type { Leader } from "../raft/leader.ts";
import { hasQuorum, isVoter, type Member, memberOf } from "../raft/membership.ts";
import { RELEASE } from "../versions.ts";
import type { RaftNode } from "./raft-node.ts";
import type { Backlog } from "./resident.ts";

export interface MemberStatus extends Partial<Backlog> {
  nodeId: string;
  address: string;
  publicUrl: string;
  voter: boolean;
  state?: "joining" | "alive" | "suspect" | "dead";
  lag?: number;
  lastContactMs?: number;
}

export interface Status {
  nodeId: string;
  clusterId: string | null;
  version: string;
  role: "leader" | "follower" | "candidate";
  term: number;
  leader: { nodeId: string; address: string; publicUrl: string } | null;
  ready: boolean;
  reason?: string;
  commitIndex: number;
  appliedIndex: number;
  firstLogIndex: number;
  snapshotIndex: number;
  seq: number;
  members: MemberStatus[];
}

export type StatusSource = Readonly<
  Pick<
    RaftNode,
    | "raft"
    | "ports"
    | "settings"
    | "identity"
    | "appliedIndex"
    | "failure"
    | "leaving"
    | "running"
    | "removed"
    | "fresh"
    | "keptOut"
    | "leaderlessMs"
    | "resident"
  >
>;

const DEAD_AFTER_MS = 5000;
/** A leader repeats its reason for keeping a node out, and adds a newcomer, well within this. */
const NOTICE_MS = 1500;
const RECOVER = "stop the node with the newest data and run `concordance recover --data-dir DIR` on it";

export function statusOf(node: StatusSource, seq: number): Status {
  const { raft, identity, ports, appliedIndex } = node;
  const { log, leading } = raft;
  const leader = ports.network.peers.get(raft.leader ?? "") ?? memberOf(log.config, raft.leader);
  const reason = whyNotReady(node);
  return {
    nodeId: identity.nodeId,
    clusterId: identity.clusterId,
    version: RELEASE,
    role: raft.role.name,
    term: raft.term,
    leader: leader ? { nodeId: leader.nodeId, address: leader.address, publicUrl: leader.publicUrl } : null,
    ready: reason === undefined,
    reason,
    commitIndex: log.commitIndex,
    appliedIndex,
    firstLogIndex: log.base.index + 1,
    snapshotIndex: ports.disk.snapshots.latest()?.index ?? 0,
    seq,
    members: log.config.members.map((member) => {
      const { nodeId, address, publicUrl, voter } = member;
      const health = leading && healthOf(member, leading, log.commitIndex);
      return { nodeId, address, publicUrl, voter, ...health, ...node.resident.backlogOf(member.incarnation) };
    }),
  };
}

function healthOf({ incarnation, voter }: Member, leader: Leader, commitIndex: number): Partial<MemberStatus> {
  const { matchIndex = commitIndex, silentMs = 0 } = leader.progress.get(incarnation) ?? {};
  const unreachable = silentMs < DEAD_AFTER_MS ? "suspect" : "dead";
  const state = !voter ? "joining" : leader.isReachable(incarnation) ? "alive" : unreachable;
  return { state, lag: Math.max(0, commitIndex - matchIndex), lastContactMs: Math.round(silentMs) };
}

/** The first stage that this node has not passed, with the way out. */
export function whyNotReady(node: StatusSource): string | undefined {
  const { raft, identity } = node;
  if (node.failure instanceof DamageError) return "This node has met damage in its files, and is repairing them.";
  if (node.leaving || !node.running) return "This node is shutting down.";
  if (node.removed) return "This node was removed from its cluster. To add it again, use /cluster/join.";
  if (identity.diverged) {
    const remedy = "If no member has a sound state, use `concordance restore` with a backup.";
    return `This node's state is lost or differs from the majority's, and is being rebuilt from a snapshot. ${remedy}`;
  }
  const keptOut = whyKeptOut(node);
  if (keptOut !== undefined) return `This node is kept out of the cluster. ${keptOut}`;
  if (raft.leader === undefined) return whyNoLeader(node);
  if (!node.fresh) return "This node is catching up with the leader.";
  return isVoter(raft.log.committedConfig, raft.self) ? undefined : "This node is a learner, and not yet a voter.";
}

export function idInUse(nodeId: string): string {
  return `Another node is running under the id "${nodeId}". Give this one its own --node-id, or stop the other.`;
}

function whyKeptOut({ raft, ports, identity, keptOut }: StatusSource): string | undefined {
  if (raft.leader !== undefined) return undefined;
  if (keptOut && ports.clock.monotonic() - keptOut.at < NOTICE_MS) return keptOut.reason;
  const hasTwin = ports.network.peers
    .values()
    .some((peer) => peer.nodeId === identity.nodeId && peer.clusterId !== null);
  return hasTwin && !memberOf(raft.log.config, raft.self) ? idInUse(identity.nodeId) : undefined;
}

function whyNoLeader({ raft, ports, identity, settings, leaderlessMs }: StatusSource): string {
  const { config } = raft.log;
  const peers = [...ports.network.peers.values()];
  if (config.members.length === 0) {
    if (peers.some((peer) => peer.clusterId !== null)) {
      const lastResort = ` If a majority has lost its data, no leader will come: ${RECOVER}.`;
      return `Waiting for the cluster's leader to add this node.${leaderlessMs > NOTICE_MS ? lastResort : ""}`;
    }
    if (settings.bootstrap) return "Waiting for every node in --join to answer, before a cluster is founded.";
    return "Waiting for a node in --join that belongs to a cluster, or that founds one with --bootstrap.";
  }
  const lostLog = ({ nodeId, incarnation, voter }: Member): boolean =>
    voter &&
    incarnation !== raft.self &&
    !ports.network.peers.has(incarnation) &&
    [identity, ...peers].some((other) => other.nodeId === nodeId);
  const lost = config.members.filter(lostLog);
  if (!hasQuorum(config, (id) => !lost.some((member) => member.incarnation === id))) {
    return `No quorum is left, because ${namesOf(lost)} lost the log. To go on, ${RECOVER}.`;
  }
  const answers = (id: string): boolean =>
    id === raft.self || (ports.network.peers.has(id) && !lost.some((member) => member.incarnation === id));
  if (hasQuorum(config, answers)) return "There is no leader yet; an election is under way.";
  const missing = config.members.filter((member) => member.voter && !answers(member.incarnation));
  return `There is no leader and no quorum without ${namesOf(missing)}. If a majority is gone for good, ${RECOVER}.`;
}

function namesOf(members: Member[]): string {
  return members.map((member) => member.nodeId).join(", ");
}
