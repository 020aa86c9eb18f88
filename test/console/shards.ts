/** Shards and moves, on clusters of their own, since a cluster that has had a shard keeps its directory. */
import assert from "node:assert/strict";
import type { Browser } from "playwright-core";
import { LocalShards } from "../support/local-shards.ts";
import { type Scenarios, Visit } from "./visit.ts";

export const shardScenarios: Scenarios = {
  async "shards are shown, a move is followed and called off, and a shard is rebalanced and drained"(outer) {
    await using shards = await LocalShards.start({ home: 1, east: 1 });
    const browser = outer.page.context().browser() as Browser;
    await using visit = new Visit(await browser.newPage(), shards.home, shards.node("home"));
    for (const tenant of ["<b>one", "two"]) {
      await shards.move(tenant, "home");
      await visit.put(`tenant:${tenant}/a`, "k", "x".repeat(1000));
    }
    await visit.signIn("shards");
    await visit.sees("active", visit.row(shards.node("east").address));
    assert.deepEqual(await visit.column("Tenants"), ["2", "0"]);

    await visit.call("PUT", "/moves/hold", { id: "test", ttlMs: 60_000 });
    await visit.button("Move a tenant").click();
    await visit.fill({ Tenant: "<b>one" });
    await visit.field("To").selectOption("east");
    await visit.button("Move").click();
    await visit.sees("Moves are held off", visit.row("<b>one"));
    await visit.button("Call off the move of <b>one").click();
    await visit.sees("No tenant is moving.");
    await visit.call("PUT", "/moves/hold", { id: "test", ttlMs: 0 });

    const tenantsOn = (shard: string, tenants: number) =>
      visit.page.locator(`tr[data-key="${shard}"] td[data-column="Tenants"]`).getByText(`${tenants}`).waitFor();
    await visit.button("Rebalance").click();
    await visit.button("Begin moves").click();
    await tenantsOn("east", 1);
    await visit.button("Drain home").click();
    await visit.button("Drain").click();
    await tenantsOn("east", 2);
    await visit.sees("draining", visit.row(shards.node("home").address));

    const { seq } = await visit.put("tenant:two/a", "k", "then");
    await visit.put("tenant:two/a", "k", "now");
    await visit.show("keys", { tenant: "two", namespace: "tenant:two/a", at: `${seq}` });
    await visit.button("Roll back this namespace…").click();
    await visit.button("Roll back 1 key").click();
    await visit.sees("Rolled back 1 key.");
    assert.equal((await visit.get("tenant:two/a", "k")).value, "then");
    assert.deepEqual(visit.faults, []);
  },
};
