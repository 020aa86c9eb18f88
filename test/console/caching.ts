/** What Chromium does with the API's answers. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { until } from "../support/local-cluster.ts";
import { keyPath, type Scenarios, type Visit } from "./visit.ts";

const statusInPage = (visit: Visit, path: string, cache = "default"): Promise<number | string> =>
  visit.page.evaluate(
    ([url, mode]) =>
      fetch(url, { headers: { authorization: "Bearer dev" }, cache: mode, mode: "same-origin" }).then(
        async (response) => (await response.text()) && response.status,
        () => "not cached",
      ),
    [`/api/v1${path}`, cache],
  );

export const cachingScenarios: Scenarios = {
  async "the browser keeps neither a secret nor a 410"(visit) {
    const { seq } = await visit.put("tenant:cache/secrets", "password", "hunter2");
    const [secret, ahead] = [keyPath("tenant:cache/secrets", "password"), `/changes?after=${seq + 1}`];
    await visit.open("");
    assert.equal(await statusInPage(visit, secret), 200);
    assert.equal(await statusInPage(visit, secret, "only-if-cached"), "not cached");
    assert.equal(await statusInPage(visit, ahead), 410);
    await visit.put("tenant:cache/secrets", "later", 1);
    assert.equal(await statusInPage(visit, ahead), 200);
  },

  async "the client's equal long polls run side by side"(visit) {
    const { token } = await visit.call("POST", "/tokens", { tenant: "polls", access: "read" });
    const { seq } = await visit.call("GET", "/seq");
    const entry = join(import.meta.dir, "../../src/client/index.ts");
    const { outputs } = await Bun.build({ entrypoints: [entry], target: "browser", format: "cjs" });
    await visit.open("");
    const polls = visit.page.evaluate(`(() => {
      const module = {};
      ${await outputs[0].text()}
      const client = new module.exports.ConcordanceClient({ urls: location.origin, token: "${token}" });
      const poll = async () => (await client.changes({ after: ${seq}, wait: "50s" })).changes.length;
      return Promise.all([poll(), poll(), poll()]);
    })()`);
    const allWait = async (): Promise<boolean> =>
      (await visit.call("GET", "/tenants/polls?details=true")).load.connections === 3;
    // After 20 s Chromium stops holding them back.
    await until("three polls at the node", allWait, 15_000).finally(() => visit.put("tenant:polls/events", "k", 1));
    assert.deepEqual(await polls, [1, 1, 1]);
  },
};
