/** A snapshot holds the whole state, and no change to its bytes goes unnoticed. */
import { afterAll, expect, test } from "bun:test";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DamageError } from "../../src/errors.ts";
import { hashText } from "../../src/storage/checksum.ts";
import { checkSnapshot, describeSnapshot, extractImage, writeSnapshot } from "../../src/storage/snapshot-file.ts";
import { openDatabase } from "../../src/storage/sqlite.ts";
import { hashState } from "../../src/storage/state-image.ts";
import { Machine } from "../fsm/machine.ts";
import { resealed } from "./reseal.ts";

const directory = mkdtempSync(join(tmpdir(), "concordance-snapshot-"));
afterAll(() => rmSync(directory, { recursive: true }));
const path = (name) => join(directory, name);

function snapshotOf(name, valueBytes) {
  using machine = new Machine();
  for (const key of ["a", "b"])
    machine.write("set", key, { value: `"${String(hashText(key)).repeat(valueBytes / 20)}"` });
  writeFileSync(path(`${name}.db`), machine.image());
  const snapshot = writeSnapshot(path(`${name}.db`), path(name));
  return { snapshot, applied: machine.store.applied, hash: machine.hash(), bytes: readFileSync(path(name)) };
}

function check(bytes) {
  writeFileSync(path("changed"), bytes);
  return checkSnapshot(path("changed"));
}

test("a snapshot of several blocks describes its state and gives it back", () => {
  const { snapshot, applied, hash, bytes } = snapshotOf("large", 600_000);
  expect(snapshot).toEqual({ ...applied, size: bytes.length });
  expect([describeSnapshot(path("large")), extractImage(path("large"), path("copy.db"))]).toEqual([snapshot, snapshot]);
  using copy = openDatabase(path("copy.db"), "state");
  expect(hashState(copy)).toBe(hash);
});

test("a flipped bit or a cut is noticed, in each byte of the description and footer and across the image", () => {
  const { bytes } = snapshotOf("small", 20);
  for (let at = bytes.length - 1; at >= 0; at -= at > bytes.length - 200 ? 1 : 4099) {
    expect(() => check(bytes.with(at, bytes[at] ^ (1 << (at % 8))))).toThrow(DamageError);
    expect(() => check(bytes.subarray(0, at))).toThrow(DamageError);
  }
});

test("a snapshot of a newer format asks for a newer release", () => {
  const { bytes } = snapshotOf("newer", 20);
  bytes.write('"format":9', bytes.lastIndexOf('"format":'));
  expect(() => check(resealed(bytes))).toThrow("Run a newer release");
});
