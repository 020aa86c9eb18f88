/** Browsing and editing keys, their history, and the feed. */
import assert from "node:assert/strict";
import { until } from "../support/local-cluster.ts";
import { keyPath, type Scenarios, type Visit } from "./visit.ts";

const editorShows = (visit: Visit, text: string): Promise<boolean> =>
  until(`the editor to show ${text}`, async () => (await visit.field("Value").inputValue()) === text);

export const keyScenarios: Scenarios = {
  async "a key is made, found through its tenant and namespace, and deleted"(visit) {
    const [namespace, key] = ["tenant:shop/user:auth0|u1/preferences", "a/b c?d#e%f+g&é"];
    await visit.signIn("keys");
    await visit.button("New key").click();
    await visit.fill({ Namespace: namespace, Key: key, Value: "dark" });
    await visit.button("Create key").click();
    await visit.sees("Text goes in double quotes");
    await visit.fill({ Value: '"dark"' });
    await visit.button("Create key").click();
    await visit.sees("Created a/b");
    assert.equal((await visit.get(namespace, key)).value, "dark");

    await visit.button("New key").click();
    await visit.fill({ Key: key, Value: "1" });
    await visit.button("Create key").click();
    await visit.sees("already exists");
    await visit.page.keyboard.press("Escape");

    await visit.link("Tenants").click();
    await visit.link("shop").click();
    await visit.link(/^user:auth0/).click();
    await visit.link("a/").click();
    await visit.link(/^b c/).click();
    await editorShows(visit, '"dark"');
    await visit.button("Delete").click();
    await visit.button("Delete key").click();
    await visit.sees("This key does not exist");
    assert.equal((await visit.node.request("GET", keyPath(namespace, key))).status, 404);
  },

  async "a long namespace is paged and filtered"(visit) {
    const namespace = "tenant:long/keys";
    const operations = Array.from({ length: 130 }, (_, n) => ({ op: "set", namespace, key: `k${100 + n}`, value: n }));
    await visit.call("POST", "/batch", { operations });
    await visit.signIn("keys", { tenant: "long", namespace });
    await visit.button("Next").click();
    await visit.link(/^k229/).waitFor();
    assert.equal(await visit.page.locator("a.key").count(), 30);
    await visit.fill({ "Key prefix": "k11" });
    await visit.link(/^k110/).waitFor();
    assert.equal(await visit.page.locator("a.key").count(), 10);
  },

  async "editing and rolling back keep exact numbers, __proto__ and the expiry"(visit) {
    const [namespace, key] = ["tenant:exact/numbers", "ids"];
    const stored = '{"id":12345678901234567890,"ratio":0.1234567890123456789012,"__proto__":{"n":1},"label":"old"}';
    const raw = async (): Promise<string> =>
      (await visit.node.request("GET", `${keyPath(namespace, key)}?raw=true`)).text.trim();
    const value = JSON.parse(stored, (_, parsed, context) =>
      typeof parsed === "number" ? JSON.rawJSON(context.source) : parsed,
    );
    const { expiresAt } = await visit.put(namespace, key, value, { ttlMs: 3_600_000 });
    await visit.signIn("keys", { namespace, key });
    await visit.sees("current");
    await visit.fill({ Value: (await visit.field("Value").inputValue()).replace("old", "new") });
    await visit.button("Save").click();
    await visit.sees("Saved version 2");
    assert.equal(await raw(), stored.replace("old", "new"));
    await visit.button("Roll back to version 1").click();
    await visit.page.getByRole("dialog").getByRole("button", { name: "Roll back" }).click();
    await visit.sees("Version 3 has the value of version 1");
    assert.equal(await raw(), stored);
    assert.equal((await visit.get(namespace, key)).expiresAt, expiresAt);
    await visit.field("Expiry").selectOption("Never");
    await visit.button("Save").click();
    await visit.sees("Saved version 4");
    assert.equal((await visit.get(namespace, key)).expiresAt, null);
  },

  async "a conflict is shown, and overwritten only on request"(visit) {
    const [namespace, key] = ["tenant:conflict/settings", "limit"];
    await visit.put(namespace, key, 1);
    await visit.signIn("keys", { namespace, key });
    await editorShows(visit, "1");
    await visit.put(namespace, key, 2);
    await editorShows(visit, "2");
    await visit.fill({ Value: "10" });
    await visit.put(namespace, key, 3, { actor: "deploy" });
    await visit.sees("deploy saved version 3 while you were editing");
    await visit.button("Save").click();
    await visit.sees("Not saved: conflict");
    assert.equal((await visit.get(namespace, key)).value, 3);

    await visit.link("Changes").click();
    await visit.sees("as it happens");
    await visit.page.goBack();
    await editorShows(visit, "10");
    await visit.button("Replace it with mine").click();
    await visit.sees("Saved version 4");
    assert.equal((await visit.get(namespace, key)).value, 10);
  },

  async "a rollback does not overwrite a change that the page has not shown"(visit) {
    const [namespace, key] = ["tenant:unseen/settings", "limit"];
    await visit.put(namespace, key, 1);
    await visit.put(namespace, key, 2);
    await visit.signIn("keys", { namespace, key });
    await visit.page.route(
      (url) => url.searchParams.has("forward"),
      async (route) => {
        await visit.put(namespace, key, 3);
        await route.continue();
      },
    );
    await visit.button("Roll back to version 1").click();
    await visit.page.getByRole("dialog").getByRole("button", { name: "Roll back" }).click();
    await visit.sees("Not saved");
    assert.equal((await visit.get(namespace, key)).value, 3);
  },

  async "an unsaved edit keeps its expiry, a dialog ends with its key, and the focus stays near"(visit) {
    const namespace = "tenant:drafts/settings";
    const focusIsIn = (selector: string): Promise<void> => visit.page.locator(`${selector}:focus-within`).waitFor();
    await visit.setAll(namespace, { a: 1, b: 1 });
    await visit.signIn("keys", { namespace, key: "a" });
    await editorShows(visit, "1");
    await visit.fill({ Value: "2" });
    await visit.field("Expiry").selectOption("1 hour");
    await visit.link(/^b /).click();
    await editorShows(visit, "1");
    await visit.button("Delete").click();
    await visit.page.goBack();
    await visit.button("Delete key").waitFor({ state: "detached" });
    await editorShows(visit, "2");
    await visit.button("Save").press("Enter");
    await visit.page.locator("button:disabled", { hasText: "Save" }).waitFor();
    assert((await visit.get(namespace, "a")).expiresAt > Date.now());
    await focusIsIn(".detail");
    await visit.button("Delete").press("Enter");
    await visit.button("Delete key").press("Enter");
    await visit.page.locator("dialog").waitFor({ state: "detached" });
    await focusIsIn(".detail");
  },

  async "a value of very many lines is edited as one, and a name cannot reverse itself"(visit) {
    const [namespace, key, value] = ["tenant:odd/values", "\u202eabc", Array(6000).fill(1)];
    await visit.put(namespace, key, value);
    await visit.signIn("keys", { namespace, key });
    await editorShows(visit, JSON.stringify(value));
    assert.equal(await visit.page.locator(".detail h2").innerText(), "\\u202eabc");
  },

  async "a deleted key is brought back"(visit) {
    const [namespace, key] = ["tenant:undelete/settings", "motd"];
    await visit.put(namespace, key, { text: "hello" });
    await visit.call("DELETE", keyPath(namespace, key));
    await visit.signIn("keys", { namespace, key });
    await visit.button("Roll back to version 1").click();
    await visit.page.getByRole("dialog").getByRole("button", { name: "Roll back" }).click();
    await visit.sees("current");
    assert.deepEqual((await visit.get(namespace, key)).value, { text: "hello" });
  },

  async "the feed shows sets, deletes and expiries as they happen, and loses none while paused"(visit) {
    const namespace = "tenant:feed/events";
    await visit.signIn("changes", { scope: "feed" });
    await visit.put("tenant:elsewhere/events", "other", 1);
    await visit.put(namespace, "brief", 1, { ttlMs: 100 });
    await visit.row("expire").waitFor();
    await visit.button("Pause").click();
    const polled = visit.page.waitForResponse(async (response) => (await response.text()).includes('"delete"'));
    await visit.put(namespace, "later", 2);
    await visit.call("DELETE", keyPath(namespace, "later"));
    await polled;
    assert.equal(await visit.row("later").count(), 0);
    await visit.button("Resume").click();
    await visit.row("delete").waitFor();
    const changes = await visit.page.locator('td[data-column="Change"]').allInnerTexts();
    assert.deepEqual(changes, ["delete", "set", "expire", "set"]);
  },

  async "stored markup stays text on every page"(visit) {
    const markup = '<img src=x class=injected onerror="alert(1)">';
    const namespace = `tenant:${markup}/${markup}`;
    const { seq } = await visit.put(namespace, markup, markup, { actor: markup });
    await visit.call("POST", "/assert", { namespace, key: markup, value: { [markup]: markup }, source: markup });
    await visit.call("POST", "/tokens", { tenant: markup, user: markup, label: markup, access: "read" });
    await visit.call("PUT", "/kinds/markup", { namespace, keyPrefix: markup, schema: { title: markup } });
    const { id: lease } = await visit.call("POST", "/leases", { tenant: markup, ttlMs: 60_000 });
    await visit.call("POST", "/lock", { namespace, key: markup, lease, value: markup });
    await visit.signIn();
    const showsText = async (selector: string): Promise<void> => {
      await visit.page.locator(selector, { hasText: "<img src=x" }).first().waitFor();
      assert.equal(await visit.page.locator(".injected").count(), 0, visit.page.url());
    };
    for (const page of ["changes", "leases", "locks", "tenants", "tokens", "kinds"]) {
      await visit.show(page);
      await showsText("td");
    }
    await visit.show("locks", { namespace, key: markup });
    await showsText("td");
    await visit.show("keys", { namespace, key: markup });
    for (const selector of [".crumbs", "a.folder", "a.key", ".diff"]) await showsText(selector);
    await visit.open("keys", { namespace, key: markup, at: `${seq}` });
    await showsText(".detail pre");
    await visit.button("Roll back this namespace…").click();
    await showsText(".differences .diff");
  },
};
