/** The Streams page. */
import assert from "node:assert/strict";
import { until } from "../support/local-cluster.ts";
import { routeOf, type Scenarios, type Visit } from "./visit.ts";

const namespace = "tenant:streams/events";

const numbered = (length: number) => ({ records: Array.from({ length }, (_, value) => ({ value })) });

async function showsOffsets(visit: Visit, newest: number, oldest: number): Promise<void> {
  const wanted = Array.from({ length: newest - oldest + 1 }, (_, n) => newest - n).join();
  await until(`offsets ${newest} to ${oldest}`, async () => (await visit.column("Offset")).join() === wanted);
}

export const streamScenarios: Scenarios = {
  async "a stream's tail follows a flood in bounded rows, pages back, and says when it is trimmed or deleted"(visit) {
    const stream = { namespace, name: "flood" };
    const path = routeOf("streams", stream);
    await visit.call("POST", `${path}/append`, numbered(3));
    await visit.signIn("streams", stream);
    await showsOffsets(visit, 3, 1);
    await visit.call("POST", `${path}/append`, numbered(5000));
    await showsOffsets(visit, 5003, 4904);
    await visit.sees("skipped ahead to keep up");
    await visit.button("Pause").click();
    await visit.call("POST", `${path}/append`, numbered(1));
    await visit.sees("1 to 5004");
    await showsOffsets(visit, 5003, 4904);
    for (const [newest, oldest] of [
      [5003, 4804],
      [5003, 4704],
      [4903, 4604],
    ]) {
      await visit.button("Show older").press("Enter");
      await showsOffsets(visit, newest, oldest);
    }
    await visit.button("Trim").click();
    await visit.fill({ "Through offset": "5000" });
    await visit.button("Trim stream").click();
    await visit.sees("trimmed past this point");
    await visit.button("Resume").click();
    await showsOffsets(visit, 5004, 5001);
    await visit.open("streams", { ...stream, offset: "5002" });
    await showsOffsets(visit, 5002, 5001);
    await visit.call("DELETE", path);
    await visit.sees("This stream has been deleted");
    assert.equal(await visit.page.getByRole("table").count(), 0);
  },

  async "a stream is made, takes an exact value, and keeps the settings that were not edited"(visit) {
    const path = routeOf("streams", { namespace, name: "made" });
    await visit.signIn("streams", { tenant: "nobody" });
    await visit.sees("No streams here. One appears with its first record");
    await visit.button("New stream").click();
    await visit.fill({ Namespace: namespace, Name: "made", "Keep for": "7", "Capture changes in": namespace });
    await visit.button("Create stream").click();
    await visit.sees("Keep for must be a duration");
    await visit.fill({ "Keep for": "7d" });
    await visit.button("Create stream").click();
    await visit.button("Append record").click();
    await visit.fill({ Value: '{"n": 12345678901234567890.10}', Key: "k", Headers: "value=a, trace=7" });
    await visit.button("Append").click();
    await visit.sees("value=a, trace=7", visit.row('{"n":12345678901234567890.10}'));
    await visit.button("Settings").click();
    const others = { maxAgeMs: 60_000, capture: { namespace, prefix: "a/" } };
    await visit.call("PUT", path, others);
    await visit.fill({ "Most records": "9" });
    await visit.button("Save settings").click();
    await visit.sees("Saved the settings");
    const { maxAgeMs, capture, maxRecords } = await visit.call("GET", path);
    assert.deepEqual({ maxAgeMs, capture, maxRecords }, { ...others, maxRecords: 9 });
  },

  async "a stream's tail reaches the end of large records that follow small ones, and opens one in full"(visit) {
    const stream = { namespace, name: "large" };
    const path = routeOf("streams", stream);
    await visit.call("POST", `${path}/append`, numbered(500));
    const large = { value: `${"large ".repeat(170_000)}the end` };
    for (const length of [3, 2]) await visit.call("POST", `${path}/append`, { records: Array(length).fill(large) });
    await visit.signIn("streams", stream);
    await visit.page.getByTitle("Open record 505").waitFor();
    assert((await visit.page.innerText("main")).length < 20_000);
    await visit.page.getByTitle("Open record 505").press("Enter");
    assert.equal(await visit.page.locator("dialog pre").textContent(), JSON.stringify(large.value));
  },
};
