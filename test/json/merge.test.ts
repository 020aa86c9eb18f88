/** Merging and comparing stored text, against the same done on parsed values. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { mergePatch } from "../../src/json/merge.ts";
import { sameValue } from "../../src/json/tree.ts";
import { runs } from "../fuzz/seeds.ts";
import { merged } from "./reference.ts";
import { jsonText, objectText, parseExactly } from "./texts.ts";

const withMembers = (arrange) => (text) =>
  JSON.stringify(parseExactly(text), (_, value) =>
    typeof value === "object" && value !== null && !Array.isArray(value)
      ? Object.fromEntries(arrange(Object.entries(value)))
      : value,
  );
const canonical = withMembers((members) => members.sort(([left], [right]) => (left < right ? -1 : 1)));

test.each([
  ["replaces, removes and adds, in place", '{"x":1,"y":2,"z":3}', '{"w":0,"y":null,"x":9}', '{"x":9,"z":3,"w":0}'],
  ["merges nested objects", '{"db":{"host":"h","port":1}}', '{"db":{"port":2}}', '{"db":{"host":"h","port":2}}'],
  ["replaces an array whole, nulls and all", '{"x":[1,2]}', '{"x":[{"y":null}]}', '{"x":[{"y":null}]}'],
  ["keeps a stored null", '{"x":null}', '{"y":1}', '{"x":null,"y":1}'],
  ["drops nulls from what it adds", undefined, '{"x":{"y":null}}', '{"x":{}}'],
  ["treats a target that is no object as empty", "[1]", '{"x":1}', '{"x":1}'],
  ["is the result itself unless it is an object", '{"x":1}', "null", "null"],
  ["keeps numbers exact", '{"x":12345678901234567890}', '{"y":1.10}', '{"x":12345678901234567890,"y":1.10}'],
  ["treats __proto__ as a member", '{"__proto__":{"x":1}}', '{"__proto__":{"y":2}}', '{"__proto__":{"x":1,"y":2}}'],
  ["writes a repeated member once", '{"x":{"a":1},"y":0,"x":{"b":2}}', '{"x":{"c":3}}', '{"x":{"b":2,"c":3},"y":0}'],
])("a patch %s", (_, target, patch, result) => {
  expect(mergePatch(target, patch)).toBe(result);
});

test("a patch does to text what RFC 7396 does to values, and a second time does nothing", () => {
  const text = fc.oneof(jsonText, objectText, objectText).map(({ tight }) => tight);
  const property = fc.property(text, text, (target, patch) => {
    const result = mergePatch(target, patch);
    expect(canonical(result)).toBe(canonical(JSON.stringify(merged(parseExactly(target), parseExactly(patch)))));
    expect(mergePatch(result, patch)).toBe(result);
  });
  fc.assert(property, runs(600));
});

test("values are the same in any order of members, and differ after any other change", () => {
  const property = fc.property(objectText, fc.nat(), ({ tight }, place) => {
    const [value, reversed] = [canonical(tight), withMembers((members) => members.reverse())(tight)];
    expect(sameValue(value, reversed)).toBe(true);
    const letters = [...reversed.matchAll(/(?<=[" _])[a-z](?=[a-z]*[" _])/g)];
    const at = letters[place % letters.length]?.index;
    if (at !== undefined) expect(sameValue(value, `${reversed.slice(0, at)}Z${reversed.slice(at + 1)}`)).toBe(false);
  });
  fc.assert(property, runs(300));
});

test.each([
  ['{"a":[1,2]}', '{"a":[2,1]}'],
  ['{"a":12345678901234567890}', '{"a":12345678901234567891}'],
  ['{"a":{}}', '{"a":[]}'],
])("%s differs from %s", (left, right) => {
  expect(sameValue(left, right)).toBe(false);
});
