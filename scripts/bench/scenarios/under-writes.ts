/** Runs a disturbance while ordinary writes go on, and finds whether it cost an election or a write, or held a node. */
import type { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset, STANDARD_KEYS } from "../dataset.ts";
import { longestHold } from "../holds.ts";
import { Load } from "../load.ts";
import { failureList, milliseconds, rate } from "../markdown.ts";
import type { Finding } from "./scenario.ts";

/** Longer than an election takes, so that one which the disturbance has set off is seen. */
const AFTERMATH_MS = 500;

const HOLD_LIMIT_MS = 50;

export function holdFinding(cluster: ConcordanceCluster, since: number): Finding {
  const { wallMs, ownMs } = longestHold(cluster.members, since);
  const figure = (heldMs: number): string => (heldMs < 10 ? "under 10 ms" : milliseconds(heldMs));
  return {
    what: "Longest hold of an event loop",
    measured: `${figure(ownMs)}; ${figure(wallMs)} with the waits for a processor`,
    claim: { text: `under ${HOLD_LIMIT_MS} ms`, met: ownMs < HOLD_LIMIT_MS },
  };
}

export async function underWrites(
  cluster: ConcordanceCluster,
  disturb: () => Promise<Finding[]>,
  { inFlight = 4, dataset = new Dataset(STANDARD_KEYS) } = {},
): Promise<Finding[]> {
  using client = await cluster.connectToLeader();
  const term = await cluster.term();
  using load = Load.closed(inFlight, () => dataset.write(client));
  const since = Date.now();
  const findings = await disturb();
  const writes = await load.stopAfter(AFTERMATH_MS);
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
