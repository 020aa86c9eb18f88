/** Eventual namespaces: their modes, and editing their keys. */
import assert from "node:assert/strict";
import type { Scenarios } from "./visit.ts";

export const modeScenarios: Scenarios = {
  async "a namespace is made eventual, shown so, edited, and made strong again"(visit) {
    const namespace = "tenant:loose/<b>presence";
    await visit.signIn("modes");
    await visit.button("Make eventual").click();
    await visit.fill({ Namespace: namespace, "Seconds to trust tokens": "90" });
    await visit.field("A write is answered once flushed by").selectOption("all");
    await visit.button("Save mode").click();
    await visit.sees("eventual", visit.row(namespace));
    const route = `/modes/${encodeURIComponent(namespace)}`;
    assert.deepEqual(await visit.call("GET", route), {
      namespace,
      mode: "eventual",
      acks: "all",
      trustTokensMs: 90_000,
    });

    await visit.link(namespace).click();
    await visit.button("New key").click();
    await visit.fill({ Key: "ann", Value: '"online"' });
    await visit.button("Create key").click();
    await visit.sees("Stamp");
    await visit.sees("eventual", visit.page.locator("a.namespace").filter({ hasText: "presence" }));
    await visit.fill({ Value: '"away"' });
    await visit.button("Save").click();
    await visit.version(2).waitFor();
    assert.equal((await visit.get(namespace, "ann")).value, "away");

    await visit.fill({ Value: '"mine"' });
    await visit.put(namespace, "ann", "theirs");
    await visit.sees("Conflict.");
    await visit.button("Save").click();
    await visit.sees("Not saved: conflict.");
    assert.equal((await visit.get(namespace, "ann")).value, "theirs");
    await visit.button("Discard mine").click();
    await visit.button("Delete").click();
    await visit.button("Delete key").click();
    await visit.sees("This key does not exist.");

    await visit.show("cluster");
    await visit.page.locator('td[data-column="Pending"]').getByText("0 writes").nth(2).waitFor();
    await visit.show("modes");
    await visit.button(`Make strong: ${namespace}`).click();
    await visit.button("Make strong").click();
    await visit.sees("Every namespace is strong.");
  },
};
