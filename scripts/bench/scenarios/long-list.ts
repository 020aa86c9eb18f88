/** Shows that the longest page allowed causes no election. */
import { LIMITS } from "../../../src/limits.ts";
import { NAMESPACE } from "../clients/client.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset } from "../dataset.ts";
import { Load } from "../load.ts";
import { count } from "../markdown.ts";
import { sized } from "../options.ts";
import { bulkLoad } from "./bulk-load.ts";
import { allAnswered, type Finding, type Scenario } from "./scenario.ts";
import { underWrites } from "./under-writes.ts";

export const longList: Scenario = {
  name: "long-list",
  summary: "The longest page allowed is read from the leader again and again",
  async run(options) {
    await using cluster = await ConcordanceCluster.startMeasured(options.tuning);
    const leader = await cluster.leader();
    using client = await cluster.connectToLeader();
    const dataset = new Dataset(sized(LIMITS.pageItemsMax, options));
    const limit = dataset.keys;
    await bulkLoad(client, dataset, { from: 0, to: limit });
    const readers: Record<string, () => Promise<{ items?: unknown[] }>> = {
      "JSON-RPC": () => client.call("kv/list", { namespace: NAMESPACE, limit }),
      REST: async () => (await leader.request("GET", `/kv/${encodeURIComponent(NAMESPACE)}?limit=${limit}`)).body,
    };
    const readLists = async (): Promise<Finding[]> => {
      const findings: Finding[] = [];
      for (const [protocol, read] of Object.entries(readers)) {
        const load = Load.closed(1, async () => {
          const { items = [] } = await read();
          if (items.length !== limit) throw new Error(`A page of ${count(items.length)} items`);
        });
        const result = await load.stopAfter(options.rounds * options.roundMs);
        findings.push(allAnswered(`Lists of ${count(limit)} items, ${protocol}`, result));
      }
      return findings;
    };
    return await underWrites(cluster, readLists, { dataset });
  },
};
