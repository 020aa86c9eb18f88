/** Faults of processes, of their files, and of the cluster's membership. */
import type { LocalNode } from "../support/local-cluster.ts";
import { type Fault, minority, type Scene } from "./fault.ts";
import type { Testbed } from "./testbed.ts";

const database = (name: string): string[] => [name, `${name}-wal`, `${name}-shm`];

async function crash({ testbed, hold }: Scene, nodes: LocalNode[]): Promise<void> {
  await testbed.kill(nodes);
  await hold();
  await testbed.start(nodes);
}

async function pause(scene: Scene): Promise<void> {
  const nodes = minority(scene);
  for (const node of nodes) node.process?.kill("SIGSTOP");
  await scene.hold();
  for (const node of nodes) node.process?.kill("SIGCONT");
}

async function restart({ testbed, victim, hold }: Scene): Promise<void> {
  await testbed.terminate(victim);
  await hold();
  await testbed.start([victim]);
}

function losing(paths: string[]): Fault {
  return {
    needsWholeCluster: true,
    async run({ testbed, victim, random }: Scene): Promise<void> {
      await testbed.kill([victim]);
      testbed.erase(victim, paths);
      await testbed.start([victim]);
      if (random.chance(0.4)) {
        // Once more, somewhere in the middle of its repair.
        await testbed.sleep(random.int(0, 400));
        await testbed.kill([victim]);
        await testbed.start([victim]);
      }
      await testbed.settle();
    },
  };
}

/** A transfer may be refused or time out; what matters is what it does to the writes in flight. */
async function transfer({ testbed, victim, others, random }: Scene): Promise<void> {
  for (const { id } of [...others, victim].slice(0, random.int(1, 3))) {
    await testbed.request(await testbed.leader(), "POST", "/cluster/transfer", { nodeId: id });
    await testbed.sleep(random.int(0, 300));
  }
}

/** Removes a member, leaves it running for a while as an outsider, and then wipes it. */
async function retire({ testbed, victim, hold }: Scene): Promise<void> {
  testbed.members = testbed.members.filter((node) => node !== victim);
  await testbed.until(`${victim.id} to be removed`, () => remove(testbed, victim));
  await hold();
  await testbed.settle();
  await testbed.kill([victim]);
  testbed.erase(victim, ["."]);
}

async function remove(testbed: Testbed, node: LocalNode): Promise<boolean> {
  const reply = await testbed.request(await testbed.leader(), "POST", "/cluster/remove", { nodeId: node.id });
  // An earlier try whose answer was lost may have removed it.
  if (reply.status !== 200 && reply.status !== 404) throw new Error(reply.text);
  return true;
}

async function enlist(testbed: Testbed, node: LocalNode): Promise<void> {
  testbed.members = [...testbed.members, node];
  await testbed.start([node]);
  await testbed.settle();
}

async function growAndShrink(scene: Scene): Promise<void> {
  const { testbed } = scene;
  for (const spare of testbed.nodes) if (!testbed.members.includes(spare)) await enlist(testbed, spare);
  await retire(scene);
}

async function shrinkAndGrow(scene: Scene): Promise<void> {
  await retire(scene);
  await enlist(scene.testbed, scene.victim);
}

export const NODE_FAULTS: Readonly<Record<string, Fault>> = {
  kill: { run: (scene) => crash(scene, minority(scene)) },
  "kill-all": { run: (scene) => crash(scene, scene.testbed.members) },
  pause: { run: pause },
  restart: { run: restart },
  "lose-state": losing(database("state.db")),
  "lose-log": losing(database("raft.db")),
  "lose-snapshots": losing(["snapshots"]),
  wipe: losing(["."]),
  transfer: { run: transfer },
  replace: { needsWholeCluster: true, run: growAndShrink },
  rejoin: { needsWholeCluster: true, run: shrinkAndGrow },
};
