import { afterAll, beforeAll, expect, test } from "bun:test";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { LocalCluster } from "../../support/local-cluster.ts";
import { Shell } from "../shell.ts";

let cluster: LocalCluster;
const shell = new Shell(() => cluster.urls[0]);
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
});
afterAll(() => cluster.stop());

const seq = async () => (await cluster.nodes[0].status()).seq;
const contents = async (namespace) =>
  Object.fromEntries((await shell.json(`ls ${namespace}`)).map(({ key, value }) => [key, value]));
const yamlLines = (count) => Array.from({ length: count }, (_, n) => `k${n}: ${n}\n`).join("");

test("a dry run shows what an import then does, and a second import writes nothing", async () => {
  const file = join(cluster.directory, ".env");
  await Bun.write(file, Buffer.from("\ufeff# note\r\nexport PORT=8080\r\nDEBUG=true\r\nSAME=x\r\n", "utf16le"));
  await shell.out("set tenant:env/a DEBUG false");
  await shell.out("set tenant:env/a SAME x");
  const before = await seq();
  const plan = await shell.out(["import", "tenant:env/a", file, "--dry-run"]);
  expect(plan).toMatch(/create +PORT +"8080"\nupdate +DEBUG +"true"\nunchanged +SAME/);
  expect(await seq()).toBe(before);
  expect(await shell.json(["import", "tenant:env/a", file, "--skip-existing"])).toMatchObject({
    created: 1,
    skipped: 1,
  });
  expect(await contents("tenant:env/a")).toEqual({ PORT: "8080", DEBUG: false, SAME: "x" });
  expect(await shell.json(["import", "tenant:env/a", file])).toMatchObject({ updated: 1, unchanged: 2 });
  expect(await shell.json(["import", "tenant:env/a", file])).toMatchObject({ unchanged: 3 });
  expect(await seq()).toBe(before + 2);
});

test("an export comes back with exact values, expiries and sources, and without leased keys", async () => {
  await shell.out('set tenant:from/a n {"id":12345678901234567890,"f":1.0} --ttl 1h');
  for (const source of ["x", "y"]) await shell.out(`assert tenant:from/b/c db up --source ${source}`);
  const expected = await shell.out("export tenant:from");
  await shell.out(`set tenant:from/a web up --lease ${(await shell.json("lease grant from --ttl 1h")).id}`);
  const file = join(cluster.directory, "out", "keys.jsonl");
  await Bun.write(file, "precious");
  expect((await shell.run(["export", "tenant:from", "-o", file])).code).toBe(2);
  expect(await Bun.file(file).text()).toBe("precious");
  await shell.out(["export", "tenant:from", "-o", file, "--force"]);
  expect([readdirSync(join(file, "..")), statSync(file).mode & 0o777]).toEqual([["keys.jsonl"], 0o600]);

  expect((await shell.run(["import", "tenant:to/one", file])).err).toContain("line 3: a second namespace");
  expect((await shell.run(["import", "tenant:to", file])).err).toContain("skipping 1 key on a lease");
  expect(await shell.out("export tenant:to")).toBe(expected.replaceAll("tenant:from", "tenant:to"));
  expect(expected).toContain('{"id":12345678901234567890,"f":1.0}');
  expect(await shell.json(["import", "all", file])).toMatchObject({ unchanged: 2, skipped: 1 });
});

test("prefixes move the keys of another store", async () => {
  const input = JSON.stringify([{ key: "app/db/port", flags: 0, value: btoa("5432") }]);
  await shell.out("import tenant:consul/a - --strip-prefix app/ --add-prefix prod/ --parse-json", { input });
  expect(await contents("tenant:consul/a")).toEqual({ "prod/db/port": 5432 });
});

test.each([
  ["bad syntax", "x: [1", /line 150[12]: /],
  ["a bad key", "a/../b: 1", /line 1501: the key "a\/..\/b" has/],
  ["a value that is too large", `x: ${"x".repeat(1_048_576)}`, /line 1501: .* over the limit/],
  ["a value that is too deep", `x: ${"[".repeat(65)}${"]".repeat(65)}`, /line 1501: .* nested/],
  ["a value that does not fit its kind", "x: text", /line 1501: The value does not fit .* Nothing was written/],
])("%s after the first batch is refused with its line, and nothing is written", async (_, last, reason) => {
  await shell.out("kind set number tenant:bad/a --schema -", { input: '{"type":"number"}' });
  const before = await seq();
  const { code, err } = await shell.run("import tenant:bad/a -", { input: `${yamlLines(1500)}${last}\n` });
  expect([code, await seq()]).toEqual([2, before]);
  expect(err).toMatch(reason);
});

