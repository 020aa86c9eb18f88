/** What a scenario is: a run with clusters of its own, whose findings are set against a claim. */
import type { LoadResult } from "../load.ts";
import { count, failureList, milliseconds, type Section, table, verdict } from "../markdown.ts";
import type { BenchOptions } from "../options.ts";
import type { Measurement } from "../rounds.ts";
import type { LargeCluster } from "./large-cluster.ts";

export interface Finding {
  what: string;
  measured: string;
  /** Left out for a figure that only gives context. */
  claim?: { text: string; met: boolean };
}

export interface Scenario {
  name: string;
  summary: string;
  run(options: BenchOptions, large: LargeCluster): Promise<Finding[]>;
}

export function allAnswered(what: string, { operations, p50Ms, maxMs, failures }: LoadResult): Finding {
  const answered = `${count(operations)} answered, p50 ${milliseconds(p50Ms)}, slowest ${milliseconds(maxMs)}`;
  return {
    what,
    measured: failures.size > 0 ? `${answered}; failed: ${failureList(failures)}` : answered,
    claim: { text: "all answered", met: operations > 0 && failures.size === 0 },
  };
}

export function answered(measurements: Pick<Measurement, "failures" | "elections">[]): Finding {
  const failures = new Map(measurements.flatMap((each) => [...each.failures]));
  const elections = Math.max(...measurements.map((each) => each.elections));
  const measured = `${failureList(failures)}; ${count(elections)}`;
  return { what: "Failures; elections", measured, claim: { text: "none", met: failures.size + elections === 0 } };
}

/** Names the step of a scenario that the findings come from. */
export function ofStep(step: string, findings: readonly Finding[]): Finding[] {
  return findings.map((each) => ({
    ...each,
    what: `${step}: ${each.what.replace(/^./, (first) => first.toLowerCase())}`,
  }));
}

export function present(scenario: Scenario, findings: readonly Finding[]): Section {
  const met = findings.every(({ claim }) => claim?.met ?? true);
  const rows = findings.map(({ what, measured, claim }) => [what, measured, claim?.text ?? "", verdict(claim?.met)]);
  const markdown = [
    `## ${scenario.name}: ${met ? "holds" : "does not hold"}`,
    `${scenario.summary}.`,
    table(["What", "Measured", "Claim", "Result"], rows),
  ].join("\n\n");
  return { markdown, met };
}
