/** Faults of the links between nodes. Clients still reach every node, so that one that is cut off gets asked. */
import { type Fault, minority, type Scene } from "./fault.ts";

const SLOW_BYTES_PER_SECOND = { min: 5_000, max: 100_000 };

function lasting(breakLinks: (scene: Scene) => void): Fault {
  return {
    async run(scene: Scene): Promise<void> {
      breakLinks(scene);
      await scene.hold();
      scene.testbed.heal(scene.random.chance(0.7) ? "deliver" : "lose");
    },
  };
}

/** Either end sees a cut at once, and a black hole only by its silence. */
function severance({ random }: Scene): { cut: boolean } | { blockToTarget: boolean; blockFromTarget: boolean } {
  return random.chance(0.4) ? { cut: true } : { blockToTarget: true, blockFromTarget: true };
}

export const NETWORK_FAULTS: Readonly<Record<string, Fault>> = {
  partition: lasting((scene) => {
    const [side, rule] = [minority(scene), severance(scene)];
    const rest = scene.testbed.nodes.filter((node) => !side.includes(node));
    for (const inside of side) for (const outside of rest) scene.testbed.shape(inside, outside, rule);
  }),
  "cut-link": lasting((scene) => {
    scene.testbed.shape(scene.victim, scene.random.pick(scene.others), severance(scene));
  }),
  deafen: lasting(({ testbed, victim, others }) => {
    for (const other of others) testbed.block(other, victim);
  }),
  mute: lasting(({ testbed, victim, others }) => {
    for (const other of others) testbed.block(victim, other);
  }),
  throttle: lasting(({ testbed, victim, others, random }) => {
    const bytesPerSecond = random.int(SLOW_BYTES_PER_SECOND.min, SLOW_BYTES_PER_SECOND.max);
    for (const other of others) testbed.shape(victim, other, { bytesPerSecond });
  }),
};
