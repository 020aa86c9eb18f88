/** Runs a disturbance while ordinary writes go on, and finds whether it cost an election or a write, or held a node. */
import type { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset, STANDARD_KEYS } from "../dataset.ts";
import { longestHold } from "../holds.ts";
import { Load, mergeFailures } from "../load.ts";
import { failureList, milliseconds, rate } from "../markdown.ts";
import type { Finding } from "./scenario.ts";

/** Longer than an election takes, so that one which the disturbance has set off is seen. */
const AFTERMATH_MS = 500;

const HOLD_LIMIT_MS = 50;
const UPKEEP = { writingMs: 1500, stillMs: 300, limitMs: 300_000 };

/** Whether every node has applied the whole log, and nothing is being added to it. */
export async function isIdle(cluster: ConcordanceCluster): Promise<boolean> {
  // Once history is full, even the last write is followed by a trim.
  await Bun.sleep(UPKEEP.stillMs);
  const { commitIndex } = await (await cluster.leader()).status();
  await Bun.sleep(UPKEEP.stillMs);
  const statuses = await Promise.all(cluster.members.map((node) => node.status()));
  return statuses.every((status) => status.appliedIndex === commitIndex);
}

export function holdFinding(cluster: ConcordanceCluster, since: number): Finding {
  const { wallMs, ownMs } = longestHold(cluster.members, since);
  const figure = (heldMs: number): string => (heldMs < 10 ? "under 10 ms" : milliseconds(heldMs));
  return {
    what: "Longest hold of an event loop",
    measured: `${figure(ownMs)}; ${figure(wallMs)} with the waits for a processor`,
    claim: { text: `under ${HOLD_LIMIT_MS} ms`, met: ownMs < HOLD_LIMIT_MS },
  };
}

/** `throughUpkeep` goes on until the cluster has also done what it put off, such as clearing a deleted stream's rows. */
export async function underWrites(
  cluster: ConcordanceCluster,
  disturb: () => Promise<Finding[]>,
  { inFlight = 4, dataset = new Dataset(STANDARD_KEYS), throughUpkeep = false } = {},
): Promise<Finding[]> {
  using client = await cluster.connectToLeader();
  const term = await cluster.term();
  using load = Load.closed(inFlight, () => dataset.write(client));
  const since = Date.now();
  const findings = await disturb();
  const writes = await load.stopAfter(AFTERMATH_MS);
  // Upkeep shows only as a log that grows by itself, so the writes pause for each look.
  while (throughUpkeep && !(await isIdle(cluster))) {
    if (Date.now() - since > UPKEEP.limitMs) throw new Error("The cluster's upkeep did not end");
    const later = await Load.closed(inFlight, () => dataset.write(client)).stopAfter(UPKEEP.writingMs);
    writes.failures = mergeFailures([writes, later]);
    writes.maxMs = Math.max(writes.maxMs, later.maxMs);
  }
  const elections = (await cluster.term()) - term;
  return [
    ...findings,
    {
      what: `Writes meanwhile, ${inFlight} in flight`,
      measured: `${rate(writes.perSecond)}, p99 ${milliseconds(writes.p99Ms)}, slowest ${milliseconds(writes.maxMs)}`,
    },
    {
      what: "Writes that failed",
      measured: failureList(writes.failures),
      claim: { text: "none", met: writes.operations > 0 && writes.failures.size === 0 },
    },
    holdFinding(cluster, since),
    { what: "Elections", measured: String(elections), claim: { text: "none", met: elections === 0 } },
  ];
}
