/** `diff`, `rollback`, and the other commands' view of the past. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { ConcordanceClient } from "../../src/client/index.ts";
import { API_KEY, LocalCluster } from "../support/local-cluster.ts";
import { Shell } from "./shell.ts";

let cluster: LocalCluster;
let client: ConcordanceClient;
const shell = new Shell(() => cluster.urls[0]);
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
  client = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
});
afterAll(() => {
  client.close();
  return cluster.stop();
});

/** Gives the seq before one key was changed, one removed, one added and one written back as it was. */
async function spoiled(namespace) {
  await shell.out(`set ${namespace} changed 12345678901234567890`);
  await client.set(namespace, "removed", { a: 1 }, { expiresAt: "2070-01-01T00:00:00Z" });
  await client.assert(namespace, "asserted", 1, "first");
  const { seq } = await client.set(namespace, "same", 1);
  await client.set(namespace, "changed", "wrong", { actor: "eve" });
  await client.delete(namespace, "removed");
  await client.assert(namespace, "asserted", 2, "second");
  for (const [key, value] of [
    ["added", null],
    ["same", 2],
    ["same", 1],
  ])
    await client.set(namespace, key, value);
  return seq;
}

test("diff shows what differs from a seq or a time, and reads show what was there", async () => {
  const namespace = "tenant:diff/x";
  const seq = await spoiled(namespace);
  expect((await shell.out(`diff ${namespace} --at ${seq}`)).split("\n").map((line) => line.split(/ {2,}/))).toEqual([
    ["CHANGE", "KEY", "BY", "THEN", "NOW"],
    ["added", "added", "api", "-", "null"],
    ["changed", "asserted", "api", "1 from first", "2 from first,second"],
    ["changed", "changed", "eve", "12345678901234567890", '"wrong"'],
    ["removed", "removed", "-", '{"a":1} until 2070-01-01T00:00:00Z', "-"],
    [""],
  ]);
  for (const time of ["1h", "2020-01-01T00:00:00Z"]) {
    const { from, differences } = await shell.json(`diff tenant:diff --at ${time} --prefix a`);
    expect([from, differences.map(({ change }) => change)]).toEqual([0, ["added", "added"]]);
  }
  expect(await shell.out(`get ${namespace} changed --at ${seq}`)).toBe("12345678901234567890\n");
  expect(await shell.out(`ls ${namespace} --keys-only --at ${seq}`)).toBe("asserted\nchanged\nremoved\nsame\n");
  expect(await shell.out(`history ${namespace} changed --previous`)).toMatch(/eve +12345678901234567890 +"wrong"/);
});

test.each([
  ["diff tenant:a/b --at 99999999", 3, "no change 99999999"],
  ["diff tenant:a/b --at yesterday", 2, "Expected a seq"],
  ["diff tenant:a/b --at 2030-01-01T00:00", 2, "with a zone"],
  ["diff tenant:a/b --at 1.5", 2, "Expected a seq"],
  ["diff settings --at 0", 2, "The namespace must start"],
  ["rollback tenant:a/b", 2, "--to"],
  ["export tenant:nobody --at 99999999", 3, "no change 99999999"],
])("%s exits with %d", async (command, code, cause) => {
  expect(await shell.run(command)).toMatchObject({ code, err: expect.stringContaining(cause) });
});

test("rollback asks, writes the old state back as one batch, and can itself be undone", async () => {
  const namespace = "tenant:back/x";
  const seq = await spoiled(namespace);
  const [then, now] = [await shell.out(`export ${namespace} --at ${seq}`), await shell.out(`export ${namespace}`)];
  const command = `rollback ${namespace} --to ${seq}`;
  expect(await shell.run(command)).toMatchObject({ code: 2, err: expect.stringContaining("pass --yes") });
  expect(await shell.run(command, { answer: "n" })).toMatchObject({ code: 1, out: expect.stringContaining("wrong") });
  await shell.out(`${command} --dry-run`);
  expect(await shell.out(`export ${namespace}`)).toBe(now);
  const { to, written } = await shell.json(command, { answer: "y" });
  expect([written, await shell.out(`export ${namespace}`)]).toEqual([4, then]);
  expect(await client.get(namespace, "changed")).toMatchObject({ version: 3, updatedBy: "cli" });
  expect(await shell.out(`${command} --yes`)).toBe("Nothing was written.\n");
  await shell.out(`rollback ${namespace} --to ${to} --yes`);
  expect(await shell.out(`export ${namespace}`)).toBe(now);
});

