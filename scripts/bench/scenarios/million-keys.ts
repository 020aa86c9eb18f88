/** Shows that speed hardly depends on how many keys there are. */
import { NAMESPACE } from "../clients/client.ts";
import { Load, mergeFailures } from "../load.ts";
import { count, failureList, milliseconds, rate } from "../markdown.ts";
import type { BenchOptions } from "../options.ts";
import { type Measurement, measure } from "../rounds.ts";
import type { LargeCluster } from "./large-cluster.ts";
import type { Finding, Scenario } from "./scenario.ts";

const IN_FLIGHT = 64;
const PAGE_ITEMS = 100;
const KEPT_SHARE = 0.7;

async function measureAt(keys: number, large: LargeCluster, options: BenchOptions) {
  const cluster = await large.growTo(keys);
  const { dataset } = large;
  using client = await cluster.connectToLeader();
  const limit = Math.min(PAGE_ITEMS, keys);
  const readPage = async (): Promise<void> => {
    const start = dataset.key(Math.min(dataset.pick(), keys - limit));
    const { items } = await client.call<{ items: { key: string }[] }>("kv/list", {
      namespace: NAMESPACE,
      start,
      limit,
    });
    if (items.length !== limit || items[0]?.key !== start) throw new Error(`Wrong page at ${start}`);
  };
  return {
    writes: await measure(cluster, options, () => Load.closed(IN_FLIGHT, () => dataset.write(client))),
    gets: await measure(cluster, options, () => Load.closed(IN_FLIGHT, () => dataset.read(client, "linearizable"))),
    pages: await measure(cluster, options, () => Load.closed(1, readPage)),
  };
}

export const millionKeys: Scenario = {
  name: "million-keys",
  summary: "Writes, gets and pages at random among a million keys, against the same among a tenth as many",
  async run(options, large) {
    const fewerKeys = Math.ceil(large.fullKeys / 10);
    const fewer = await measureAt(fewerKeys, large, options);
    const more = await measureAt(large.fullKeys, large, options);
    const show = ({ perSecond, p99Ms }: Measurement): string => `${rate(perSecond)}, p99 ${milliseconds(p99Ms)}`;
    const pair = (title: string, work: keyof typeof more): Finding[] => {
      const share = more[work].perSecond / fewer[work].perSecond;
      return [
        { what: `${title}, ${count(fewerKeys)} keys`, measured: show(fewer[work]) },
        {
          what: `${title}, ${count(large.fullKeys)} keys`,
          measured: `${show(more[work])}: ${Math.floor(share * 100)}%`,
          claim: { text: `keeps ${KEPT_SHARE * 100}% of the rate`, met: share >= KEPT_SHARE },
        },
      ];
    };
    const failures = mergeFailures([...Object.values(fewer), ...Object.values(more)]);
    return [
      ...pair(`Writes, ${IN_FLIGHT} in flight`, "writes"),
      ...pair(`Gets, ${IN_FLIGHT} in flight`, "gets"),
      ...pair(`Pages of ${PAGE_ITEMS}, 1 in flight`, "pages"),
      {
        what: "Requests that failed",
        measured: failureList(failures),
        claim: { text: "none", met: failures.size === 0 },
      },
    ];
  },
};
