/** A spoiled backup is refused in one line, before the data that it would replace is touched. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { FatalError } from "../../src/errors.ts";
import { inspectBackup, restoreBackup } from "../../src/server/refound.ts";
import { writeSnapshot } from "../../src/storage/snapshot-file.ts";
import { Machine } from "../fsm/machine.ts";
import { resealed } from "../storage/reseal.ts";
import { FEATURES } from "../support/state.ts";
import { edits, spoiled } from "./mutations.ts";
import { eachCase } from "./seeds.ts";

const directory = mkdtempSync(join(tmpdir(), "concordance-backups-"));
const [file, dataDir] = [join(directory, "backup"), join(directory, "data")];
const stored = () => ["state.db", "raft.db"].map((name) => Bun.hash(readFileSync(join(dataDir, name))));
const restore = () => restoreBackup({ file, dataDir, force: true }, FEATURES);
let backup: Buffer;

beforeAll(async () => {
  using machine = new Machine();
  for (const key of ["a", "b", "c"]) machine.write("set", key, { value: "1" });
  writeFileSync(join(directory, "state.db"), machine.image());
  writeSnapshot(join(directory, "state.db"), file);
  backup = readFileSync(file);
  expect([(await inspectBackup(file, FEATURES)).keys, (await restore()).keys]).toEqual([3, 3]);
});
afterAll(() => rmSync(directory, { recursive: true }));

async function expectRefused(bytes) {
  const before = stored();
  writeFileSync(file, bytes);
  for (const use of [() => inspectBackup(file, FEATURES), restore]) {
    const error = await use().catch((failure) => failure);
    expect(error).toBeInstanceOf(FatalError);
    expect(error.message).not.toContain("\n");
  }
  expect(stored()).toEqual(before);
}

test("a backup with bytes changed, added or cut off is refused", async () => {
  const nearEnd = (changes) => changes.map((change) => ({ ...change, at: backup.length - (change.at % 200) }));
  await eachCase(fc.oneof(edits, edits.map(nearEnd)), 100, async (changes) => {
    const bytes = spoiled(backup, changes);
    if (!bytes.equals(backup)) await expectRefused(bytes);
  });
});

test("a backup whose checksum is right, but whose image has lost a page, is refused", async () => {
  const pages = Math.floor(backup.length / 4096);
  await eachCase(fc.tuple(fc.nat(pages - 1), fc.nat(255)), 20, async ([page, byte]) => {
    await expectRefused(resealed(Buffer.from(backup).fill(byte, page * 4096, (page + 1) * 4096)));
  });
});

test("a backup whose image is not the state that it describes is refused", async () => {
  for (const [from, to] of [
    ['applied{"index":3', 'applied{"index":?'],
    ['applied{"index":3', 'applied{"index":2'],
    ['counters{"', "counters{{"],
  ]) {
    const bytes = Buffer.from(backup);
    bytes.write(to, bytes.indexOf(from));
    await expectRefused(resealed(bytes));
  }
});
