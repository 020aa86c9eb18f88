/** Diffs, a namespace as it was, and rolling it back. */
import assert from "node:assert/strict";
import type { Locator } from "playwright-core";
import { AGENT_KEY, keyPath, type Scenarios, type Visit } from "./visit.ts";

const changedLines = async (within: Locator): Promise<string[]> => {
  await within.waitFor();
  return within
    .locator("del, ins")
    .evaluateAll((lines) => lines.map((line) => `${line.dataset.sign}${line.textContent.trim()}`));
};

const valuesOf = async (visit: Visit, namespace: string): Promise<object> => {
  const { items } = await visit.call("GET", `/kv/${encodeURIComponent(namespace)}?limit=10000`);
  return Object.fromEntries(items.map(({ key, value }) => [key, value]));
};

const isRollback = (url: URL): boolean => url.pathname.endsWith("/batch");

export const pastScenarios: Scenarios = {
  async "history shows each change as a diff, of a file by its lines"(visit) {
    const [namespace, key] = ["tenant:diffs/files", "k"];
    const values = [{ on: true, share: 25 }, { on: true, share: 50 }, "a\nb\nc\n", "a\nb\r\nc\n", "a\nb\r\nc\n"];
    for (const value of values) await visit.put(namespace, key, value);
    await visit.call("DELETE", keyPath(namespace, key));
    await visit.signIn("keys", { namespace, key });
    assert.deepEqual(await changedLines(visit.version(1)), ["+{", '+"on": true,', '+"share": 25', "+}"]);
    assert.deepEqual(await changedLines(visit.version(2)), ['-"share": 25', '+"share": 50']);
    assert.deepEqual(await visit.version(2).locator("mark").allInnerTexts(), ["25", "50"]);
    assert.deepEqual(await changedLines(visit.version(4)), ["-b", "+b\\r"]);
    await visit.sees("stayed the same", visit.version(5));
    assert.deepEqual(await changedLines(visit.version(6)), ["-a", "-b\\r", "-c", "-"]);
    for (let n = 7; n <= 25; n++) await visit.put(namespace, key, n);
    await visit.version(25).waitFor();
    await visit.page.locator(".history").getByRole("button", { name: "Next" }).click();
    await visit.version(1).waitFor();
  },

  async "a diff says what it leaves out, and can show the whole"(visit) {
    const [namespace, key, filler] = ["tenant:abridged/values", "k", "x".repeat(900)];
    const numbers = Array.from({ length: 1000 }, (_, n) => n + 1);
    const values = [
      `ann;${filler};off`,
      `bob;${filler};on`,
      numbers,
      numbers.map((n) => (n % 3 ? n : -n)),
      "ab",
      "a\u200bb",
    ];
    for (const value of values) await visit.put(namespace, key, value);
    await visit.signIn("keys", { namespace, key });
    assert.match((await changedLines(visit.version(2)))[1], /^\+"bob;x+ \d+ characters not shown x+;on"$/);
    assert.deepEqual((await changedLines(visit.version(4))).slice(0, 4), ["-3,", "+-3,", "-6,", "+-6,"]);
    await visit.sees(/more changed lines/, visit.version(4));
    assert((await changedLines(visit.version(5))).includes('+"ab"'));
    assert.deepEqual(await changedLines(visit.version(6)), ['-"ab"', '+"a\\u200bb"']);
    await visit.version(2).getByRole("button", { name: "Show in full" }).click();
    assert.equal(await visit.page.getByLabel("After").innerText(), JSON.stringify(values[1]));
  },

  async "a rollback whose dialog is closed sends no further batch, and says how far it came"(visit) {
    const namespace = "tenant:stopped/config";
    const { seq } = await visit.put(namespace, "kept", 1);
    for (const part of ["a", "b"]) {
      await visit.setAll(namespace, Object.fromEntries(Array.from({ length: 700 }, (_, n) => [`${part}${n}`, n])));
    }
    await visit.signIn("keys", { namespace, at: `${seq}` });
    await visit.page.route(isRollback, async (route) => {
      // A trial run ends in a check.
      if (route.request().postDataJSON().operations.at(-1).op !== "check") {
        await visit.button("Cancel").click();
        await visit.page.locator("dialog").waitFor({ state: "detached" });
      }
      await route.continue();
    });
    await visit.button("Roll back this namespace…").click();
    await visit.button("Roll back 1,400 keys").click();
    await visit.sees(/The rollback stopped.*999 keys/);
    assert.equal(Object.keys(await valuesOf(visit, namespace)).length, 1401 - 999);
  },

  async "a namespace is viewed as of a seq, an age or a date, and cannot be edited there"(visit) {
    const namespace = "tenant:then/config";
    const { seq } = await visit.setAll(namespace, { "gone/old": 1, theme: "dark" });
    await visit.call("DELETE", keyPath(namespace, "gone/old"));
    await visit.setAll(namespace, { theme: "light", young: 1 });
    await visit.signIn("keys", { namespace });
    await visit.button("View as of…").click();
    for (const [typed, refusal] of [
      ["yesterday", "Give a seq"],
      [`${seq + 1e6}`, "There has been no change"],
    ]) {
      await visit.fill({ "How long ago, or a seq": typed });
      await visit.button("View").click();
      await visit.sees(refusal);
    }
    await visit.fill({ "How long ago, or a seq": `${seq}` });
    await visit.button("View").click();
    await visit.link("gone/").waitFor();
    await visit.link(/^theme/).click();
    assert.deepEqual(await changedLines(visit.page.getByRole("region", { name: "Since then" })), [
      '-"dark"',
      '+"light"',
    ]);
    assert.equal(
      await visit
        .link(/^young/)
        .or(visit.button("New key"))
        .or(visit.field("Value"))
        .count(),
      0,
    );
    const last = await visit.put(namespace, "theme", "sepia");
    await visit.sees("sepia", visit.page.getByRole("region", { name: "Since then" }));
    await visit.button("View as of…").click();
    await visit.fill({ "How long ago, or a seq": "1d ago" });
    await visit.button("View").click();
    await visit.sees("As of seq 0");
    await visit.sees("did not exist then");
    await visit.button("View as of…").click();
    await visit.fill({ "Or a date and time": "2099-01-01T09:00" });
    await visit.button("View").click();
    await visit.sees(`As of seq ${last.seq}`);
    await visit.link("View as of version 1").click();
    await visit.sees(`As of seq ${seq}`);
    await visit.link("Back to now").click();
    await visit.button("Save").waitFor();
  },

  async "a rollback previews each key, keeps to its folder, and leaves leased keys alone"(visit) {
    const namespace = "tenant:undo/config";
    const exact = '{"b":1.0,"1":12345678901234567890,"b":"\\u00e9"}';
    const raw = async (): Promise<string> =>
      (await visit.node.request("GET", `${keyPath(namespace, "app/exact")}?raw=true`)).text;
    await fetch(`${visit.node.url}/api/v1${keyPath(namespace, "app/exact")}?raw=true&forward=true`, {
      method: "PUT",
      headers: { authorization: "Bearer dev" },
      body: exact,
    });
    const { seq } = await visit.setAll(namespace, { "app/gone": 1, "app/same": 1, outside: 1 });
    const { id: lease } = await visit.call("POST", "/leases", { tenant: "undo", ttlMs: 60_000 });
    await visit.put(namespace, "app/leased", 1, { lease });
    await visit.call("DELETE", keyPath(namespace, "app/gone"));
    await visit.setAll(namespace, { "app/exact": 2, "app/new": 2, "app/same": 1, outside: 2 });
    const now = await valuesOf(visit, namespace);
    await visit.signIn("keys", { namespace, folder: "app/", at: `${seq}` });
    await visit.button("Roll back this folder…").click();
    await visit.button("Roll back 3 keys").waitFor();
    const effects = await visit.page.locator(".differences p:first-child").allInnerTexts();
    assert.deepEqual(
      effects.map((text) => text.split(" ", 2).join(" ")),
      ["revert app/exact", "restore app/gone", "stays app/leased", "delete app/new"],
    );
    assert.deepEqual(await changedLines(visit.page.getByRole("listitem", { name: "app/new" })), ["-2"]);
    assert.deepEqual(await valuesOf(visit, namespace), now);
    await visit.button("Roll back 3 keys").click();
    await visit.sees("Rolled back 3 keys");
    await visit.button("New key").waitFor();
    assert.equal(await raw(), exact);
    const { "app/exact": _, ...others } = await valuesOf(visit, namespace);
    assert.deepEqual(others, { "app/gone": 1, "app/leased": 1, "app/same": 1, outside: 2 });
  },

  async "a rollback undoes no write that its preview has not shown"(visit) {
    const namespace = "tenant:unshown/config";
    const { seq } = await visit.setAll(namespace, { a: 1, b: 1 });
    await visit.put(namespace, "a", 2);
    await visit.signIn("keys", { namespace, at: `${seq}` });
    await visit.button("Roll back this namespace…").click();
    await visit.button("Roll back 1 key").waitFor();
    await visit.put(namespace, "b", 2, { actor: "deploy" });
    await visit.button("Roll back 1 key").click();
    await visit.sees(/"b" was written by deploy.*Nothing was written/);
    await visit.page.route(
      isRollback,
      async (route) => {
        await visit.put(namespace, "a", 3);
        await route.continue();
      },
      { times: 1 },
    );
    await visit.button("Roll back 2 keys").click();
    await visit.sees(/"a": ifSeq.*Nothing was written/);
    assert.deepEqual(await valuesOf(visit, namespace), { a: 3, b: 2 });
    assert.deepEqual(await changedLines(visit.page.getByRole("listitem", { name: "a", exact: true })), ["-3", "+1"]);
    await visit.button("Roll back 2 keys").click();
    await visit.sees("Rolled back 2 keys");
    assert.deepEqual(await valuesOf(visit, namespace), { a: 1, b: 1 });
  },

  async "a rollback of more than a batch says so, and a reader may only compare"(visit) {
    const namespace = "tenant:large/config";
    const { seq } = await visit.put(namespace, "kept", 1);
    for (const part of ["a", "b"]) {
      await visit.setAll(namespace, Object.fromEntries(Array.from({ length: 700 }, (_, n) => [`${part}${n}`, n])));
    }
    await visit.signIn("keys", { namespace, at: `${seq}` }, AGENT_KEY);
    await visit.button("Compare with now").click();
    await visit.sees("1,400 keys would be written");
    assert.equal(await visit.page.getByRole("button", { name: /Roll back/ }).count(), 0);
    await visit.button("Close").click();
    await visit.button("Sign out").click();
    await visit.signIn("keys", { namespace, at: `${seq}` });
    await visit.button("Roll back this namespace…").click();
    await visit.sees("It takes 2 batches");
    await visit.button("Roll back 1,400 keys").click();
    await visit.sees("Rolled back 1,400 keys");
    assert.deepEqual(await valuesOf(visit, namespace), { kept: 1 });
  },
};
