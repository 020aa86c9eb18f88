/** Shows that a run of the largest batches allowed causes no election. */
import { LIMITS } from "../../../src/limits.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Load } from "../load.ts";
import { count, megabytes } from "../markdown.ts";
import { peakResidentBytes } from "../usage.ts";
import { allAnswered, type Finding, type Scenario } from "./scenario.ts";
import { underWrites } from "./under-writes.ts";

const IN_FLIGHT = 2;
/** Room for the JSON-RPC envelope, and for an operation's fields beside its value. */
const ENVELOPE_BYTES = 100;
const OPERATION_BYTES = 80;
const MEMBER = '{"n":1.5},';

/** JSON text of at most `bytes`: the cheapest kind to parse, and a costly one. */
const VALUES: Record<string, (bytes: number) => string> = {
  strings: (bytes) => `"${"x".repeat(bytes - 2)}"`,
  "arrays of small objects": (bytes) => `[${MEMBER.repeat(Math.floor((bytes - 3) / MEMBER.length))}0]`,
};

function batchParams(operations: number, value: (bytes: number) => string): string {
  const text = value(Math.floor((LIMITS.requestBytes - ENVELOPE_BYTES) / operations) - OPERATION_BYTES);
  const set = (_: unknown, position: number): string =>
    `{"op":"set","namespace":"tenant:bench/batches","key":"${position}","value":${text}}`;
  return `{"operations":[${Array.from({ length: operations }, set).join(",")}]}`;
}

export const largestBatches: Scenario = {
  name: "largest-batches",
  summary: `Batches that fill the request limit, ${IN_FLIGHT} in flight, with the most values and with the largest`,
  async run(options) {
    await using cluster = await ConcordanceCluster.startMeasured(options.tuning);
    const leader = await cluster.leader();
    using client = await cluster.connectToLeader();
    return await underWrites(cluster, async () => {
      const findings: Finding[] = [];
      for (const operations of [LIMITS.batchOperations, LIMITS.requestBytes / LIMITS.valueBytes]) {
        for (const [shape, value] of Object.entries(VALUES)) {
          const params = batchParams(operations, value);
          const load = Load.closed(IN_FLIGHT, () => client.call("kv/batch", params));
          const what = `Batches of ${count(operations)} ${shape}, ${megabytes(params.length)}`;
          findings.push(allAnswered(what, await load.stopAfter(options.rounds * options.roundMs)));
        }
      }
      return [...findings, { what: "Leader's peak memory", measured: megabytes(peakResidentBytes(leader)) }];
    });
  },
};
