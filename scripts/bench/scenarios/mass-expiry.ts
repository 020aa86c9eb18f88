/** Shows that a great many keys expiring together cause no election. */
import { until } from "../../../test/support/local-cluster.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset } from "../dataset.ts";
import { count, milliseconds } from "../markdown.ts";
import { sized } from "../options.ts";
import { bulkLoad } from "./bulk-load.ts";
import type { Scenario } from "./scenario.ts";
import { underWrites } from "./under-writes.ts";

const NAMESPACE = "tenant:expiring/data";
const WINDOW_MS = 1000;
const LEAD_MS = 1000;
const EXPIRY_LIMIT_MS = 120_000;

export const massExpiry: Scenario = {
  name: "mass-expiry",
  summary: "Keys whose deadlines all fall in one second expire, with a watcher counting them",
  async run(options) {
    await using cluster = await ConcordanceCluster.startMeasured(options.tuning);
    using client = await cluster.connectToLeader();
    const dataset = new Dataset(sized(100_000, options));
    const range = { from: 0, to: dataset.keys, namespace: NAMESPACE };
    // A first pass without deadlines tells how far ahead they must lie for the second to end before them.
    const startedAt = Date.now();
    await bulkLoad(client, dataset, range);
    const firstDeadline = Date.now() + 3 * (Date.now() - startedAt) + 2 * LEAD_MS;
    await bulkLoad(client, dataset, { ...range, expiresAt: (position) => firstDeadline + (position % WINDOW_MS) });
    const lastDeadline = firstDeadline + Math.min(WINDOW_MS, dataset.keys) - 1;

    let expired = 0;
    let lastExpiredAt = 0;
    client.onNotification = (_method, change) => {
      if (change?.op !== "expire") return;
      expired++;
      lastExpiredAt = Date.now();
    };
    await client.call("watch/subscribe", { namespace: NAMESPACE });
    await Bun.sleep(Math.max(0, firstDeadline - LEAD_MS - Date.now()));
    return await underWrites(cluster, async () => {
      // Running out of time is a finding like any other: the count below falls short.
      await until("every key to expire", () => expired >= dataset.keys, EXPIRY_LIMIT_MS).catch(() => {});
      return [
        {
          what: "Keys that expired",
          measured: `${count(expired)} of ${count(dataset.keys)}`,
          claim: { text: "all", met: expired === dataset.keys },
        },
        { what: "Last expiry, after the last deadline", measured: milliseconds(lastExpiredAt - lastDeadline) },
      ];
    });
  },
};
