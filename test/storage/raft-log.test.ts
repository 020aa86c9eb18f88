/** raft.db gives back what was written to it, or says that it is damaged. */
import { Database } from "bun:sqlite";
import { afterEach, beforeEach, expect, test } from "bun:test";
import { existsSync, mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DamageError } from "../../src/errors.ts";
import { encodeMembership, NO_CONFIG } from "../../src/raft/membership.ts";
import { DataDir } from "../../src/storage/data-dir.ts";
import { LogWriter } from "../../src/storage/log-writer.ts";
import { RaftLog } from "../../src/storage/raft-log.ts";

const identity = { nodeId: "n1", incarnation: "i1", clusterId: "c", removedAt: null, diverged: false };
const entry = (index, term) => ({ index, term, type: 0, time: 1000 + index, data: new Uint8Array([index, term]) });
const entries = [1, 1, 2, 2, 2, 5].map((term, at) => entry(at + 1, term));

let dir: DataDir;
let log: RaftLog;
beforeEach(() => {
  dir = new DataDir(mkdtempSync(join(tmpdir(), "concordance-log-")));
  log = new RaftLog(dir);
});
afterEach(async () => {
  await log.close();
  dir.close();
  rmSync(dir.path, { recursive: true });
});

function fill(...later) {
  const writer = new LogWriter(dir.log);
  using _ = { [Symbol.dispose]: () => writer.close() };
  // Three rows: a run of two, one entry, and a run of three.
  writer.write({ identity, vote: { term: 5, votedFor: "i2" }, entries: entries.slice(0, 2) });
  for (const write of [{ entries: entries.slice(2, 3) }, { entries: entries.slice(3) }, ...later]) writer.write(write);
}

function tamper(sql) {
  using db = new Database(dir.log);
  db.run(sql);
}

test("what the worker has written is there at the next start", async () => {
  expect(log.load(0)).toBeUndefined();
  const membership = { clusterId: "c", members: [], removed: ["i0"] };
  await log.write({ identity, vote: { term: 5, votedFor: "i2" }, entries });
  await log.write({ entries: [{ ...entry(7, 5), type: 1, data: encodeMembership(membership) }] });
  await log.close();
  log = new RaftLog(dir);
  expect(log.load(0)).toMatchObject({
    identity,
    stored: {
      vote: { term: 5, votedFor: "i2" },
      termStarts: [
        { index: 1, term: 1 },
        { index: 3, term: 2 },
        { index: 6, term: 5 },
      ],
      configs: [NO_CONFIG, { index: 7, ...membership }],
      lastIndex: 7,
      lastTime: 1007,
    },
  });
  expect(log.read(1, 6, 1000)).toEqual(entries);
  expect(log.read(2, 6, 3)).toEqual(entries.slice(1, 3));
});

test("a suffix is replaced and a prefix is compacted away", () => {
  const base = { index: 2, term: 1, time: 1002, config: NO_CONFIG };
  fill({ truncateFrom: 4, entries: [entry(4, 6)] }, { base, entries: [] });
  expect(log.load(2).stored).toMatchObject({ base: { index: 2, term: 1 }, lastIndex: 4, commitIndex: 2 });
  expect(log.read(3, 4, 1000)).toEqual([entry(3, 2), entry(4, 6)]);
  expect(() => log.read(2, 2, 1000)).toThrow("entry 2 is missing");
});

test.each([1, 2, 3, 4, 5, 6, 7])("the log is cut from entry %d, wherever that lies in a run", (from) => {
  fill({ truncateFrom: from, entries: [entry(from, 6), entry(from + 1, 6)] });
  const kept = [...entries.slice(0, from - 1), entry(from, 6), entry(from + 1, 6)];
  expect(log.load(0).stored.lastIndex).toBe(from + 1);
  for (let first = 1; first <= from; first++) expect(log.read(first, from, 1000)).toEqual(kept.slice(first - 1, from));
});

test("a damaged run is not cut, which would give the rest of it a fresh checksum", () => {
  fill();
  tamper("UPDATE entries SET data = unhex(replace(hex(data), '0402', '0403')) WHERE idx = 6");
  const writer = new LogWriter(dir.log);
  expect(() => writer.write({ truncateFrom: 6, entries: [] })).toThrow(DamageError);
  writer.close();
});

test("a write that fails leaves none of its parts", () => {
  expect(() => fill({ vote: { term: 9, votedFor: null }, entries: [entry(6, 9)] })).toThrow();
  expect(log.load(0).stored).toMatchObject({ vote: { term: 5 }, lastIndex: 6 });
});

test.each(["data = x'0403'", "data = 'text'", "term = 3", "type = 2", "time = 0", "checksum = 0", "idx = 99"])(
  "a run with %s is damage, and those before it are salvaged",
  (change) => {
    fill();
    tamper(`UPDATE entries SET ${change} WHERE idx = 6`);
    expect(() => log.load(0)).toThrow(DamageError);
    expect(log.setAside(1)).toEqual({ identity, term: 5, entries: entries.slice(1, 3), outbox: [], complete: false });
    expect([log.load(0), existsSync(`${dir.log}.old`)]).toEqual([undefined, true]);
  },
);

test.each([
  "UPDATE meta SET json = replace(json, 'i2', 'i3')",
  "UPDATE meta SET name = 'vota' WHERE name = 'vote'",
  "DELETE FROM meta WHERE name = 'identity'",
  "DROP TABLE entries",
])("%s is damage", (sql) => {
  fill();
  tamper(sql);
  expect(() => log.load(0)).toThrow(DamageError);
});

test("a file that is no database is damage, and one of a newer format is not", () => {
  fill();
  tamper("PRAGMA user_version = 99");
  expect(() => log.load(0)).toThrow("Run a newer release");
  writeFileSync(dir.log, "x".repeat(5000));
  expect(() => log.load(0)).toThrow(DamageError);
});

test("a data directory is private, and has one holder at a time", () => {
  expect(statSync(dir.path).mode & 0o777).toBe(0o700);
  expect(() => new DataDir(dir.path)).toThrow("another process is using it");
  const leftover = dir.temporary();
  writeFileSync(leftover, "half a snapshot");
  dir.close();
  dir = new DataDir(dir.path);
  expect(existsSync(leftover)).toBe(false);
});

test("no flush is made on the event loop while other files are being written", async () => {
  await log.close();
  log = new RaftLog(dir, () => true);
  await log.write({ identity, entries: [] });
  await log.prepare();
  for (let index = 1; index <= 30; index++) {
    const flushing = log.write({ entries: [entry(index, 1)] });
    expect(flushing).toBeInstanceOf(Promise);
    await flushing;
  }
});
