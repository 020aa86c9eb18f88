import { expect, test } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { until } from "../support/local-cluster.ts";
import { SlowDisk } from "../support/slow-disk.ts";

test.each([
  ["SQLite", `new (require("bun:sqlite").Database)("a.db").run("PRAGMA synchronous=FULL; CREATE TABLE t (x)")`],
  ["fsync", `fs.fsyncSync(fs.openSync("a", "w"))`],
  ["fdatasync", `await (await fs.promises.open("a", "w")).datasync()`],
])("a stalled disk holds a flush by %s until the delay is lifted", async (_name, program) => {
  using disk = new SlowDisk(3_600_000);
  const cwd = mkdtempSync(join(tmpdir(), "concordance-"));
  const child = Bun.spawn([process.execPath, "-e", program], { cwd, env: disk.env });
  try {
    await until("a flush", () => disk.flushes > 0);
    expect(await Promise.race([child.exited, Bun.sleep(50)])).toBeUndefined();
    disk.setDelay(0);
    expect(await child.exited).toBe(0);
  } finally {
    child.kill("SIGKILL");
    rmSync(cwd, { recursive: true });
  }
});
