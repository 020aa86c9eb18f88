/** The linter holds the direction of imports. These tests show that its rules can fail, and that none is missing. */
import { expect, test } from "bun:test";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import biome from "../../biome.json";

const ROOT = join(import.meta.dir, "../..");

/** The rules that `files`, each with one import, break. */
function brokenBy(files) {
  using cleanup = new DisposableStack();
  const project = mkdtempSync(join(tmpdir(), "concordance-lint-"));
  cleanup.defer(() => rmSync(project, { recursive: true }));
  for (const path of ["biome.json", ".gitignore"]) cpSync(join(ROOT, path), join(project, path));
  for (const [path, from] of Object.entries(files)) {
    mkdirSync(dirname(join(project, path)), { recursive: true });
    writeFileSync(join(project, path), `import type { A as B } from "${from}";\nexport type A = B[];\n`);
  }
  const { stderr } = Bun.spawnSync([process.execPath, join(ROOT, "node_modules/.bin/biome"), "lint"], { cwd: project });
  return [...new Set(stderr.toString().match(/(?<=lint\/\w+\/)\w+/g))];
}

test("every folder of the source has a rule", () => {
  const folders = readdirSync(join(ROOT, "src"), { withFileTypes: true }).filter((item) => item.isDirectory());
  const ruled = biome.overrides.flatMap((override) => override.includes);
  expect(ruled.sort()).toEqual(folders.map(({ name }) => `src/${name}/**`).sort());
});

test("imports run one way, and never in a circle", () => {
  expect(brokenBy({ "src/features/keys/a.ts": "../../fsm/b.ts" })).toEqual([]);
  expect(brokenBy({ "src/fsm/a.ts": "../features/keys/b.ts" })).toEqual(["noRestrictedImports"]);
  expect(brokenBy({ "src/features/keys/a.ts": "../../node/raft-node.ts" })).toEqual(["noRestrictedImports"]);
  expect(brokenBy({ "test/sim/a.ts": "./b.ts", "test/sim/b.ts": "./a.ts" })).toEqual(["noImportCycles"]);
});
