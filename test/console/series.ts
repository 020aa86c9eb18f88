/** The Series page. */
import assert from "node:assert/strict";
import { routeOf, type Scenarios } from "./visit.ts";

const namespace = "tenant:series/metrics";
const MINUTE_MS = 60_000;

export const seriesScenarios: Scenarios = {
  async "a series is plotted with its gaps, by the range, aggregate, tags and grouping in its address"(visit) {
    const { page } = visit;
    const series = { namespace, name: "load" };
    const start = (Math.floor(Date.now() / MINUTE_MS) - 50) * MINUTE_MS;
    const points = [0, 1, 2, 3, 4, 20, 21, 22, 40].flatMap((minute) => [
      { timestamp: start + minute * MINUTE_MS, value: -minute, tags: { host: "a", value: "x" } },
      { timestamp: start + minute * MINUTE_MS, value: 100, tags: { host: "b", value: "y" } },
    ]);
    await visit.call("POST", `${routeOf("series", series)}/record`, { points });
    await visit.signIn("series", series);
    const plotSays = (name: RegExp) => page.getByRole("img", { name }).waitFor();
    await plotSays(/^Average per 15s.* Average: 30 to 50, last 30$/);
    const strokes = await page
      .locator(".plot .line-0 path")
      .evaluateAll((paths) => paths.map((path) => path.getAttribute("d").replace(/[^ML]/g, "")));
    assert.deepEqual(strokes, ["MLLLLMLL", "M"]);
    await visit.field("Aggregate").selectOption("Minimum");
    await visit.fill({ "Group by": "host" });
    await page.keyboard.press("Enter");
    await plotSays(/host=a: -40 to 0, last -40\. host=b: 100 to 100/);
    await visit.fill({ "Only tags": "value=x" });
    await page.keyboard.press("Enter");
    await plotSays(/last -40$/);
    await page.reload();
    await plotSays(/^Minimum .* host=a: -40 to 0, last -40$/);
    await page.getByText("The values as a table").press("Enter");
    await visit.row("-22").waitFor();
    assert.deepEqual(await visit.column("host=a"), ["-40", "-22", "-21", "-20", "-4", "-3", "-2", "-1", "0"]);
    await visit.field("Range").selectOption("Last 5 minutes");
    await visit.sees("No point in this range has these tags");
    await visit.button("Record point").click();
    await visit.fill({ Value: "1e20", Tags: "host=a, value=x" });
    await visit.button("Record").click();
    await plotSays(/^Minimum per 1s.* last 1e\+20$/);
  },

  async "of a series' many groups, the six highest are plotted"(visit) {
    const series = { namespace, name: "fleet" };
    const timestamp = Date.now() - 3 * 86_400_000;
    const points = Array.from({ length: 500 }, (_, n) => ({ timestamp, value: n, tags: { host: `h${n}` } }));
    await visit.call("POST", `${routeOf("series", series)}/record`, { points });
    await visit.signIn("series", { ...series, groupBy: "host" });
    await visit.link("Show all points").click();
    await visit.sees("Of 500 groups, these 6 have the highest average");
    const highest = [494, 495, 496, 497, 498, 499].map((n) => `host=h${n} ${n}`);
    assert.deepEqual(await visit.page.locator(".legend li").allTextContents(), highest);
  },
};
