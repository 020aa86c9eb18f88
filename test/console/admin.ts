/** Quotas, tokens, kinds, leases and sources. */
import assert from "node:assert/strict";
import { RpcSocket } from "../support/rpc-socket.ts";
import { keyPath, type Scenarios } from "./visit.ts";

export const adminScenarios: Scenarios = {
  async "a quota is shown with its use, and editing one keeps the others"(visit) {
    await visit.call("PUT", "/tenants/quota", { maxBytes: 4096 });
    await visit.put("tenant:quota/settings", "one", 1);
    await visit.signIn("tenants");
    await visit.button("Edit quotas of quota").click();
    await visit.fill({ "Most keys": "5" });
    await visit.button("Save quotas").click();
    await visit.sees("1 of 5", visit.row("4 KiB"));
    const { maxKeys, maxBytes, maxWritesPerSecond } = await visit.call("GET", "/tenants/quota");
    assert.deepEqual([maxKeys, maxBytes, maxWritesPerSecond], [5, 4096, null]);
  },

  async "every quota is shown with its use, can be lifted, and can find its tenant"(visit) {
    const quotas = { maxKeys: 2, maxWritesPerSecond: 500, maxLeases: 4, maxSubscriptions: 6, maxConnections: 7 };
    await visit.call("PUT", "/tenants/full", quotas);
    await visit.call("PUT", "/tenants/roomy", { maxKeys: 100 });
    await visit.setAll("tenant:full/settings", { one: 1, two: 2 });
    await visit.call("POST", "/leases", { tenant: "full", ttlMs: 60_000 });
    const { token } = await visit.call("POST", "/tokens", { tenant: "full", access: "read" });
    using socket = await RpcSocket.open(visit.node.url, token);
    await socket.call("watch/subscribe", { namespace: "tenant:full/settings" });
    await visit.signIn("tenants");
    for (const use of ["2 of 2", "of 500", "1 of 4", "1 of 6", "1 of 7"]) await visit.sees(use, visit.row("full"));
    await visit.link("Only near a quota").click();
    await visit.row("roomy").waitFor({ state: "detached" });
    await visit.button("Edit quotas of full").click();
    await visit.call("PUT", "/tenants/full", { ...quotas, maxKeys: 1 });
    await visit.fill({ "Most leases": "", "Most connections": "9" });
    await visit.button("Save quotas").click();
    await visit.sees("1 of 9");
    const { usage: _, ...saved } = await visit.call("GET", "/tenants/full");
    const changed = { maxKeys: 1, maxBytes: null, maxLeases: null, maxConnections: 9 };
    assert.deepEqual(saved, { id: "full", shard: "home", ...quotas, ...changed });
  },

  async "leases and locks are listed with holder, waiters and time left, by the node's clock"(visit) {
    const namespace = "tenant:lines/locks";
    const leases: string[] = [];
    for (const value of ["worker-1", "worker-2", "worker-3"]) {
      const { id: lease } = await visit.call("POST", "/leases", { tenant: "lines", ttlMs: 3_600_000 });
      await visit.call("POST", "/lock", { namespace, key: "nightly", lease, value });
      leases.push(lease);
    }
    await visit.page.clock.setSystemTime(Date.now() + 86_400_000);
    await visit.signIn("leases", { tenant: "lines" });
    await visit.sees(/^59 min \d+ s$/, visit.row(leases[2]));
    await visit.link("nightly").first().waitFor();
    await visit.show("locks", { tenant: "lines" });
    await visit.sees(/^59 min/, visit.row("worker-1"));
    assert.equal(await visit.row("worker-1").locator('[data-column="Waiting"]').innerText(), "2");
    await visit.link("nightly").click();
    await visit.sees("waiter 2", visit.row("worker-3"));
    await visit.button(`Revoke lease ${leases[0]}`).click();
    await visit.button("Revoke lease").click();
    await visit.sees("holder", visit.row("worker-2"));
  },

  async "editing a kind keeps its formats enforced, and it shows on the keys that its pattern matches"(visit) {
    const kind = { namespace: "tenant:mail/**/to-*", schema: { format: "email" }, assertFormats: true };
    await visit.call("PUT", "/kinds/mail", kind);
    await visit.put("tenant:mail/a/b/to-all", "k", "ann@example.com");
    await visit.signIn("keys", { namespace: "tenant:mail/a/b/to-all", key: "k" });
    await visit.page.locator(".facts").getByRole("link", { name: "mail" }).click();
    await visit.button("Edit mail").click();
    await visit.fill({ "Key prefix": "k" });
    await visit.button("Save kind").click();
    await visit.sees("Saved version 2");
    assert.equal((await visit.call("GET", "/kinds/mail")).assertFormats, true);
  },

  async "a token is shown once, works, and is revoked"(visit) {
    await visit.signIn("tokens");
    await visit.button("New token").click();
    await visit.fill({ Tenant: "acme", Label: "build server" });
    await visit.button("Create token").click();
    const token = await visit.field("Token").inputValue();
    const whoami = () => visit.node.request("GET", "/whoami", undefined, { authorization: `Bearer ${token}` });
    assert.equal((await whoami()).body.tenant, "acme");
    await visit.button("Close").click();
    await visit.field("Token").waitFor({ state: "detached" });
    await visit.button("Revoke build server").click();
    await visit.button("Revoke token").click();
    await visit.row("build server").waitFor({ state: "detached" });
    assert.equal((await whoami()).status, 401);
  },

  async "a kind names the keys that do not fit, shows on its keys and refuses a bad edit"(visit) {
    await visit.put("tenant:kinds/switches", "legacy", "yes");
    await visit.signIn("kinds");
    await visit.button("New kind").click();
    await visit.fill({ Name: "switch", Namespaces: "tenant:*/switches", "JSON Schema": '{"type":"boolean"}' });
    await visit.button("Save kind").click();
    await visit.row("legacy").waitFor();
    await visit.button("Close").click();
    await visit.open("keys", { namespace: "tenant:kinds/switches", key: "legacy" });
    await visit.link("switch").waitFor();
    await visit.fill({ Value: '"no"' });
    await visit.button("Save").click();
    await visit.sees(/switch/, visit.page.getByRole("alert"));
    assert.equal(await visit.field("Value").inputValue(), '"no"');
    await visit.button("Discard").click();
    await visit.link("switch").click();
    await visit.button("Delete switch").click();
    await visit.button("Delete kind").click();
    await visit.sees("Deleted switch");
    await visit.put("tenant:kinds/switches", "legacy", "allowed again");
  },

  async "a key shows its sources and its lease, which an edit keeps and a revoke ends"(visit) {
    const namespace = "tenant:leases/services";
    await visit.call("POST", "/assert", { namespace, key: "db", value: 1, source: "scanner-7" });
    await visit.signIn("keys", { namespace, key: "db" });
    await visit.sees("scanner-7");
    await visit.link("Leases").click();
    await visit.button("Grant lease").click();
    await visit.fill({ Tenant: "leases" });
    await visit.button("Grant").click();
    await visit.sees("It holds no keys");
    const lease = await visit.field("Lease id").inputValue();
    await visit.put(namespace, "web", 1, { lease });
    await visit.link("web").click();
    await visit.fill({ Value: "2" });
    await visit.button("Save").click();
    await visit.sees("Saved version 2");
    await visit.link(lease).click();
    const { expiresAt } = await visit.call("GET", `/leases/${lease}`);
    await visit.button("Renew").click();
    await visit.sees("Renewed for 1 min");
    assert((await visit.call("GET", `/leases/${lease}`)).expiresAt > expiresAt);
    await visit.button("Revoke").click();
    await visit.button("Revoke lease").click();
    await visit.sees("Revoked lease");
    assert.equal((await visit.node.request("GET", keyPath(namespace, "web"))).status, 404);
  },
};
