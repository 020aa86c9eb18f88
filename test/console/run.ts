/**
 * Drives the web console in Chromium against a real three-node cluster.
 * Usage: npm run test:console -- [--only TEXT] [--thirds 1,2,3] [--screenshots DIRECTORY]
 */
import assert from "node:assert/strict";
import { parseArgs } from "node:util";
import { LocalCluster } from "../support/local-cluster.ts";
import { accessScenarios } from "./access.ts";
import { adminScenarios } from "./admin.ts";
import { browsingScenarios } from "./browsing.ts";
import { cachingScenarios } from "./caching.ts";
import { clusterScenarios } from "./cluster.ts";
import { collectionScenarios } from "./collections.ts";
import { keyScenarios } from "./keys.ts";
import { modeScenarios } from "./modes.ts";
import { pastScenarios } from "./past.ts";
import { queueScenarios } from "./queues.ts";
import { takeScreenshots } from "./screenshots.ts";
import { seriesScenarios } from "./series.ts";
import { shardScenarios } from "./shards.ts";
import { streamScenarios } from "./streams.ts";
import { AGENT_KEY, launchChromium, Visit } from "./visit.ts";

const { values } = parseArgs({
  options: { only: { type: "string" }, thirds: { type: "string", default: "1,2,3" }, screenshots: { type: "string" } },
});
const thirds = values.thirds.split(",").map(Number);
// The cluster's come last, since they stop nodes.
const scenarios = Object.entries({
  ...accessScenarios,
  ...cachingScenarios,
  ...keyScenarios,
  ...browsingScenarios,
  ...pastScenarios,
  ...adminScenarios,
  ...modeScenarios,
  ...streamScenarios,
  ...queueScenarios,
  ...seriesScenarios,
  ...collectionScenarios,
  ...shardScenarios,
  ...clusterScenarios,
}).filter(([name], at) => name.includes(values.only ?? "") && thirds.includes(1 + (at % 3)));
assert(scenarios.length > 0, `No scenario's name has "${values.only}" in it`);

await using browser = await launchChromium();
// A browser that starts on a busy machine can starve a node for longer than the default election timeout.
const timeouts = ["--election-timeout-min", "1s", "--election-timeout-max", "2s"];
await using cluster = await LocalCluster.start(3, { flags: ["--agent-key", AGENT_KEY, ...timeouts] });

if (values.screenshots) {
  await using visit = await Visit.start(browser, cluster);
  await takeScreenshots(visit, values.screenshots);
} else {
  let failed = 0;
  for (const [name, scenario] of scenarios) {
    await using visit = await Visit.start(browser, cluster);
    try {
      await scenario(visit);
      assert.deepEqual(visit.faults, []);
      console.log(`ok    ${name}`);
    } catch (error) {
      failed++;
      console.log(`FAIL  ${name}\n`, error, visit.faults, `\nThe page read:\n${await visit.page.innerText("body")}`);
    }
  }
  console.log(`${scenarios.length - failed} passed, ${failed} failed`);
  process.exitCode = failed > 0 ? 1 : 0;
}
