/** The cluster page and the feed, while leaders change and nodes stop. */
import assert from "node:assert/strict";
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
    await visit.row("current").waitFor();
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
    await leader.kill();
    await visit.sees("No leader");
  },
};
