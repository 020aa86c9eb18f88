/** The cluster page and the feed, while leaders change and nodes stop. */
import assert from "node:assert/strict";
import { until } from "../support/local-cluster.ts";
import type { Scenarios } from "./visit.ts";

export const clusterScenarios: Scenarios = {
  async "the cluster page verifies replicas and moves the leadership"(visit) {
    await visit.signIn("cluster");
    await visit.button("Verify replicas").click();
    await visit.sees("Every member holds the same data");
    await visit.button(`Make leader: ${visit.node.id}`).click();
    await visit.row(visit.node.address).locator(".badge", { hasText: "leader" }).waitFor();
    const { role, term } = await visit.node.status();
    assert.equal(role, "leader");
    await visit.sees(`in term ${term}`);
    const terms = await visit.page.locator('td[data-column="Term"]').allInnerTexts();
    assert(terms.length >= 2 && terms[0] === String(term), `Terms shown: ${terms}`);
  },

  async "the cluster page plots each member's past, from before it was opened"(visit) {
    const [, other] = await visit.cluster.followers();
    await until("readings of another member's work", async () => {
      await other.request("PUT", "/kv/tenant%3Aplots%2Fload/k?forward=true", { value: 1 });
      const { readings } = await visit.call("GET", "/cluster/activity");
      const latest = readings.filter(({ nodeId }) => nodeId === other.id).slice(-2);
      return latest.filter(({ latencyMs }) => latencyMs > 0).length === 2;
    });
    await visit.signIn("cluster");
    for (const name of ["Requests per second", "Latency, 99th percentile", "Flush time, 99th percentile"]) {
      const plot = visit.page.getByRole("region", { name, exact: true });
      const line = plot.getByRole("img").locator(`.line-${visit.cluster.nodes.indexOf(other)} > :not(.dots)`);
      const heights = Array.from(
        (await line.getAttribute("d")).matchAll(/L[\d.]+ ([\d.]+)/g),
        ([, y]) => 100 - Number(y),
      );
      assert(heights.some((height) => height > 0) && heights.every((height) => height <= 100), `${name}: ${heights}`);
      assert.equal(await plot.getByRole("listitem").count(), 3);
    }
  },

  async "the feed says when its node is down, and then catches up"(visit) {
    await visit.signIn("changes", { scope: "tenant:outage/events" });
    await visit.put("tenant:outage/events", "before", 1);
    await visit.row("before").waitFor();
    await visit.node.kill();
    await visit.sees("Not live");
    const leader = await visit.cluster.leader();
    assert.equal((await leader.request("PUT", "/kv/tenant%3Aoutage%2Fevents/during", { value: 2 })).status, 200);
    await visit.node.start();
    await visit.row("during").waitFor();
    assert.deepEqual(await visit.page.locator('td[data-column="Key"]').allInnerTexts(), ["during", "before"]);
    await visit.cluster.ready();
  },

  async "a key opened while its node is down appears when the node is back"(visit) {
    await visit.put("tenant:outage/settings", "theme", "dark");
    await visit.signIn("keys", { namespace: "tenant:outage/settings" });
    await visit.link(/^theme/).waitFor();
    await visit.node.kill();
    await visit.link(/^theme/).click();
    await visit.sees("did not answer", visit.page.locator(".detail"));
    await visit.node.start();
    await visit.sees("current");
    await visit.page.locator(".detail .notice").waitFor({ state: "detached" });
    assert.equal(await visit.field("Value").inputValue(), '"dark"');
    await visit.cluster.ready();
  },

  async "a stopped member shows as lagging and dead, and a lost quorum as no leader"(visit) {
    await visit.signIn("cluster");
    await visit.sees("3 of 3");
    const leader = await visit.cluster.leader();
    const other = visit.cluster.nodes.find((node) => node !== leader && node !== visit.node);
    assert(other);
    await other.kill();
    await visit.put("tenant:lag/settings", "key", 1);
    await visit.sees(/^[1-9]\d* entr/, visit.row(other.address));
    await visit.sees("dead", visit.row(other.address));
    await visit.sees("2 of 3");
    await visit.sees(new RegExp(`^${other.id} [1-9]`), visit.page.getByRole("region", { name: "Lag in log entries" }));
    await leader.kill();
    await visit.sees("No leader");
  },
};
