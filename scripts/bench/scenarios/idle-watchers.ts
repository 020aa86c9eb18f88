/** Shows that many quiet watchers, arriving, waiting and leaving at once, cause no election. */
import { openMany } from "../clients/client.ts";
import { RpcClient } from "../clients/rpc-client.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { count, megabytes, seconds } from "../markdown.ts";
import { sized } from "../options.ts";
import { peakResidentBytes } from "../usage.ts";
import type { Scenario } from "./scenario.ts";
import { underWrites } from "./under-writes.ts";

/** A quiet topic gets `watch/progress` every 5 s, so this covers two waves of them. */
const IDLE_MS = 12_000;

export const idleWatchers: Scenario = {
  name: "idle-watchers",
  summary: "Watchers on the leader, each with its own socket and quiet namespace, connect, wait and all leave at once",
  async run(options) {
    await using cluster = await ConcordanceCluster.startMeasured(options.tuning);
    const leader = await cluster.leader();
    return await underWrites(cluster, async () => {
      const startedAt = performance.now();
      using watchers = await openMany(sized(10_000, options), async (position) => {
        const watcher = await RpcClient.open(leader.port);
        await watcher.call("watch/subscribe", { namespace: `tenant:bench/idle/${position}` });
        return watcher;
      });
      const connectingMs = performance.now() - startedAt;
      const informed = new Set<RpcClient>();
      for (const watcher of watchers) {
        watcher.onNotification = (method) => method === "watch/progress" && informed.add(watcher);
      }
      await Bun.sleep(IDLE_MS);
      return [
        { what: "Watchers", measured: `${count(watchers.length)}, subscribed in ${seconds(connectingMs)}` },
        {
          what: `Got \`watch/progress\` in ${IDLE_MS / 1000} s`,
          measured: count(informed.size),
          claim: { text: "all", met: informed.size === watchers.length },
        },
        { what: "Leader's peak memory", measured: megabytes(peakResidentBytes(leader)) },
      ];
    });
  },
};
