/** Deals out faults from a seed. Each kind comes once before any comes again. */
import type { LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import type { Fault, Scene } from "./fault.ts";
import { HOST_FAULTS } from "./host-faults.ts";
import { NETWORK_FAULTS } from "./network-faults.ts";
import { NODE_FAULTS } from "./node-faults.ts";
import type { Testbed } from "./testbed.ts";

const FAULTS = { ...NODE_FAULTS, ...HOST_FAULTS, ...NETWORK_FAULTS };
export const FAULT_NAMES: readonly string[] = Object.keys(FAULTS);

const OVERLAP_CHANCE = 0.35;
const LEADER_CHANCE = 0.5;
/** From less than an election timeout to several. */
const HOLD_MS = { min: 50, max: 1500 };
/** Now and then a fault outlasts the limits on waiting for a leader and for a proposal. */
const LONG_HOLD = { chance: 0.08, min: 3000, max: 6000 };
const MAX_REST_MS = 700;

export class Schedule {
  readonly #testbed: Testbed;
  readonly #random: Random;
  readonly #names: readonly string[];
  #deck: string[] = [];

  constructor(testbed: Testbed, random: Random, names: readonly string[]) {
    this.#testbed = testbed;
    this.#random = random;
    this.#names = names;
  }

  /** Runs the next fault to its end. One that hits a node sometimes meets a broken network too. */
  async step(announce: (description: string) => void): Promise<void> {
    const random = this.#random;
    if (this.#deck.length === 0) this.#deck = random.shuffle(this.#names);
    const names = this.#deck.splice(0, 1);
    const network = this.#names.filter((name) => name in NETWORK_FAULTS);
    const mayOverlap = network.length > 0 && names.every((name) => !(name in NETWORK_FAULTS));
    if (mayOverlap && random.chance(OVERLAP_CHANCE)) names.push(random.pick(network));

    await this.#testbed.sleep(random.int(0, MAX_REST_MS));
    if (names.some((name) => FAULTS[name]?.needsWholeCluster)) await this.#testbed.settle();
    const leader = await this.#testbed.leader();
    const plan = names.map((name) => ({ name, scene: this.#scene(leader) }));
    const label = (node: LocalNode): string => (node === leader ? `${node.id} (leader)` : node.id);
    announce(plan.map(({ name, scene }) => `${name} ${label(scene.victim)}`).join(" + "));
    await Promise.all(plan.map(({ name, scene }) => (FAULTS[name] as Fault).run(scene)));
  }

  #scene(leader: LocalNode): Scene {
    const [testbed, random] = [this.#testbed, this.#random.fork()];
    const members = random.shuffle(testbed.members);
    const victim = random.chance(LEADER_CHANCE) && members.includes(leader) ? leader : (members[0] as LocalNode);
    const { min, max } = random.chance(LONG_HOLD.chance) ? LONG_HOLD : HOLD_MS;
    const holdMs = random.int(min, max);
    const others = members.filter((node) => node !== victim);
    return { testbed, random, victim, others, hold: () => testbed.sleep(holdMs) };
  }
}
