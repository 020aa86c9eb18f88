/** Shows that what the console asks for as it browses takes as long among a million keys as among ten. */
import { NAMESPACE } from "../clients/client.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset } from "../dataset.ts";
import { count, milliseconds } from "../markdown.ts";
import { sized } from "../options.ts";
import { bulkLoad } from "./bulk-load.ts";
import type { Finding, Scenario } from "./scenario.ts";

const FOLDERS = 10;
const SAMPLES = 500;
const SLOWER_AT_MOST = 1.5;

/** Its keys are spread over the same folders, however many there are. */
class Tree extends Dataset {
  override key(position: number): string {
    return `folder-${position % FOLDERS}/${super.key(position)}`;
  }
}

interface Look {
  what: string;
  path(lastKey: string): string;
  /** How many folders, keys or changes the answer must have. */
  items: number;
}

const IN_NAMESPACE = encodeURIComponent(NAMESPACE);
const LIST = `/kv/${IN_NAMESPACE}?delimiter=/&limit=100`;
const LOOKS: Look[] = [
  { what: "The top folders", path: () => LIST, items: FOLDERS },
  { what: "A search by prefix", path: (key) => `${LIST}&prefix=${key}`, items: 1 },
  { what: "A key's history", path: (key) => `/history/${IN_NAMESPACE}/${key}?limit=20`, items: 1 },
];

/** Fills the cluster, and gives a function that times one look on its leader. */
async function timerOf(cluster: ConcordanceCluster, keys: number): Promise<(look: Look) => Promise<number>> {
  using client = await cluster.connectToLeader();
  const tree = new Tree(keys);
  await bulkLoad(client, tree, { from: 0, to: keys });
  const leader = await cluster.leader();
  return async ({ what, path, items }) => {
    const startedAt = performance.now();
    const { body } = await leader.request("GET", path(tree.key(keys - 1)));
    const tookMs = performance.now() - startedAt;
    const found = [body.folders, body.items, body.changes].flatMap((list) => list ?? []).length;
    if (found !== items) throw new Error(`${what} gave ${found} items`);
    return tookMs;
  };
}

export const browsing: Scenario = {
  name: "browsing",
  summary:
    "The console's requests go by turns to a cluster with ten keys, and to one with a million in the same folders",
  async run(options) {
    const keys = sized(1_000_000, options);
    await using small = await ConcordanceCluster.startMeasured(options.tuning);
    await using large = await ConcordanceCluster.startMeasured(options.tuning);
    const timers = [await timerOf(small, FOLDERS), await timerOf(large, keys)];
    const findings: Finding[] = [];
    for (const look of LOOKS) {
      const times = timers.map((): number[] => []);
      for (let sample = 0; sample < SAMPLES; sample++) {
        for (const [at, timer] of timers.entries()) times[at]?.push(await timer(look));
      }
      const [fewMs = 0, manyMs = 0] = times.map((each) => each.sort((a, b) => a - b)[SAMPLES >> 1]);
      findings.push({
        what: `${look.what}, among ${FOLDERS} keys and ${count(keys)}`,
        measured: `p50 ${milliseconds(fewMs)} and ${milliseconds(manyMs)}: ${(manyMs / fewMs).toFixed(2)}×`,
        claim: { text: `at most ${SLOWER_AT_MOST}×`, met: manyMs <= SLOWER_AT_MOST * fewMs },
      });
    }
    return findings;
  },
};
