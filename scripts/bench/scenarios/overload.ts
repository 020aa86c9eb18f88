/** Shows that a cluster which is offered more than it can take refuses the excess, and does not grow without end. */
import { LIMITS } from "../../../src/limits.ts";
import { type Client, openMany } from "../clients/client.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset, STANDARD_KEYS } from "../dataset.ts";
import { Load } from "../load.ts";
import { count, failureList, megabytes, milliseconds, rate, seconds } from "../markdown.ts";
import { directoryBytes, residentBytes } from "../usage.ts";
import type { Finding, Scenario } from "./scenario.ts";

const WRITERS = 4 * LIMITS.pendingWrites;
const SOCKETS = 16;
const RETRY_AFTER_MS = 1000;
const SAMPLE_INTERVAL_MS = 250;
const PERIODS = 10;
const ALLOWED_GROWTH = 0.1;

/** Compaction makes both figures rise and fall, so it is their peaks that are compared. */
export function levelsOff(what: string, peaks: readonly number[]): Finding {
  const half = peaks.length / 2;
  const met = Math.max(...peaks.slice(half)) <= Math.max(...peaks.slice(0, half)) * (1 + ALLOWED_GROWTH);
  return {
    what: `${what} of the largest node, peak in each tenth`,
    measured: peaks.map(megabytes).join(", "),
    claim: { text: `second half at most ${ALLOWED_GROWTH * 100}% above the first`, met },
  };
}

async function watchPeriod(cluster: ConcordanceCluster, load: Load, durationMs: number) {
  const endsAt = performance.now() + durationMs;
  const earlier = load.operations;
  const peak = { memory: 0, disk: 0 };
  do {
    await Bun.sleep(Math.min(SAMPLE_INTERVAL_MS, durationMs));
    peak.memory = Math.max(peak.memory, ...cluster.members.map(residentBytes));
    peak.disk = Math.max(peak.disk, ...cluster.members.map((node) => directoryBytes(node.dataDir)));
  } while (performance.now() < endsAt);
  return { ...peak, accepted: load.operations - earlier };
}

export const overload: Scenario = {
  name: "overload",
  summary: `${count(WRITERS)} writers, far more than a leader admits at once, each waiting about a second when refused`,
  async run(options) {
    await using cluster = await ConcordanceCluster.startMeasured(options.tuning);
    const dataset = new Dataset(STANDARD_KEYS);
    using clients = await openMany(SOCKETS, () => cluster.connectToLeader());
    const term = await cluster.term();
    using load = Load.closed(WRITERS, (slot) => dataset.write(clients[slot % SOCKETS] as Client), RETRY_AFTER_MS);
    const periods: Awaited<ReturnType<typeof watchPeriod>>[] = [];
    while (periods.length < PERIODS) {
      const period = await watchPeriod(cluster, load, options.overloadMs / PERIODS);
      periods.push(period);
      options.progress(
        `overload ${periods.length}/${PERIODS}: memory ${megabytes(period.memory)}, disk ${megabytes(period.disk)}`,
      );
    }
    const { perSecond, p99Ms, failures } = await load.stop();
    const column = (name: "memory" | "disk" | "accepted"): number[] => periods.map((period) => period[name]);
    return [
      {
        what: `Writes accepted over ${seconds(options.overloadMs)}`,
        measured: `${rate(perSecond)}, p99 ${milliseconds(p99Ms)}`,
        claim: { text: "some in each tenth", met: Math.min(...column("accepted")) > 0 },
      },
      {
        what: "Writes refused",
        measured: failureList(failures),
        claim: { text: "some, all as `overloaded`", met: failures.size === 1 && failures.has("overloaded") },
      },
      levelsOff("Memory", column("memory")),
      levelsOff("Disk", column("disk")),
      { what: "Elections", measured: String((await cluster.term()) - term) },
    ];
  },
};
