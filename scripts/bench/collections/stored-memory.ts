/** Shows that a node's memory does not grow with the records, messages and points that it stores. */
import { until } from "../../../test/support/local-cluster.ts";
import { count, megabytes, times } from "../markdown.ts";
import { type BenchOptions, sized } from "../options.ts";
import { median } from "../rounds.ts";
import { type Finding, ofStep, type Scenario } from "../scenarios/scenario.ts";
import { isIdle } from "../scenarios/under-writes.ts";
import { directoryBytes, peakResidentBytes, residentBytes } from "../usage.ts";
import { exactly } from "./checks.ts";
import { ConcordanceBroker } from "./concordance-broker.ts";
import { fillQueue, fillStream } from "./filling.ts";
import { Fleet } from "./fleet.ts";

/** One load. It is large enough to fill a node's caches, which would otherwise look like growth. */
const LOAD = { records: 400_000, messages: 150_000, points: 600_000 };
const LOADS = 4;
const GROWTH_AT_MOST = 1.2;
const SAMPLES = { count: 9, intervalMs: 250 };
const NAME = "stored";

const fleet = new Fleet(100);

/** Adds the `number`th load, and gives the largest node's resident memory once the cluster is at rest. */
async function addLoad(broker: ConcordanceBroker, number: number, options: BenchOptions) {
  const [records, messages] = [sized(LOAD.records, options), sized(LOAD.messages, options)];
  const points = sized(LOAD.points, options);
  await fillStream(broker, NAME, records);
  await fillQueue(broker, NAME, messages);
  await fleet.fill(broker, NAME, number * points, (number - 1) * points);
  await until("the cluster to come to rest", () => isIdle(broker.cluster));
  const { members } = broker.cluster;
  const samples: number[] = [];
  while (samples.length < SAMPLES.count) {
    await Bun.sleep(SAMPLES.intervalMs);
    samples.push(Math.max(...members.map(residentBytes)));
  }
  const [resident, peak] = [median(samples), Math.max(...members.map(peakResidentBytes))];
  const disk = Math.max(...members.map((node) => directoryBytes(node.dataDir)));
  const findings: Finding[] = [
    {
      what: "Largest node",
      measured: `${megabytes(resident)} resident, ${megabytes(peak)} at its peak, ${megabytes(disk)} on disk`,
    },
    exactly("Records", await broker.recordsIn(NAME), number * records),
    exactly("Messages", await broker.messagesIn(NAME), number * messages),
    exactly("Points", await broker.pointsIn(NAME), number * points),
  ];
  return { resident, findings: ofStep(`After load ${number}`, findings) };
}

export const storedMemory: Scenario = {
  name: "stored-memory",
  summary: `Resident memory after a load of records, messages and points, and after ${count(LOADS)} such loads`,
  async run(options) {
    await using broker = await ConcordanceBroker.start(options.tuning);
    const loads = await Array.fromAsync({ length: LOADS }, (_, at) => addLoad(broker, at + 1, options));
    const growth = (loads.at(-1)?.resident ?? Number.NaN) / (loads[0]?.resident ?? Number.NaN);
    return [
      {
        what: `Resident memory with ${LOADS} times as much stored`,
        measured: times(growth),
        claim: { text: `at most ${GROWTH_AT_MOST}×`, met: growth <= GROWTH_AT_MOST },
      },
      ...loads.flatMap(({ findings }) => findings),
    ];
  },
};
