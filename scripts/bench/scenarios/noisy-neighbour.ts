/** Shows how one tenant fares while another does every costly thing at once. */
import { join } from "node:path";
import { until } from "../../../test/support/local-cluster.ts";
import type { RpcClient } from "../clients/rpc-client.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset } from "../dataset.ts";
import { Load, type LoadResult } from "../load.ts";
import { count, milliseconds } from "../markdown.ts";
import type { BenchOptions } from "../options.ts";
import { TENANT } from "./nuisances.ts";
import { accessTo, memoryFinding } from "./one-nuisance.ts";
import { allAnswered, type Finding, type Scenario } from "./scenario.ts";
import { holdFinding } from "./under-writes.ts";

const INTERVAL_MS = 10;
const SLOWDOWN_LIMIT = 5;

async function measure(
  client: RpcClient,
  dataset: Dataset,
  durationMs: number,
): Promise<Record<"Reads" | "Writes", LoadResult>> {
  const reads = Load.paced(INTERVAL_MS, () => dataset.read(client, "linearizable"));
  // Half an interval later, so that a read and a write do not always come together.
  await Bun.sleep(INTERVAL_MS / 2);
  const writes = Load.paced(INTERVAL_MS, () => dataset.write(client));
  const [Reads, Writes] = await Promise.all([reads.stopAfter(durationMs), writes.stopAfter(durationMs)]);
  return { Reads, Writes };
}

async function run(options: BenchOptions, maxWritesPerSecond: number | null): Promise<Finding[]> {
  await using cluster = await ConcordanceCluster.startMeasured(options.tuning);
  using client = await cluster.connectToLeader();
  const dataset = new Dataset(1000);
  const durationMs = 2 * options.rounds * options.roundMs;
  await dataset.fill(client);
  await measure(client, dataset, options.roundMs);
  const quiet = await measure(client, dataset, durationMs);

  await client.call("tenant/put", { id: TENANT, maxWritesPerSecond });
  const access = Buffer.from(JSON.stringify(await accessTo(cluster, options)));
  // On a real network it would not take the nodes' processors, so here it gets them only when they are free.
  const command = ["chrt", "--idle", "0", process.execPath, join(import.meta.dir, "noisy-tenant.ts")];
  await using noisy = Bun.spawn(command, { stdin: access, stderr: "inherit" });
  const chunks: Uint8Array[] = [];
  const printed = (): string => Buffer.concat(chunks).toString();
  void noisy.stdout.pipeTo(new WritableStream({ write: (bytes) => void chunks.push(bytes) }));
  await until("the noisy tenant to connect", () => printed().includes("ready"), 120_000);
  const [term, since] = [await cluster.term(), Date.now()];
  const disturbed = await measure(client, dataset, durationMs);
  const elections = (await cluster.term()) - term;
  const rounds = (outcome: string): string => count(printed().split(`${outcome} `).length - 1);

  const compared = (["Reads", "Writes"] as const).flatMap((what) => {
    const [before, during] = [quiet[what].p99Ms, disturbed[what].p99Ms];
    const measured = `${milliseconds(during)}, against ${milliseconds(before)} when quiet: ${(during / before).toFixed(1)}×`;
    const claim = { text: `within ${SLOWDOWN_LIMIT}×`, met: during <= SLOWDOWN_LIMIT * before };
    return [allAnswered(what, disturbed[what]), { what: `${what}, p99`, measured, claim }];
  });
  return [
    {
      what: "The other tenant's rounds",
      measured: `${rounds("done")} done, ${rounds("refused")} cut short by a refusal`,
    },
    ...compared,
    holdFinding(cluster, since),
    { what: "Elections", measured: String(elections), claim: { text: "none", met: elections === 0 } },
    await memoryFinding(cluster),
  ];
}

const SUMMARY =
  "One tenant reads and writes 100 times a second, while another does all of the above and floods empty writes";

export const NOISY_NEIGHBOUR: Scenario[] = [
  {
    name: "noisy-neighbour",
    summary: `${SUMMARY}, with a quota of 2 writes a second`,
    run: (options) => run(options, 2),
  },
  { name: "unlimited-neighbour", summary: `${SUMMARY}, with no quota`, run: (options) => run(options, null) },
];
