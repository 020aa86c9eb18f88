/**
 * Who belongs to a cluster, and what a majority of its voters is.
 *
 * Elections and commits are safe only while any two majorities share a voter, also across a change of membership. That
 * holds when the two sets of voters differ by one (dissertation 4.1). So a leader changes one voter at a time, and only
 * after the previous change and an entry of its own term have committed. A majority is always counted over all voters,
 * reachable or not, and a voter is an incarnation: a node that has lost its log does not count as the one it was.
 */
import { z } from "zod";
import { decode, encode } from "../codec.ts";

const memberSchema = z.object({
  nodeId: z.string(),
  /** Random, and new whenever a node loses its log, so that it cannot take back a vote or an acknowledgement. */
  incarnation: z.string(),
  address: z.string(),
  publicUrl: z.string(),
  /** The newest set of commands that this member knows. */
  version: z.int(),
  voter: z.boolean(),
});

const membershipSchema = z.object({
  clusterId: z.string().nullable(),
  members: z.array(memberSchema),
  /** Incarnations that an operator removed, which must not join again by themselves. */
  removed: z.array(z.string()),
});

export type Member = z.infer<typeof memberSchema>;
export type Membership = z.infer<typeof membershipSchema>;

/** A membership and the index of the entry that set it. */
export interface Config extends Membership {
  index: number;
}

export const NO_CONFIG: Config = { index: 0, clusterId: null, members: [], removed: [] };

export function encodeMembership({ clusterId, members, removed }: Membership): Uint8Array {
  return encode({ clusterId, members, removed });
}

export function decodeConfig(entry: { index: number; data: Uint8Array }): Config {
  return { index: entry.index, ...membershipSchema.parse(decode(entry.data)) };
}

export function memberOf(membership: Membership, incarnation: string | undefined): Member | undefined {
  return membership.members.find((member) => member.incarnation === incarnation);
}

export function isVoter(membership: Membership, incarnation: string): boolean {
  return memberOf(membership, incarnation)?.voter === true;
}

export function votersOf(membership: Membership): string[] {
  return membership.members.filter((member) => member.voter).map((member) => member.incarnation);
}

/** The highest value that a majority of all voters, reachable or not, has reached. */
export function quorumValue(membership: Membership, reachedBy: (incarnation: string) => number): number {
  const values = votersOf(membership).map(reachedBy);
  values.sort((left, right) => right - left);
  return values[values.length >> 1] ?? 0;
}

export function hasQuorum(membership: Membership, agrees: (incarnation: string) => boolean): boolean {
  return quorumValue(membership, (incarnation) => Number(agrees(incarnation))) === 1;
}

export function differsByOneVoter(current: Membership, next: Membership): boolean {
  return new Set(votersOf(current)).symmetricDifference(new Set(votersOf(next))).size <= 1;
}

/** The newest set of commands that every member knows. New results begin at the entry that raises it. */
export function clusterVersion({ members }: Membership): number {
  let version = members[0]?.version ?? 1;
  for (const member of members) version = Math.min(version, member.version);
  return version;
}
