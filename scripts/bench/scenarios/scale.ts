/** Shows that the heavy jobs of operating a large cluster neither unseat its leader nor fill its memory. */
import { API_KEY, type LocalNode, until } from "../../../test/support/local-cluster.ts";
import { RpcClient } from "../clients/rpc-client.ts";
import type { ConcordanceCluster } from "../concordance-cluster.ts";
import type { Dataset } from "../dataset.ts";
import { Load } from "../load.ts";
import { count, MEGABYTE, megabytes, seconds } from "../markdown.ts";
import { peakResidentBytes } from "../usage.ts";
import { BATCH_KEYS, writeBatch } from "./bulk-load.ts";
import { type Finding, ofStep, type Scenario } from "./scenario.ts";
import { underWrites } from "./under-writes.ts";

const MEMORY_LIMIT_BYTES = 400 * MEGABYTE;
const RESTART_LIMIT_MS = 1500;
const STEP_LIMIT_MS = 600_000;
const STATUS_INTERVAL_MS = 250;

function memory(cluster: ConcordanceCluster): Finding {
  const peaks = cluster.members.map(peakResidentBytes);
  return {
    what: "each node's peak memory so far",
    measured: peaks.map(megabytes).join(", "),
    claim: { text: `under ${megabytes(MEMORY_LIMIT_BYTES)}`, met: Math.max(...peaks) < MEMORY_LIMIT_BYTES },
  };
}

/** A node snapshots when its log has grown by the size of its state, so batches of overwrites bring that on. */
async function snapshot(cluster: ConcordanceCluster, dataset: Dataset): Promise<Finding> {
  using client = await cluster.connectToLeader();
  const { commitIndex } = await (await cluster.leader()).status();
  const startedAt = performance.now();
  using overwrites = Load.closed(1, () => {
    const from = dataset.pick();
    return writeBatch(client, dataset, { from, to: Math.min(from + BATCH_KEYS, dataset.keys) });
  });
  const allHaveOne = async (): Promise<boolean> => {
    await Bun.sleep(STATUS_INTERVAL_MS);
    const statuses = await Promise.all(cluster.members.map((node) => node.status()));
    return statuses.every((status) => status.snapshotIndex > commitIndex);
  };
  await until("a new snapshot on every node", allHaveOne, STEP_LIMIT_MS);
  const { operations } = await overwrites.stop();
  const took = `${seconds(performance.now() - startedAt)} and ${count(operations)} batches`;
  return { what: "every node has made a new one", measured: `after ${took}` };
}

async function backup(cluster: ConcordanceCluster): Promise<Finding> {
  const leader = await cluster.leader();
  const startedAt = performance.now();
  const response = await fetch(`${leader.url}/api/v1/backup`, {
    headers: { authorization: `Bearer ${API_KEY}` },
    signal: AbortSignal.timeout(STEP_LIMIT_MS),
  });
  if (!response.ok || !response.body) throw new Error(`The backup was refused: ${await response.text()}`);
  let bytes = 0;
  for await (const chunk of response.body) bytes += chunk.length;
  return { what: "from the leader", measured: `${megabytes(bytes)} in ${seconds(performance.now() - startedAt)}` };
}

async function join(cluster: ConcordanceCluster): Promise<Finding> {
  const node = cluster.add();
  const startedAt = performance.now();
  await node.start();
  await node.ready(STEP_LIMIT_MS);
  return { what: "a fourth node is a ready voter", measured: `after ${seconds(performance.now() - startedAt)}` };
}

async function restart(cluster: ConcordanceCluster, dataset: Dataset, signal: NodeJS.Signals): Promise<Finding> {
  const leader = await cluster.leader();
  const follower = cluster.members.find((node) => node !== leader) as LocalNode;
  await follower.kill(signal);
  const startedAt = performance.now();
  await follower.start();
  const upMs = performance.now() - startedAt;
  const serves = async (): Promise<boolean> => {
    using client = await RpcClient.open(follower.port);
    await dataset.read(client, "linearizable");
    return true;
  };
  await until(`a read from ${follower.id}`, serves, STEP_LIMIT_MS);
  const tookMs = performance.now() - startedAt;
  await follower.ready(STEP_LIMIT_MS);
  return {
    what: `after ${signal}, a follower serves a linearizable read`,
    measured: `${seconds(tookMs)} from its start; it answers after ${seconds(upMs)}`,
    claim: { text: `within ${RESTART_LIMIT_MS / 1000} s`, met: tookMs <= RESTART_LIMIT_MS },
  };
}

export const scale: Scenario = {
  name: "scale",
  summary: "A snapshot, a backup, a new node and restarts, with a million keys and writes going on",
  async run(options, large) {
    const cluster = await large.growTo(large.fullKeys);
    const { dataset } = large;
    const steps: Record<string, () => Promise<Finding[]>> = {
      Snapshot: async () => [await snapshot(cluster, dataset)],
      Backup: async () => [await backup(cluster)],
      Join: async () => [await join(cluster)],
      Restart: async () => [await restart(cluster, dataset, "SIGTERM"), await restart(cluster, dataset, "SIGKILL")],
    };
    const findings: Finding[] = [{ what: "Keys", measured: count(dataset.keys) }];
    for (const [name, step] of Object.entries(steps)) {
      options.progress(`scale: ${name}`);
      findings.push(
        ...ofStep(name, [...(await underWrites(cluster, step, { inFlight: 64, dataset })), memory(cluster)]),
      );
    }
    return findings;
  },
};
