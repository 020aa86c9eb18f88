/** Shows that a slow disk holds up writes alone. */
import { SlowDisk } from "../../../test/support/slow-disk.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset, STANDARD_KEYS } from "../dataset.ts";
import { Load } from "../load.ts";
import { count, milliseconds } from "../markdown.ts";
import { sized } from "../options.ts";
import { bulkLoad } from "./bulk-load.ts";
import { allAnswered, type Finding, type Scenario } from "./scenario.ts";
import { underWrites } from "./under-writes.ts";

const DELAY_MS = 10;
const READ_INTERVAL_MS = 1;
const READ_P99_LIMIT_MS = 10;

export const slowFlushes: Scenario = {
  name: "slow-flushes",
  summary: `Every flush on every node takes ${DELAY_MS} ms longer, while the leader gets a local read each millisecond`,
  async run(options) {
    using disk = new SlowDisk(DELAY_MS);
    const { tuning } = options;
    await using cluster = await ConcordanceCluster.startMeasured({ ...tuning, env: { ...tuning.env, ...disk.env } });
    using reader = await cluster.connectToLeader();
    const dataset = new Dataset(sized(STANDARD_KEYS, options));
    await bulkLoad(reader, dataset, { from: 0, to: dataset.keys });
    const readLocally = async (): Promise<Finding[]> => {
      const earlierFlushes = disk.flushes;
      const load = Load.paced(READ_INTERVAL_MS, () => dataset.read(reader, "local"));
      const reads = await load.stopAfter(options.rounds * options.roundMs);
      const flushes = disk.flushes - earlierFlushes;
      return [
        { what: "Flushes slowed", measured: count(flushes), claim: { text: "some", met: flushes > 0 } },
        allAnswered("Local reads", reads),
        {
          what: "Local reads, p99",
          measured: milliseconds(reads.p99Ms),
          claim: { text: `under ${READ_P99_LIMIT_MS} ms`, met: reads.p99Ms < READ_P99_LIMIT_MS },
        },
      ];
    };
    return await underWrites(cluster, readLocally, { inFlight: 64, dataset });
  },
};
