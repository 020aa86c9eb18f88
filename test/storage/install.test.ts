/** A snapshot replaces the state in one turn of the event loop, so that no request meets it half done. */
import { expect, test } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { FileDisk } from "../../src/storage/file-disk.ts";
import { KvStore } from "../../src/storage/kv-store.ts";

test("every turn of the event loop during an install sees the old state, or the new one and its announcement", async () => {
  const directory = mkdtempSync(join(tmpdir(), "concordance-install-"));
  const disk = new FileDisk(directory, () => {});
  const store = new KvStore(disk.state);
  const commitAt = (index: number) => {
    store.begin();
    store.applied = { ...store.applied, index };
    store.commit();
  };
  try {
    store.open();
    commitAt(7);
    await disk.snapshots.create();
    commitAt(3);
    let [announced, finished] = [false, false];
    const seen = new Set<string>();
    const installing = store.install(() => (announced = true)).finally(() => (finished = true));
    while (!finished) {
      await new Promise((resolve) => setImmediate(resolve));
      seen.add(`${store.applied.index} ${announced}`);
    }
    await installing;
    expect([...seen]).toEqual(["3 false", "7 true"]);
  } finally {
    await disk.close(() => store.close());
    rmSync(directory, { recursive: true });
  }
});
