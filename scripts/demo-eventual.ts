/** `npm run demo:eventual`: stops two of three nodes, keeps writing, starts them again, and shows that all agree. */
import { LocalCluster, type LocalNode, MAIN, until } from "../test/support/local-cluster.ts";

const NAMESPACE = "tenant:acme/presence";

/** Runs the command line against one node, and shows both. */
async function run(node: LocalNode, command: string): Promise<void> {
  console.log(`${node.id}$ concordance ${command}`);
  const argv = [process.execPath, MAIN, "--url", node.url, "--api-key", "dev", ...command.split(" ")];
  await Bun.spawn(argv, { stdio: ["ignore", "inherit", "inherit"] }).exited;
}

async function isSettled(node: LocalNode): Promise<boolean> {
  const { members } = await node.status();
  return members.every(({ pendingWrites }: { pendingWrites?: number }) => pendingWrites === 0);
}

await using cluster = await LocalCluster.start(3);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => void cluster.stop().then(() => process.exit(130)));
const [n1, n2, n3] = cluster.nodes as [LocalNode, LocalNode, LocalNode];

console.log("# Three nodes are running, in a temporary directory.");
await run(n1, `mode set ${NAMESPACE} eventual --acks one`);
await run(n1, `set ${NAMESPACE} desk-1 online --acks all`);

console.log("\n# n1 and n2 are killed. n3 has no leader and no quorum, and goes on.");
await Promise.all([n1.kill(), n2.kill()]);
await run(n3, `set ${NAMESPACE} desk-1 away`);
await run(n3, `set ${NAMESPACE} desk-2 online`);
await run(n3, `ls ${NAMESPACE}`);

console.log("\n# They start again.");
await Promise.all([n1.start(), n2.start()]);
await cluster.ready();
for (const node of cluster.nodes) await until("the pending writes to be ordered", () => isSettled(node));
for (const node of cluster.nodes) await run(node, `ls ${NAMESPACE}`);
await run(n1, "verify");
