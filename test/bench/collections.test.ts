import { expect, test } from "bun:test";
import { Ledger, Reading } from "../../scripts/bench/collections/checks.ts";
import { contest } from "../../scripts/bench/collections/contest.ts";
import { valueAt } from "../../scripts/bench/collections/filling.ts";
import { Fleet, HOUR_MS, isLine } from "../../scripts/bench/collections/fleet.ts";

const measured = (perSecond, failures = []) => ({ perSecond, failures: new Map(failures), elections: 0 });

test.each([
  ["a rate at its target", measured(150), measured(100), true],
  ["a rate below its target", measured(149), measured(100), false],
  ["a rival that did nothing", measured(150), measured(0), false],
  ["a rival with a failed request", measured(900), measured(100, [["timeout", 1]]), false],
])("the contest with JetStream judges %s", (_name, ours, theirs, met) => {
  expect(contest("Appends", [ours, theirs], 100, 1.5).every(({ claim }) => claim?.met ?? true)).toBe(met);
});

test.each([
  ["an ack that is heard of before its send", "sent 1 a, acked 2 b, acked 1 a, sent 2 b", true],
  ["a lost message", "sent 1 a, sent 2 b, acked 1 a", false],
  ["a second ack", "sent 1 a, acked 1 a, acked 1 a", false],
  ["two acks before the send", "acked 1 a, acked 1 a, sent 1 a", false],
  ["a changed value", "sent 1 a, acked 1 a, sent 2 b, acked 2 c", false],
])("the ledger of a work queue judges %s", (_name, events, met) => {
  const ledger = new Ledger();
  for (const [event, id, value] of events.split(", ").map((each) => each.split(" "))) ledger[event](Number(id), value);
  expect(ledger.finding("Acknowledged").claim.met).toBe(met);
});

test("a reading counts only with every record, once and in order", () => {
  const read = (offsets, value = (offset) => valueAt(offset - 1)) => {
    const reading = new Reading(3);
    for (const offset of offsets) reading.take(offset, value(offset));
    return () => reading.requireComplete();
  };
  expect(read([1, 2, 3])).not.toThrow();
  expect(read([1, 2, 3], valueAt)).toThrow("3 of them wrong");
  expect(read([2, 1, 3])).toThrow("2 of them wrong");
  expect(read([1, 2])).toThrow("2 of 3");
  expect(read([1, 2, 3, 3])).toThrow("4 of 3");
});

test("hourly averages are those of the points that were sent, and a wrong or missing one is noticed", () => {
  const fleet = new Fleet(3);
  const sent = Array.from({ length: 400 }, (_, position) => JSON.parse(fleet.pointAt(position)));
  const hours = Map.groupBy(sent, ({ timestamp }) => timestamp - (timestamp % HOUR_MS));
  const right = [...hours].map(([hour, all]) => [hour, all.reduce((sum, { value }) => sum + value, 0) / all.length]);
  const wrong = right.with(1, [right[1][0], right[1][1] + 0.001]);
  const accepts = (points) => isLine({ series: [{ tags: {}, points }] }, fleet.hourlyAverages(400));
  expect([right, wrong, right.slice(0, -1)].map(accepts)).toEqual([true, false, false]);
});
