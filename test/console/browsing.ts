/** Folders, breadcrumbs and search, by mouse, by keyboard and on a phone. */
import assert from "node:assert/strict";
import { until } from "../support/local-cluster.ts";
import type { Scenarios, Visit } from "./visit.ts";

const lists = (visit: Visit, ...names: string[]): Promise<boolean> =>
  until(`the list ${names}`, async () =>
    Bun.deepEquals(await visit.page.locator(".keys .name").allInnerTexts(), names),
  );

const focusIsOn = (visit: Visit, selector: string): Promise<void> => visit.page.locator(`${selector}:focus`).waitFor();

async function addTree(visit: Visit, namespace: string): Promise<void> {
  const keys = ["app/", "app/db/host", "app/db/port", "app/debug", "app/name", "/rooted", "web//odd", "zone"];
  await visit.setAll(namespace, Object.fromEntries(keys.map((key) => [key, 1])));
}

export const browsingScenarios: Scenarios = {
  async "keys are browsed as folders, searched by prefix, and left by the breadcrumbs"(visit) {
    const namespace = "tenant:tree/config";
    await addTree(visit, namespace);
    await visit.signIn("keys", { namespace });
    await lists(visit, "/", "app/", "web/", "zone");
    await visit.link("app/").click();
    await lists(visit, "db/", "app/", "debug", "name");
    await visit.fill({ "Key prefix": "d" });
    await lists(visit, "db/", "debug");
    await visit.fill({ "Key prefix": "db/p" });
    await lists(visit, "db/port");
    await visit.link(/^db\/port/).click();
    await visit.version(1).waitFor();
    await lists(visit, "db/port");
    await visit.open("keys", { namespace, key: "app/db/host" });
    await lists(visit, "host", "port");
    const crumbs = visit.page.getByRole("navigation", { name: "Breadcrumbs" }).getByRole("link");
    assert.deepEqual(await crumbs.allInnerTexts(), ["All", "tree", "config", "app/", "db/", "host"]);
    await visit.put(namespace, "app/db/user/name", 1);
    await lists(visit, "user/", "host", "port");
    await crumbs.getByText("config").click();
    await visit.fill({ "Key prefix": "app/n" });
    await visit.link(/^app\/name/).click();
    await visit.version(1).waitFor();
    await lists(visit, "app/name");
    await visit.fill({ "Key prefix": "" });
    await visit.link("web/").click();
    await visit.link("/").click();
    await lists(visit, "odd");
  },

  async "opening a folder or a key asks for one page, however many keys lie below"(visit) {
    const namespace = "tenant:many/keys";
    for (const part of [1, 2, 3]) {
      await visit.setAll(
        namespace,
        Object.fromEntries(Array.from({ length: 1000 }, (_, n) => [`big/${part}/${n}`, n])),
      );
    }
    const asked: string[] = [];
    visit.page.on("request", (request) => asked.push(request.url()));
    await visit.signIn("keys", { namespace, key: "big/1/0" });
    await visit.version(1).waitFor();
    await visit.link("big/").click();
    await lists(visit, "1/", "2/", "3/");
    const reads = asked.map((url) => new URL(url)).filter(({ pathname }) => /%2Fkeys$|\/changes$/.test(pathname));
    assert(reads.length > 1);
    for (const { pathname, searchParams: query } of reads) {
      if (pathname.endsWith("changes")) assert(Number(query.get("after")) >= 3000);
      else assert.deepEqual([query.get("delimiter"), query.get("limit"), query.get("start")], ["/", "100", null]);
    }
  },

  async "the arrow keys walk through folders, and the focus is never lost"(visit) {
    const { keyboard } = visit.page;
    await addTree(visit, "tenant:arrows/config");
    await visit.signIn("keys", { namespace: "tenant:arrows/config" });
    await lists(visit, "/", "app/", "web/", "zone");
    for (const key of ["/", "a"]) await keyboard.press(key);
    await lists(visit, "app/");
    for (const key of ["ArrowDown", "ArrowRight"]) await keyboard.press(key);
    await focusIsOn(visit, 'a[title="app/db/"]');
    await keyboard.press("Enter");
    await focusIsOn(visit, 'a[title="app/db/host"]');
    await keyboard.press("ArrowLeft");
    await focusIsOn(visit, 'a[title="app/db/"]');
    await keyboard.press("ArrowLeft");
    await focusIsOn(visit, 'a[title="app/"]');
  },

  async "on a phone one pane shows at a time, and no page is wider than the screen"(visit) {
    const { page } = visit;
    const [namespace, long] = ["tenant:phone/config", "x".repeat(200)];
    const fits = async (what: string): Promise<void> =>
      assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 360, what);
    await page.setViewportSize({ width: 360, height: 740 });
    const { id: lease } = await visit.call("POST", "/leases", { tenant: "phone", ttlMs: 60_000 });
    await visit.call("POST", "/lock", { namespace, key: `lock-${long}`, lease, value: long });
    const { seq } = await visit.put(namespace, `app/${long}`, { text: long });
    await visit.put(namespace, `app/${long}`, { text: `${long}!` });
    await visit.signIn("keys", { tenant: "phone" });
    await visit.link(/^config/).focus();
    for (const next of ['a[title="app/"]', "a.key", ".detail"]) {
      await page.keyboard.press("Enter");
      await focusIsOn(visit, next);
      assert.equal(await page.locator(".pane:visible").count(), 1);
    }
    await visit.version(2).waitFor();
    await fits("a key");
    await visit.open("keys", { namespace, at: String(seq) });
    await visit.button("Roll back this namespace…").click();
    await visit.button("Roll back 1 key").waitFor();
    assert(await page.getByRole("dialog").evaluate((dialog) => dialog.scrollWidth <= dialog.clientWidth));
    for (const [name, shown] of Object.entries({
      cluster: ".plot",
      changes: "td",
      leases: "td",
      locks: "td",
      tenants: "td",
    })) {
      await visit.show(name);
      await page.locator(shown).first().waitFor();
      await fits(name);
    }
  },
};
