/** What holds for the pages of streams, queues and series alike. */
import assert from "node:assert/strict";
import { addDead } from "./queues.ts";
import { routeOf, type Scenarios } from "./visit.ts";

export const collectionScenarios: Scenarios = {
  async "on a phone, a reader of streams, queues and series sees markup as text, and no way to write"(visit) {
    const { page } = visit;
    const markup = `<img src=x class=injected onerror="alert(1)">${"long".repeat(20)}`;
    const named = { namespace: `tenant:reader/${markup}`, name: markup };
    const payload = { value: markup, key: markup, headers: { [markup]: markup } };
    await visit.call("POST", `${routeOf("streams", named)}/append`, { records: [payload] });
    await addDead(visit, routeOf("queues", named), [payload], markup);
    const points = [{ value: 1, tags: { host: markup } }];
    await visit.call("POST", `${routeOf("series", named)}/record`, { points });
    await visit.call("PUT", routeOf("streams", { namespace: "tenant:stranger/events", name: "theirs" }), {});
    const { token } = await visit.call("POST", "/tokens", { tenant: "reader", access: "read" });
    await page.setViewportSize({ width: 360, height: 740 });
    await visit.signIn("", {}, token);
    const check = async (selector: string): Promise<void> => {
      await page.locator(selector, { hasText: "<img src=x" }).first().waitFor();
      assert.equal(await page.locator(".injected").count(), 0, page.url());
      const writing = /^(New|Append|Trim|Send|Redrive|Purge|Record|Settings|Delete)/;
      assert.equal(await page.getByRole("button", { name: writing }).count(), 0, page.url());
      const spilling = await page
        .locator("html, main, nav a, .table, dialog")
        .evaluateAll((all) => all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.outerHTML));
      assert.deepEqual(spilling, [], page.url());
    };
    for (const [plural, view, selector] of [
      ["streams", {}, '[data-column="Headers"]'],
      ["series", { groupBy: "host" }, ".legend"],
      ["queues", { state: "dead" }, '[data-column="Error"]'],
    ] as const) {
      await visit.show(plural);
      await check('[data-column="Name"]');
      assert.deepEqual(await visit.column("Name"), [markup]);
      await visit.open(plural, { ...named, ...view });
      await check(selector);
    }
    await page.getByTitle("Open message 1").click();
    await check("dialog .lines");
  },
};
