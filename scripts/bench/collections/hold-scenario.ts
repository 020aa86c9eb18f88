/** Makes a scenario of heavy jobs, each of which must neither hold an event loop nor cause an election. */
import { until } from "../../../test/support/local-cluster.ts";
import { measuringHolds } from "../holds.ts";
import { seconds } from "../markdown.ts";
import type { BenchOptions } from "../options.ts";
import { type Finding, ofStep, type Scenario } from "../scenarios/scenario.ts";
import { underWrites } from "../scenarios/under-writes.ts";
import { ConcordanceBroker } from "./concordance-broker.ts";

const JOB_LIMIT_MS = 120_000;
const LOOK_INTERVAL_MS = 100;

/** Holds count only while a job runs, and through the upkeep that follows. It gives its proof of having been done. */
export type Measure = (title: string, job: () => Promise<Finding>) => Promise<void>;

export function holdScenario(
  name: string,
  summary: string,
  script: (broker: ConcordanceBroker, measure: Measure, options: BenchOptions) => Promise<void>,
): Scenario {
  return {
    name,
    summary,
    async run(options) {
      await using broker = await ConcordanceBroker.start(measuringHolds(options.tuning));
      const findings: Finding[] = [];
      const measure: Measure = async (title, job) => {
        options.progress(`${name}: ${title}`);
        const startedAt = performance.now();
        const found = await underWrites(broker.cluster, async () => [await job()], { throughUpkeep: true });
        findings.push(
          ...ofStep(title, [...found, { what: "At rest after", measured: seconds(performance.now() - startedAt) }]),
        );
      };
      await script(broker, measure, options);
      return findings;
    },
  };
}

/** Waits for a count to reach `expected`, and gives the last that it saw. */
export async function settled(look: () => Promise<number>, expected: number): Promise<number> {
  const isThere = async (): Promise<boolean> => {
    await Bun.sleep(LOOK_INTERVAL_MS);
    return (await look()) === expected;
  };
  await until("a count to settle", isThere, JOB_LIMIT_MS).catch(() => {});
  return await look();
}
