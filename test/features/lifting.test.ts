/** A feature is one folder and one line, so a server without them still builds and serves. */
import { expect, test } from "bun:test";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";

const ROOT = join(import.meta.dir, "../..");
const KEY = "/kv/tenant:a%2Fsettings/theme";

test.each([
  [["kinds", "queues", "eventual", "shards"], "/modes"],
  [
    ["kinds", "locks", "leases", "streams", "queues", "series", "eventual", "shards", "tenants", "timestamps"],
    "/tenants",
  ],
])("without %j, the server type-checks and serves keys", async (lifted, goneRoute) => {
  await using cleanup = new AsyncDisposableStack();
  const copy = mkdtempSync(join(tmpdir(), "concordance-lifted-"));
  cleanup.defer(() => rmSync(copy, { recursive: true }));
  for (const path of ["src", "package.json", "tsconfig.json"])
    cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  const main = join(copy, "src/main.ts");
  for (const name of lifted) {
    rmSync(join(copy, "src/features", name), { recursive: true });
    const lines = readFileSync(main, "utf8").split("\n");
    const kept = lines.filter((line) => !line.includes(`features/${name}/`));
    expect(kept).toHaveLength(lines.length - 1);
    writeFileSync(main, kept.join("\n"));
  }
  // This is only what three of them share.
  if (lifted.includes("tenants")) rmSync(join(copy, "src/features/collections"), { recursive: true });
  const checked = Bun.spawnSync([process.execPath, "run", "tsc"], { cwd: copy });
  expect([checked.stdout.toString(), checked.exitCode]).toEqual(["", 0]);

  const cluster = await LocalCluster.start(1, { command: [process.execPath, main] });
  cleanup.defer(() => cluster.stop());
  const [node] = cluster.nodes;
  expect((await node.request("PUT", KEY, { value: "dark" })).status).toBe(200);
  expect((await node.request("GET", KEY)).body.value).toBe("dark");
  expect((await node.request("GET", goneRoute)).status).toBe(404);
});