test.each(["changed", "same", "fresh"])(
  "rollback writes nothing if the key %j is written while it asks",
  async (key) => {
    const namespace = `tenant:raced/${key}`;
    const seq = await spoiled(namespace);
    let latest: number;
    const meanwhile = async () => {
      latest = (await client.set(namespace, key, "theirs", { actor: "bob" })).seq;
    };
    const { code, err } = await shell.run(`rollback ${namespace} --to ${seq}`, { answer: "y", meanwhile });
    expect([code, err]).toEqual([4, expect.stringMatching(`"${key}" was written by bob.*Nothing was written`)]);
    expect(await client.seq()).toBe(latest);
  },
);

test("rollback does not delete a key that another source asserts while it asks", async () => {
  const [namespace, seq] = ["tenant:sources/x", await client.seq()];
  await client.assert(namespace, "k", 1, "seen");
  const meanwhile = () => client.assert(namespace, "k", 1, "unseen");
  expect((await shell.run(`rollback ${namespace} --to ${seq}`, { answer: "y", meanwhile })).code).toBe(4);
  expect((await client.get(namespace, "k")).sources).toEqual(["seen", "unseen"]);
});

test("rollback splits what one request cannot hold, or its kinds cannot check", async () => {
  const namespace = "tenant:heavy/x";
  const schema = { type: "object", additionalProperties: { type: "integer" } };
  await client.call("kind/put", { name: "heavy", namespace, keyPrefix: "dense", schema });
  const value = Object.fromEntries(Array.from({ length: 200 }, (_, at) => [`m${at}`, at]));
  for (let from = 0; from < 900; from += 100)
    await client.batch(
      Array.from({ length: 100 }, (_, at) => ({ op: "set", namespace, key: `dense${from + at}`, value })),
    );
  for (const source of "abcdefgh") await client.assert(namespace, "large", "x".repeat(700_000), source);
  const [seq, then] = [await client.seq(), await shell.out(`export ${namespace}`)];
  await client.deletePrefix(namespace, "");
  expect((await shell.run(`rollback ${namespace} --to ${seq} --yes`)).err).toContain("The checks of kinds make it");
  expect((await shell.out(`export ${namespace}`)) === then).toBe(true);
});

test("rollback leaves locks alone", async () => {
  const [namespace, seq] = ["tenant:locks/x", await client.seq()];
  await using lock = await client.lock(namespace, "job");
  expect((await shell.run(`rollback ${namespace} --to ${seq} --yes`)).err).toContain("belongs to a lease");
  expect(await client.leader(namespace, "job")).toMatchObject({ token: lock.token });
});

test("a rollback of several batches fits its quota, and is checked whole before any is written", async () => {
  const fill = async (namespace, prefix) => {
    for (const half of ["a", "b"]) {
      await client.batch(
        Array.from({ length: 600 }, (_, at) => ({ op: "set", namespace, key: prefix + half + at, value: at })),
      );
    }
  };
  await fill("tenant:large/one", "old");
  const [seq, then] = [await client.seq(), await shell.out("export tenant:large")];
  await client.deletePrefix("tenant:large/one", "");
  await fill("tenant:large/two", "new");
  expect(await shell.out(`export tenant:large --at ${seq}`)).toBe(then);
  expect(await shell.out("export tenant:large --live")).toBe(await shell.out("export tenant:large"));
  await client.call("kind/put", { name: "small", namespace: "tenant:large/one", schema: { maximum: 598 } });
  const refused = await shell.run(`rollback tenant:large --to ${seq} --yes`);
  expect(refused.err).toMatch(/"olda599".*does not fit.*Nothing was written/);
  await client.call("tenant/put", { id: "large", maxKeys: 1200 });
  await client.call("kind/delete", { name: "small" });
  await shell.out(`rollback tenant:large --to ${seq} --yes`);
  expect(await shell.out("export tenant:large")).toBe(then);
});

test("an export is one moment while value moves between its namespaces", async () => {
  const keys = Array.from({ length: 2400 }, (_, at) => ({ namespace: `tenant:bank/n${at % 2}`, key: `k${at}` }));
  for (let at = 0; at < keys.length; at += 800)
    await client.batch(keys.slice(at, at + 800).map((address) => ({ op: "set", ...address, value: 0 })));
  let exporting = true;
  const moving = (async () => {
    while (exporting)
      await client.batch([keys[0], keys[999]].map((address, at) => ({ op: "increment", ...address, by: at ? 1 : -1 })));
  })();
  for (let round = 0; round < 3; round++) {
    const lines = (await shell.out("export tenant:bank")).trim().split("\n");
    expect([lines.length, lines.reduce((sum, line) => sum + JSON.parse(line).value, 0)]).toEqual([2400, 0]);
  }
  exporting = false;
  await moving;
});
