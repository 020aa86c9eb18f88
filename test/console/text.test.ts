/** The console's work on text, which needs no browser. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { pretty } from "../../src/console/app/json.ts";
import { lineEdits } from "../../src/console/app/line-edits.ts";

const without = (edits, sign) => edits.filter((edit) => edit.sign !== sign).map(({ text }) => text);

function longestCommon(before, after) {
  let row = Array(after.length + 1).fill(0);
  for (const line of before) {
    const above = row;
    row = [0];
    for (const [at, other] of after.entries())
      row.push(line === other ? above[at] + 1 : Math.max(above[at + 1], row[at]));
  }
  return row.at(-1);
}

test("the edits turn one text into the other, and are as few as can be", () => {
  const lines = fc.array(fc.constantFrom("a", "b", "c", ""), { maxLength: 30, size: "max" });
  const property = fc.property(lines, lines, (before, after) => {
    const edits = lineEdits(before, after);
    expect([without(edits, "+"), without(edits, "-")]).toEqual([before, after]);
    expect(edits.filter(({ sign }) => sign === " ")).toHaveLength(longestCommon(before, after));
  });
  fc.assert(property, { numRuns: 2000 });
});

test("two changes far apart are found in a long text, and one that differs throughout is replaced", () => {
  const before = Array.from({ length: 200_000 }, (_, n) => `line ${n}`);
  const changed = lineEdits(before, before.with(3, "x").with(190_000, "y")).filter(({ sign }) => sign !== " ");
  expect(changed.map(({ sign, text }) => sign + text)).toEqual(["-line 3", "+x", "-line 190000", "+y"]);
  const after = before.map((line) => `${line}!`);
  const edits = lineEdits(before, after);
  expect([without(edits, "+"), without(edits, "-")]).toEqual([before, after]);
});

test("a value is laid out as JSON.stringify would, and keeps its own spelling", () => {
  fc.assert(
    fc.property(fc.jsonValue(), (value) => pretty(JSON.stringify(value)) === JSON.stringify(value, null, 2)),
    { numRuns: 1000 },
  );
  expect(pretty(String.raw`{"b":1.0,"1":"\u00e9\\","b":"{[,:\""}`)).toBe(String.raw`{
  "b": 1.0,
  "1": "\u00e9\\",
  "b": "{[,:\""
}`);
});
