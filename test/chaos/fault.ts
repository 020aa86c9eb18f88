/** What a fault is: something that breaks the cluster, holds for a while, and mends what it broke. */
import type { LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import type { Testbed } from "./testbed.ts";

export interface Scene {
  testbed: Testbed;
  random: Random;
  /** The node to hit, which is often the leader. */
  victim: LocalNode;
  /** The other members, in random order. */
  others: LocalNode[];
  /** Lets the fault last. */
  hold(): Promise<void>;
}

export interface Fault {
  /** It takes a node's data or vote for good, which is only survivable while every other member is whole. */
  needsWholeCluster?: boolean;
  run(scene: Scene): Promise<void>;
}

/** The victim and as many others as still leave a majority. */
export function minority({ victim, others, random }: Scene): LocalNode[] {
  return [victim, ...others.slice(0, random.int(0, Math.floor(others.length / 2) - 1))];
}
