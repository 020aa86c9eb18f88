/** The `ts` blocks of each page, in order, are one program. It must compile, and print what its `// =>` comments say. */
import { afterAll, expect, test } from "bun:test";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";

const ROOT = join(import.meta.dir, "../..");
const PAGES = ["client", "watching", "past", "tenants", "recipes", "streams", "queues", "eventual"];

// Laid out like an application that has installed the package.
const project = mkdtempSync(join(tmpdir(), "concordance-docs-"));
mkdirSync(join(project, "node_modules"));
symlinkSync(ROOT, join(project, "node_modules/concordance"));
for (const name of ["zod", "@types"])
  symlinkSync(join(ROOT, "node_modules", name), join(project, "node_modules", name));
afterAll(() => rmSync(project, { recursive: true }));

async function programOf(page) {
  const text = await Bun.file(join(ROOT, `docs/${page}.md`)).text();
  return Array.from(text.matchAll(/^```ts\n(.*?)^```$/gms), (match) => match[1]).join("\n");
}

async function run(...command) {
  const child = Bun.spawn(command, {
    cwd: project,
    stderr: "pipe",
    timeout: 50_000,
    env: { ...process.env, FORCE_COLOR: "0" },
  });
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  return { lines: stdout.split("\n").filter(Boolean), stderr, code };
}

test.each(PAGES)("the examples in %s.md print what they say", async (page) => {
  await using cluster = await LocalCluster.start(1);
  const program = (await programOf(page)).replace(/127\.0\.0\.1:\d+/g, cluster.nodes[0].address);
  const lines = Array.from(program.matchAll(/\/\/ => (.*)/g), (match) => match[1]);
  expect(lines.length).toBeGreaterThan(2);
  await Bun.write(join(project, `${page}.ts`), program);
  expect(await run(process.execPath, `${page}.ts`)).toEqual({ lines, stderr: "", code: 0 });
});

test("the examples pass the type checker", async () => {
  // This condition selects the sources, so the test does not depend on a build.
  const compilerOptions = { customConditions: ["bun"] };
  for (const page of [...PAGES, "exactly-once"])
    await Bun.write(join(project, `typed/${page}.ts`), await programOf(page));
  await Bun.write(
    join(project, "tsconfig.json"),
    JSON.stringify({ extends: join(ROOT, "tsconfig.json"), compilerOptions, include: ["typed"] }),
  );
  expect(await run(join(ROOT, "node_modules/.bin/tsc"))).toEqual({ lines: [], stderr: "", code: 0 });
});
