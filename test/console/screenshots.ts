/** Fills a cluster with sample data and saves a picture of each page, light and dark. */
import { join } from "node:path";
import type { Visit } from "./visit.ts";

const FLAGS = "tenant:acme/flags";

export async function takeScreenshots(visit: Visit, directory: string): Promise<void> {
  const { page } = visit;
  const save = async (name: string): Promise<void> => {
    for (const colorScheme of ["dark", "light"] as const) {
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: join(directory, `${name}-${colorScheme}.png`) });
    }
  };
  const show = async (name: string, text: string, params: Record<string, string> = {}): Promise<void> => {
    await visit.open(name, params);
    await visit.sees(text, page.getByRole("main"));
    await save(name);
  };
  const lease = await addSamples(visit);
  await show("sign-in", "API key or token");
  await visit.signIn();
  await show("keys", "Roll back", { namespace: FLAGS, key: "checkout/one-click" });
  await visit.fill({ Value: '{ "enabled": false }' });
  await visit.put(FLAGS, "checkout/one-click", { enabled: true, rollout: 100 }, { actor: "deploy" });
  await visit.sees("while you were editing");
  await save("conflict");
  await visit.button("Discard mine").click();
  await show("changes", "Live");
  await show("leases", "Time to live", { id: lease });
  await show("tenants", "globex");
  await show("tokens", "Storefront");
  await show("kinds", "feature-flag");
  await visit.button("Edit feature-flag").click();
  await save("dialog");
  await page.keyboard.press("Escape");
  await visit.open("cluster");
  for (let n = 0; (await page.locator(".chart rect").count()) < 8; n++) await visit.put("tenant:acme/jobs", "tick", n);
  await save("cluster");
  await page.setViewportSize({ width: 420, height: 1300 });
  await visit.open("keys", { namespace: FLAGS, key: "search/ranking" });
  await visit.sees("current");
  await save("narrow");
}

async function addSamples(visit: Visit): Promise<string> {
  const schema = { type: "object", required: ["enabled"], properties: { enabled: { type: "boolean" } } };
  await visit.call("PUT", "/kinds/feature-flag", { namespace: "tenant:*/flags", schema });
  await visit.call("PUT", "/tenants/acme", { maxKeys: 50, maxBytes: 1_048_576, maxWritesPerSecond: 5000 });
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
  await visit.put(FLAGS, "checkout/gift-cards", { enabled: false });
  await visit.put(FLAGS, "promo/winter-sale", { enabled: true, discount: 15 }, { ttlMs: 86_400_000 });
  await visit.put(FLAGS, "search/suggestions", { enabled: true, limit: 8 });
  for (const [step, actor] of ["deploy", "console", "canary", "canary"].entries()) {
    const value = { enabled: step > 0, rollout: [0, 5, 25, 50][step], regions: ["eu-west", "us-east"] };
    await visit.put(FLAGS, "checkout/one-click", value, { actor });
  }
  return id;
}
