/** The scenarios in which a tenant does one costly thing, while another goes on writing. */
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { megabytes } from "../markdown.ts";
import type { BenchOptions } from "../options.ts";
import { peakResidentBytes } from "../usage.ts";
import * as nuisance from "./nuisances.ts";
import type { Finding, Scenario } from "./scenario.ts";
import { underWrites } from "./under-writes.ts";

const MEMORY_LIMIT_BYTES = 300e6;

export async function accessTo(cluster: ConcordanceCluster, { size }: BenchOptions): Promise<nuisance.Access> {
  const leader = await cluster.leader();
  const { body } = await leader.request("POST", "/tokens", { tenant: nuisance.TENANT, access: "write" });
  return { port: leader.port, token: body.token, size };
}

export async function memoryFinding(cluster: ConcordanceCluster): Promise<Finding> {
  const bytes = Math.max(...cluster.members.map((member) => peakResidentBytes(member)));
  const claim = { text: `under ${megabytes(MEMORY_LIMIT_BYTES)}`, met: bytes < MEMORY_LIMIT_BYTES };
  return { what: "Largest peak memory of a node", measured: megabytes(bytes), claim };
}

function scenarioOf(name: string, summary: string, prepare: nuisance.Nuisance): Scenario {
  return {
    name,
    summary,
    async run(options) {
      await using cluster = await ConcordanceCluster.startMeasured(options.tuning);
      using cleanup = new DisposableStack();
      const disturb = await prepare(await accessTo(cluster, options), cleanup);
      return [...(await underWrites(cluster, disturb, { inFlight: 1 })), await memoryFinding(cluster)];
    },
  };
}

export const ONE_NUISANCE: Scenario[] = [
  scenarioOf("batch-to-watchers", "A batch of 500 keys goes to 1,000 watchers", nuisance.batchToWatchers),
  scenarioOf("value-to-watchers", "A value of 1 MB goes to 1,000 watchers", nuisance.valueToWatchers),
  scenarioOf("many-members", "Requests of 4 MB made of nothing but members or nesting", nuisance.manyMembers),
  scenarioOf("long-polls", "One write wakes 30,000 long polls", nuisance.longPolls),
  scenarioOf("expired-list", "A namespace is listed just after 200,000 of its keys have expired", nuisance.expiredList),
  scenarioOf("few-stalled", "40 subscribers stop reading while 40 MB are written", nuisance.stalledSubscribers(40)),
  scenarioOf(
    "many-stalled",
    "1,000 subscribers stop reading while 40 MB are written",
    nuisance.stalledSubscribers(1000),
  ),
  scenarioOf("lock-waiters", "2,000 contenders in one client each take a lock once", nuisance.lockWaiters),
];
