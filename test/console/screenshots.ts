/** Fills a cluster with sample data and saves a picture of each page, light and dark. */
import { join } from "node:path";
import { addCollectionSamples, SHOP } from "./collection-samples.ts";
import type { Visit } from "./visit.ts";

const FLAGS = "tenant:acme/flags";

export async function takeScreenshots(visit: Visit, directory: string): Promise<void> {
  const { page } = visit;
  const save = async (name: string, into = directory): Promise<void> => {
    for (const colorScheme of ["dark", "light"] as const) {
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: join(into, `${name}-${colorScheme}.png`) });
    }
  };
  const show = async (
    name: string,
    text: string,
    params: Record<string, string> = {},
    into = directory,
  ): Promise<void> => {
    await visit.open(name, params);
    await visit.sees(text, page.getByRole("main"));
    await save(name, into);
  };
  const earlier = await addSamples(visit);
  await show("sign-in", "API key or token");
  await visit.signIn();
  await show("keys", "Roll back", { namespace: FLAGS, key: "checkout/one-click" });
  await visit.fill({ Value: '{ "enabled": false }' });
  await visit.put(FLAGS, "checkout/one-click", { enabled: true, rollout: 100 }, { actor: "deploy" });
  await visit.sees("while you were editing");
  await save("conflict");
  await visit.button("Discard mine").click();
  await visit.link("View as of version 2").click();
  await visit.sees("Since then");
  await save("past");
  await visit.open("keys", { namespace: FLAGS, at: `${earlier}` });
  await visit.button("Roll back this namespace…").click();
  await visit.sees("would be written");
  await save("rollback");
  await show("changes", "Live");
  await show("leases", "api/1");
  await show("locks", "nightly-report");
  await visit.link("nightly-report").click();
  await visit.sees("waiter 1");
  await save("line");
  await show("tenants", "globex");
  await show("tokens", "Storefront");
  await show("kinds", "feature-flag");
  await visit.button("Edit feature-flag").click();
  await save("dialog");
  await page.keyboard.press("Escape");
  const showCollections = async (into: string): Promise<void> => {
    for (const [plural, name, text, view] of [
      ["streams", "order-events", "order-1139", {}],
      ["queues", "emails", "mailbox is full", { state: "dead" }],
      ["series", "latency-ms", "region=eu-west", { groupBy: "region" }],
    ] as const) {
      await show(plural, name, {}, into);
      await visit.open(plural, { namespace: SHOP, name, ...view });
      await page.getByText(text).filter({ visible: true }).first().waitFor();
      await save(`${plural}-one`, into);
      await visit.button("Settings").click();
      await save(`${plural}-settings`, into);
      await page.keyboard.press("Escape");
    }
  };
  await addCollectionSamples(visit);
  await showCollections(directory);
  for (let n = 0; (await visit.call("GET", "/cluster/activity")).readings.length < 60; n++) {
    const path = `/kv/tenant:acme%2Fjobs/tick${n % 7 > 4 ? "" : "?forward=true"}`;
    await visit.cluster.nodes[(n % 7) % 3].request(
      n % 7 > 4 ? "GET" : "PUT",
      path,
      n % 7 > 4 ? undefined : { value: n },
    );
  }
  await page.setViewportSize({ width: 1360, height: 1100 });
  await show("cluster", "Requests per second");
  await page.setViewportSize({ width: 390, height: 1000 });
  const narrow = join(directory, "narrow");
  await show("keys", "current", { namespace: FLAGS, key: "checkout/one-click" }, narrow);
  await show("tenants", "globex", {}, narrow);
  await showCollections(narrow);
  await show("cluster", "Requests per second", {}, narrow);
}

/** Gives a seq from before the last changes. */
async function addSamples(visit: Visit): Promise<number> {
  const schema = { type: "object", required: ["enabled"], properties: { enabled: { type: "boolean" } } };
  await visit.call("PUT", "/kinds/feature-flag", { namespace: "tenant:*/flags", schema });
  await visit.call("PUT", "/tenants/acme", {
    maxKeys: 22,
    maxBytes: 1_048_576,
    maxWritesPerSecond: 5000,
    maxLeases: 5,
    maxConnections: 200,
  });
  await visit.call("POST", "/tokens", { tenant: "acme", access: "read", label: "Storefront" });
  await visit.call("POST", "/tokens", { tenant: "acme", user: "u1", access: "write", ttlMs: 86_400_000 });
  const { id } = await visit.call("POST", "/leases", { tenant: "acme", ttlMs: 600_000 });
  for (const n of [1, 2, 3]) await visit.put("tenant:acme/services", `api/${n}`, { port: 8080 + n }, { lease: id });
  for (const tenant of ["acme", "globex", "initech"]) {
    await visit.put(`tenant:${tenant}/settings`, "currency", "EUR");
    await visit.put(`tenant:${tenant}/settings`, "retention-days", 90);
    await visit.put(`tenant:${tenant}/flags`, "search/ranking", { enabled: true, rollout: 10 });
    await visit.put(`tenant:${tenant}/user:u1/preferences`, "theme", "dark");
  }
  await visit.put(FLAGS, "billing/annual-plans", { enabled: true });
  for (const value of ["worker-1", "worker-2", "worker-3"]) {
    const { id: lease } = await visit.call("POST", "/leases", { tenant: "acme", ttlMs: 120_000 });
    await visit.call("POST", "/lock", { namespace: "tenant:acme/locks", key: "nightly-report", lease, value });
  }
  await visit.put(FLAGS, "checkout/payments/wallets", { enabled: true });
  const { seq } = await visit.put(FLAGS, "checkout/gift-cards", { enabled: false });
  await visit.put(FLAGS, "checkout/gift-cards", { enabled: true }, { actor: "deploy" });
  await visit.put(FLAGS, "promo/winter-sale", { enabled: true, discount: 15 }, { ttlMs: 86_400_000 });
  await visit.put(FLAGS, "search/suggestions", { enabled: true, limit: 8 });
  for (const [step, actor] of ["deploy", "console", "canary", "canary"].entries()) {
    const value = { enabled: step > 0, rollout: [0, 5, 25, 50][step], regions: ["eu-west", "us-east"] };
    await visit.put(FLAGS, "checkout/one-click", value, { actor });
  }
  return seq;
}
