/** Shows what the migration from format 1 takes. It runs release 1.0.0 from the repository's history. */
import { statSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster, type LocalNode, until } from "../../../test/support/local-cluster.ts";
import { unpackRelease } from "../../../test/support/release.ts";
import { RpcClient } from "../clients/rpc-client.ts";
import { Dataset } from "../dataset.ts";
import { Load } from "../load.ts";
import { count, megabytes, seconds } from "../markdown.ts";
import { sized } from "../options.ts";
import { peakResidentBytes } from "../usage.ts";
import { bulkLoad } from "./bulk-load.ts";
import { allAnswered, type Scenario } from "./scenario.ts";

const LIMIT_MS = 600_000;

export const upgrade: Scenario = {
  name: "upgrade",
  summary: "A node of release 1.0.0 with a million keys is started with this release",
  async run(options) {
    await using cluster = new LocalCluster(1);
    const node = cluster.nodes[0] as LocalNode;
    const dataset = new Dataset(sized(1_000_000, options));
    const stateBytes = (): number => statSync(join(node.dataDir, "state.db")).size;
    node.options = { command: unpackRelease(cluster.directory) };
    await node.start();
    {
      using client = await RpcClient.open(node.port);
      await bulkLoad(client, dataset, { from: 0, to: dataset.keys });
    }
    await node.kill("SIGTERM");
    const [oldBytes, startedAt] = [stateBytes(), performance.now()];
    node.options = {};
    node.spawn();
    await until("the migration", () => node.output.includes("format 1: 100%") || !node.running, LIMIT_MS);
    const migratingBytes = peakResidentBytes(node);
    await node.ready(LIMIT_MS);
    const [tookMs, newBytes] = [performance.now() - startedAt, stateBytes()];
    const reports = node.output.split("Migrating").length - 1;
    using client = await RpcClient.open(node.port);
    const serving = Load.closed(64, (slot) =>
      slot % 2 ? dataset.write(client) : dataset.read(client, "linearizable"),
    );
    const served = await serving.stopAfter(options.rounds * options.roundMs);
    const servingBytes = peakResidentBytes(node);
    return [
      {
        what: `${count(dataset.keys)} keys`,
        measured: `ready after ${seconds(tookMs)}, with ${reports} reports of progress`,
      },
      { what: "state.db", measured: `${megabytes(oldBytes)} before, ${megabytes(newBytes)} after` },
      {
        what: "Peak memory",
        measured: `${megabytes(migratingBytes)} while migrating, ${megabytes(servingBytes)} once it has served`,
        claim: { text: "less than serving takes", met: migratingBytes < servingBytes },
      },
      allAnswered("Reads and writes afterwards", served),
    ];
  },
};
