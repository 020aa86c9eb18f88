/** Expiry, and the clearing of what is deleted. */
import { expect, setDefaultTimeout, test } from "bun:test";
import { START } from "../../fsm/machine.ts";
import { many, NAMED, SeriesMachine } from "./machine.ts";

setDefaultTimeout(60_000);

const [MINUTE, HOUR] = [60_000, 3_600_000];
const EMPTY = { points: 0, tagSets: 0, bytes: 0, from: null, to: null, dueAt: null };

function fill(machine, calls = 12) {
  for (let call = 0; call < calls; call++)
    machine.record(many(5000, (at) => [START - HOUR + call * 5000 + at, at, `h${at % 3}`]));
}

test("a point is left out from the moment it expires, and is removed within a minute", () => {
  using machine = new SeriesMachine();
  machine.put({ maxAgeMs: HOUR });
  machine.record([
    [START, 1, "a"],
    [START + 2 * MINUTE, 2, "b"],
  ]);
  machine.time += HOUR;
  expect(machine.query({})).toHaveLength(2);
  machine.time += 1;
  expect(machine.query({})).toEqual([{ tags: { host: "b" }, points: [[START + 2 * MINUTE, 2]] }]);
  expect(machine.query({ from: 0, aggregate: "count" })[0].points).toEqual([[0, 1]]);
  machine.time += MINUTE - 1;
  expect(machine.settle()).toBe(1);
  expect(machine.row).toMatchObject({ points: 1, tagSets: 1, from: START + 2 * MINUTE, to: START + 2 * MINUTE });
});

test("a lowered retention removes points in slices, with exact counts, and gives their bytes back", () => {
  using machine = new SeriesMachine();
  fill(machine);
  expect(machine.settle()).toBe(0);
  machine.put({ maxAgeMs: MINUTE });
  expect(machine.query({})).toEqual([]);
  machine.run("series/upkeep", { rows: 100 });
  machine.put({ maxAgeMs: null });
  const { points } = machine.row;
  expect(points).toBeWithin(50_000, 60_000);
  expect(machine.query({ aggregate: "count" })[0].points).toEqual([[machine.row.from, points]]);
  machine.put({ maxAgeMs: MINUTE });
  expect(machine.settle()).toBeGreaterThan(1);
  expect(machine.row).toMatchObject(EMPTY);
  expect([machine.usage, machine.storedRows()]).toEqual([{ keys: 1, bytes: 3 }, 0]);
});

test("a tag set whose points have all expired frees its place", () => {
  using machine = new SeriesMachine();
  machine.put({ maxAgeMs: 1000, maxTagSets: 1 });
  machine.record([[null, 1, "a"]]);
  expect(machine.record([[null, 1, "b"]])).toMatchObject({ code: "quota_exceeded", quota: "maxTagSets", limit: 1 });
  machine.time += 2000;
  machine.settle();
  expect(machine.record([[null, 1, "b"]])).toEqual({ count: 1 });
});

test("points that expire one after another cost one entry a minute, and an empty series none", () => {
  using machine = new SeriesMachine();
  machine.put({ maxAgeMs: HOUR });
  machine.record(many(3000, (at) => [START - HOUR + 100 * at, at]));
  let entries = 0;
  for (; machine.time < START + 10 * MINUTE; machine.time += 500) entries += machine.settle();
  expect(entries).toBe(5);
  expect(machine.row).toMatchObject(EMPTY);
});

test("retention follows the date when that is put forward", () => {
  using machine = new SeriesMachine();
  machine.put({ maxAgeMs: HOUR });
  machine.record([[null, 1]]);
  machine.run("date/correct", { offsetMs: 2 * HOUR });
  expect(machine.query({})).toEqual([]);
  machine.settle();
  expect(machine.row).toMatchObject(EMPTY);
});

test("retention follows the date when that is put back", () => {
  using machine = new SeriesMachine();
  machine.put({ maxAgeMs: HOUR });
  machine.record([[null, 1]]);
  machine.run("date/correct", { offsetMs: -2 * HOUR });
  machine.time += 2 * HOUR;
  expect(machine.settle()).toBe(1);
  expect(machine.query({})).toHaveLength(1);
  machine.time += HOUR + MINUTE;
  machine.settle();
  expect(machine.row).toMatchObject(EMPTY);
});

test("a deleted series is gone at once, is cleared in slices, and never shows in one of the same name", () => {
  using machine = new SeriesMachine();
  fill(machine);
  machine.run("series/delete", NAMED);
  expect(machine.usage).toEqual({ keys: 0, bytes: 0 });
  machine.record([[START, 7, "h0"]]);
  const answer = [{ tags: { host: "h0" }, points: [[START, 7]] }];
  expect(machine.query({})).toEqual(answer);
  expect(machine.settle()).toBeGreaterThan(1);
  expect([machine.query({}), machine.storedRows()]).toEqual([answer, 1]);
});

test("deleting a tenant leaves no row of its series", () => {
  using machine = new SeriesMachine();
  fill(machine);
  let slices = 1;
  while (machine.run("tenant/delete", { id: "a", most: 250 }).hasMore) slices++;
  expect(slices).toBeGreaterThan(1);
  expect([machine.row, machine.storedRows(), machine.usage]).toEqual([undefined, 0, { keys: 0, bytes: 0 }]);
  expect(machine.state.series.catalog.sum("points")).toBe(0);
});
