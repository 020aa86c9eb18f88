/** Signing in, what each credential is shown, the keyboard and the themes. */
import assert from "node:assert/strict";
import { until } from "../support/local-cluster.ts";
import { AGENT_KEY, type Scenarios } from "./visit.ts";

export const accessScenarios: Scenarios = {
  async "a wrong key is refused; a right one lasts through a reload and until signing out"(visit) {
    await visit.open("");
    await visit.fill({ "API key or token": "wrong" });
    await visit.button("Sign in").click();
    await visit.sees("does not know that key");
    await visit.signIn();
    await visit.page.reload();
    await visit.button("Sign out").click();
    await visit.button("Sign in").waitFor();
    assert.equal(await visit.page.evaluate("sessionStorage.length + localStorage.length + document.cookie.length"), 0);
  },

  async "the agent key sees keys and the cluster, and is offered no way to write"(visit) {
    await visit.put("tenant:agent/settings", "theme", "light");
    await visit.put("tenant:agent/settings", "theme", "dark");
    await visit.signIn("keys", { namespace: "tenant:agent/settings", key: "theme" }, AGENT_KEY);
    await visit.version(1).waitFor();
    assert.equal(await visit.field("Value").isEditable(), false);
    assert.equal(await visit.page.getByRole("button", { name: /Save|Delete|New key|Roll back/ }).count(), 0);
    await visit.link("Cluster").click();
    await visit.sees("3 of 3");
    assert.equal(await visit.page.getByRole("main").getByRole("button").count(), 0);
  },

  async "a user's token sees only what it reaches, and is signed out when it is revoked"(visit) {
    await visit.put("tenant:reach/user:ann/preferences", "mine", 1);
    await visit.put("tenant:reach/user:bob/preferences", "theirs", 1);
    const { id, token } = await visit.call("POST", "/tokens", { tenant: "reach", user: "ann", access: "write" });
    await visit.signIn("", {}, token);
    assert.deepEqual(await visit.page.locator("aside nav a").allInnerTexts(), [
      "Keys",
      "Changes",
      "Streams",
      "Queues",
      "Series",
      "Leases",
      "Locks",
      "Modes",
    ]);
    const modes = ["ann", "bob"].map((user) => `/modes/${encodeURIComponent(`tenant:reach/user:${user}/preferences`)}`);
    for (const path of modes) await visit.call("PUT", path, { mode: "eventual" });
    await visit.link("Modes").click();
    await visit.sees("tenant:reach/user:ann/preferences");
    assert.doesNotMatch(await visit.page.getByRole("main").innerText(), /bob|Make /);
    for (const path of modes) await visit.call("PUT", path, { mode: "strong" });
    await visit.link("Keys").click();
    await visit.link(/user:ann/).click();
    await visit.link(/^mine/).click();
    await visit.fill({ Value: "2" });
    await visit.button("Save").click();
    await visit.sees("by ann");
    assert.doesNotMatch(await visit.page.innerText("body"), /bob/);
    await visit.put("tenant:reach/settings", "shared", 1);
    await visit.open("keys", { namespace: "tenant:reach/settings", key: "shared" });
    await visit.sees("by api");
    assert.equal(await visit.page.getByRole("button", { name: /Save|Delete/ }).count(), 0);
    await visit.link("Changes").click();
    await visit.row("mine").first().waitFor();
    assert.equal(await visit.row("theirs").count(), 0);
    await visit.call("DELETE", `/tokens/${id}`);
    await visit.sees("You were signed out");
  },

  async "a key can be found, edited and saved with the keyboard alone"(visit) {
    const { page } = visit;
    await visit.put("tenant:keyboard/flags", "alpha", 1);
    await visit.put("tenant:keyboard/flags", "beta", 1);
    const tabTo = (selector: string): Promise<boolean> =>
      until(`the focus on ${selector}`, async () => {
        await page.keyboard.press("Tab");
        return (await page.locator(`${selector}:focus`).count()) > 0;
      });
    await visit.signIn("keys", { tenant: "keyboard" });
    await tabTo("a.namespace");
    await page.keyboard.press("Enter");
    await tabTo('a[title="alpha"]');
    await page.keyboard.press("ArrowDown");
    // A change that shifts the list must leave the focus on its key.
    await visit.put("tenant:keyboard/flags", "aardvark", 1);
    await visit.link(/^aardvark/).waitFor();
    await page.keyboard.press("Enter");
    await tabTo("textarea");
    await page.keyboard.press("ControlOrMeta+a");
    await page.keyboard.type("true");
    await page.keyboard.press("Control+Enter");
    await visit.sees("Saved version 2");
    assert.equal((await visit.get("tenant:keyboard/flags", "beta")).value, true);
  },

  async "the theme follows the system until it is switched, and is then remembered"(visit) {
    const isDark = async (): Promise<boolean> => {
      const colour: string = await visit.page.evaluate("getComputedStyle(document.body).backgroundColor");
      return Number(/\d+/.exec(colour)?.[0]) < 128;
    };
    await visit.signIn();
    assert.equal(await isDark(), false);
    await visit.page.emulateMedia({ colorScheme: "dark" });
    assert.equal(await isDark(), true);
    await visit.button("Switch theme").click();
    await visit.page.reload();
    await visit.button("Sign out").waitFor();
    assert.equal(await isDark(), false);
  },
};
