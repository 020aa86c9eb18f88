/** The Queues page. */
import assert from "node:assert/strict";
import { routeOf, type Scenarios, type Visit } from "./visit.ts";

const namespace = "tenant:queues/jobs";

/** Sends messages, and makes them dead. */
export async function addDead(visit: Visit, path: string, messages: object[], error: string): Promise<void> {
  await visit.call("POST", `${path}/send`, { messages });
  const received = await visit.call("POST", `${path}/receive`, { count: messages.length });
  const receipts = received.messages.map(({ receipt }) => receipt);
  await visit.call("POST", `${path}/nack`, { receipts, dead: true, error });
}

export const queueScenarios: Scenarios = {
  async "a queue's dead messages show their error, are redriven singly or all, and are purged on confirming"(visit) {
    const path = routeOf("queues", { namespace, name: "emails" });
    await addDead(visit, path, Array(2).fill({ value: "first" }), "The mailbox is full");
    await addDead(visit, path, Array(1000).fill({ value: "later" }), "Timed out");
    await visit.signIn("queues", { tenant: "queues" });
    await visit.link("1,002").click();
    await visit.sees("The mailbox is full", visit.row("first"));
    await visit.button("Redrive message 2").click();
    await visit.link("Ready 1").waitFor();
    await visit.button("Redrive all").click();
    await visit.button("Redrive messages").click();
    await visit.sees("Redrove 1,001 dead messages");
    await visit.call("POST", `${path}/receive`, { count: 1 });
    await visit.link("Ready 1,001").press("Enter");
    await visit.row("later").first().waitFor();
    assert.equal(await visit.page.locator(".counts a[aria-current]:focus").count(), 1);
    await visit.button("Purge").click();
    await visit.sees("Purge 1,001 ready messages?");
    assert.equal((await visit.call("GET", path)).ready, 1001);
    await visit.button("Purge messages").click();
    await visit.sees("Purged 1,001 ready messages");
    const { ready, inFlight, dead } = await visit.call("GET", path);
    assert.deepEqual([ready, inFlight, dead], [0, 1, 0]);
  },

  async "a queue is sent a delayed message, given other settings, and deleted"(visit) {
    const queue = { namespace, name: "reports" };
    const path = routeOf("queues", queue);
    await visit.call("PUT", path, { visibilityMs: 90_500, source: { stream: "orders", after: 0 } });
    await visit.signIn("queues", { ...queue, state: "delayed" });
    await visit.button("Send message").click();
    await visit.fill({ Value: "1.50", Delay: "1h", Priority: "-3" });
    await visit.button("Send").click();
    await visit.row("1.50").waitFor();
    assert.equal((await visit.call("GET", `${path}/messages?state=delayed`)).items[0].priority, -3);
    await visit.button("Settings").click();
    await visit.fill({ "Most attempts": "2", "Source stream": "" });
    await visit.button("Save settings").click();
    await visit.sees("Saved the settings");
    const { visibilityMs, maxAttempts, source } = await visit.call("GET", path);
    assert.deepEqual([visibilityMs, maxAttempts, source], [90_500, 2, null]);
    await visit.button("Delete").click();
    await visit.sees("its settings and 1 message");
    await visit.button("Delete queue").click();
    await visit.sees("Deleted reports");
    assert.equal((await visit.node.request("GET", path)).status, 404);
  },
};
