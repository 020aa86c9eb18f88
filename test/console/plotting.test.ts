/** The console's work on axes, measures and labels, which needs no browser. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { longestJoin, stepFor, timeMarks, valueMarks } from "../../src/console/app/axes.ts";
import { formatMeasure, spellDuration } from "../../src/console/app/format.ts";
import { parseLabels, spellLabels } from "../../src/console/app/labels.ts";
import { parseDuration } from "../../src/duration.ts";

test("the value axis has a few different marks that enclose any finite values", () => {
  const finite = fc.double({ noNaN: true, noDefaultInfinity: true });
  const property = fc.property(finite, finite, (a, b) => {
    const [low, high] = [Math.min(a, b), Math.max(a, b)];
    const marks = valueMarks(low, high);
    expect(marks.length).toBeWithin(2, 9);
    expect(marks.every((mark, at) => Number.isFinite(mark) && (at === 0 || mark > marks[at - 1]))).toBe(true);
    const rounding = Math.max(-low, high) * 1e-14;
    expect(marks[0] - low).toBeLessThanOrEqual(rounding);
    expect(high - marks.at(-1)).toBeLessThanOrEqual(rounding);
  });
  fc.assert(property, { numRuns: 5000 });
});

test("the value axis begins at 0, unless that would flatten the lines", () => {
  const labels = (low, high) => valueMarks(low, high).map((mark) => formatMeasure(mark, 15));
  expect(labels(12, 93)).toEqual(["0", "20", "40", "60", "80", "100"]);
  expect(labels(-0.25, 0.12)).toEqual(["-0.3", "-0.2", "-0.1", "0", "0.1", "0.2"]);
  expect(labels(1_000_000.1, 1_000_000.45)).toEqual([1, 2, 3, 4, 5].map((tenths) => `1,000,000.${tenths}`));
});

test("any span has a bounded number of steps, and marks within it", () => {
  const property = fc.property(fc.nat(2e9), fc.integer({ min: 10, max: 2e9 }), (fromSeconds, seconds) => {
    const [from, to] = [fromSeconds * 1000, (fromSeconds + seconds) * 1000];
    expect((to - from) / stepFor(to - from, 300)).toBeLessThanOrEqual(300);
    const marks = timeMarks({ from, to });
    expect(marks.length).toBeWithin(1, 9);
    expect(marks.every(({ time }) => time >= from && time <= to)).toBe(true);
  });
  fc.assert(property, { numRuns: 200 });
});

test("points are joined by their usual distance, and a few only if they are in neighbouring steps", () => {
  expect(longestJoin([0, 60, 120, 180, 900, 960], 15)).toBe(120);
  expect(longestJoin([0, 900], 15)).toBe(15);
});

test("labels and durations are read back as they are spelled", () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab =,{}\n\t"é'), maxLength: 4 });
  const labels = fc.dictionary(text, text, { maxKeys: 3, noNullPrototype: true });
  fc.assert(
    fc.property(labels, (given) => Bun.deepEquals(parseLabels(spellLabels(given), "Tags"), given)),
    { numRuns: 2000 },
  );
  expect(() => parseLabels("host", "Tags")).toThrow("Tags must look like");
  for (const ms of [0, 999, 90_500, 90_000, 120_000, 604_800_000]) expect(parseDuration(spellDuration(ms))).toBe(ms);
});