test("an import that a quota stops says how far it came, and can be finished", async () => {
  const input = yamlLines(1200);
  await shell.out("tenant set full --max-keys 1000");
  expect((await shell.run("import tenant:full/a -", { input })).err).toContain("Written before this: 999 keys");
  await shell.out("tenant set full --max-keys none");
  expect(await shell.json("import tenant:full/a -", { input })).toMatchObject({ created: 201, unchanged: 999 });
});

test("values too large for one request are written, compared and replaced", async () => {
  const file = (value) => JSON.stringify(Object.fromEntries(Array.from({ length: 35 }, (_, n) => [`k${n}`, value])));
  expect(await shell.json("import tenant:big/a -", { input: file("x".repeat(1e6)) })).toMatchObject({ created: 35 });
  expect(await shell.json("import tenant:big/a -", { input: file("small") })).toMatchObject({ updated: 35 });
  expect(new Set(Object.values(await contents("tenant:big/a")))).toEqual(new Set(["small"]));
});

test("a file that differs only in layout and the order of members changes nothing", async () => {
  await shell.out("import tenant:order/a -", { input: '{"db": {"port": 1, "host": "é"}}' });
  const input = '{"db": {"host": "\\u00e9", "port": 1}}';
  expect(await shell.json("import tenant:order/a -", { input })).toMatchObject({ unchanged: 1 });
});

test("a dump's binary values are stored as bytes, its folders are skipped, and one without values is refused", async () => {
  const consul = [
    { key: "app/", flags: 0, value: "" },
    { key: "app/bin", flags: 0, value: "/wA=" },
  ];
  const summary = await shell.json("import tenant:dump/a -", { input: JSON.stringify(consul) });
  expect(summary).toMatchObject({ created: 1, skipped: 1 });
  const input = JSON.stringify({ header: { revision: 1 }, kvs: [{ key: btoa("app/bin") }] });
  expect((await shell.run("import tenant:dump/a -", { input })).code).toBe(2);
  expect(await contents("tenant:dump/a")).toEqual({ "app/bin": { $bytes: "/wA=" } });
  await shell.out("import tenant:dump/a - --empty-values", { input });
  expect(await contents("tenant:dump/a")).toEqual({ "app/bin": "" });
});

test.each(["jsonl", "csv"])("the %s export of an empty tenant imports as nothing", async (format) => {
  const input = await shell.out(`export tenant:nobody --format ${format}`);
  expect(await shell.json("import tenant:other -", { input })).toMatchObject({ created: 0, skipped: 0 });
});

test.each(["csv", "tsv"])("a %s export holds no formula, and imports as what was stored", async (format) => {
  const texts = ["=1+1", "+1", "-1", "@a", "\t=a", " =a", "'=a", "'a", "0042", "a\r\nb", "a\nb", '",\t;', "\0", ""];
  const values = [...texts.map((text) => JSON.stringify(text)), "-1.20", '{"a":[1E2,null]}', "null"];
  for (const [at, value] of values.entries()) await shell.out(["set", `tenant:${format}/a`, "--", `=k${at}`, value]);
  const file = join(cluster.directory, `out.${format}`);
  await shell.out(["export", `tenant:${format}`, "-o", file]);
  const cells = parse(await Bun.file(file).text(), { delimiter: format === "csv" ? "," : "\t" }).flat();
  expect(cells.filter((cell) => /^\s*[=+\-@]|^[\t\r]/.test(cell))).toEqual([]);
  await shell.out(["import", `tenant:${format}2`, file]);
  const [before, after] = [await shell.out(`export tenant:${format}`), await shell.out(`export tenant:${format}2`)];
  expect(after.replaceAll(`${format}2`, format)).toBe(before);
});

test("a number that is spelled anew is imported, and an escape that is spelled anew is not", async () => {
  await shell.out(["set", "tenant:spell/a", "n", "1.2"]);
  await shell.out(["set", "tenant:spell/a", "s", '"\\u00e9\\/"']);
  const input = '{"n": 1.20, "s": "é/"}';
  expect(await shell.json("import tenant:spell/a -", { input })).toMatchObject({ updated: 1, unchanged: 1 });
});
