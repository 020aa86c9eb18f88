/** How a node sees itself and its cluster, for people and for readiness checks. */
import type { Leader } from "../raft/leader.ts";
import { hasQuorum, isVoter, type Member, memberOf } from "../raft/membership.ts";
import { RELEASE } from "../versions.ts";
import type { RaftNode } from "./raft-node.ts";

export interface MemberStatus {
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

const DEAD_AFTER_MS = 5000;
const RECOVER = "stop the node with the newest data and run `concordance recover --data-dir DIR` on it";

export function statusOf(node: RaftNode, seq: number): Status {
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
      return { nodeId, address, publicUrl, voter, ...(leading && healthOf(member, leading, log.commitIndex)) };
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
export function whyNotReady(node: RaftNode): string | undefined {
  const { raft, identity } = node;
  if (node.leaving || !node.running) return "This node is shutting down.";
  if (node.removed) return "This node was removed from its cluster. To add it again, use /cluster/join.";
  if (identity.diverged) return "This node's state differs from the majority's, and is being rebuilt from a snapshot.";
  if (raft.leader === undefined) return whyNoLeader(node);
  if (!node.fresh) return "This node is catching up with the leader.";
  return isVoter(raft.log.committedConfig, raft.self) ? undefined : "This node is a learner, and not yet a voter.";
}

function whyNoLeader({ raft, ports, identity, settings }: RaftNode): string {
  const { config } = raft.log;
  const peers = [...ports.network.peers.values()];
  if (config.members.length === 0) {
    if (peers.some((peer) => peer.clusterId !== null)) {
      return `Waiting for the cluster's leader to add this node. If a majority has lost its data, no leader will come: ${RECOVER}.`;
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
