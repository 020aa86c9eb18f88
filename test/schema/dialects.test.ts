/** Older drafts, bundles, lookaround, Unicode properties and formats. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { compileSchema, newBudget } from "../../src/schema/index.ts";
import { runs } from "../fuzz/seeds.ts";

const draft = (name) => `http://json-schema.org/${name}/schema#`;
const compile = (schema, options) => compileSchema(JSON.stringify(schema), options);
const fits = (compiled, value) => compiled.check(JSON.stringify(value), newBudget()) === undefined;
const PORT = { $id: "port.json", $ref: "#/$defs/n", $defs: { n: { type: "integer" } } };

test.each([
  [{ $schema: draft("draft-04"), minimum: 1, exclusiveMinimum: true, maximum: 2, exclusiveMaximum: false }, 2, 1],
  [
    {
      $schema: draft("draft-04"),
      id: "http://h/a/",
      items: [{ $ref: "b#n" }],
      definitions: { b: { id: "b", not: { id: "#n", type: "null" } } },
    },
    [null, 1],
    [1],
  ],
  [{ $schema: draft("draft-06"), exclusiveMinimum: 1 }, 2, 1],
  [{ $schema: draft("draft/2019-09"), items: [true], unevaluatedItems: false }, [1], [1, 2]],
  [
    { $id: "https://h/x/root.json", items: { $ref: "../x/./port.json" }, $defs: { n: { type: "string" }, PORT } },
    [1],
    ["1"],
  ],
  [
    {
      $id: "urn:a:b",
      $ref: "urn:a:c#/items",
      $defs: { c: { $id: "urn:a:c", items: { $ref: "#t" }, not: { $anchor: "t", const: 1 } } },
      $anchor: "t",
    },
    1,
    2,
  ],
  [{ $ref: "port.json", allOf: [PORT, PORT] }, 1, "1"],
  [{ items: { $id: "old", $schema: draft("draft-07"), items: [{ type: "null" }] } }, [[null, 1]], [[1]]],
  [{ items: { $id: "inner", $ref: "#/$defs/atRoot" }, $defs: { atRoot: { type: "null" } } }, [null], [1]],
  [{ pattern: "^(?=.*\\d)(?!.*admin)\\p{Lu}[\\p{L}\\d]+$" }, "Éa1", "Admin1admin"],
  [{ pattern: "^\\p{Script=Greek}\\P{sc=Grek}\\p{Emoji_Presentation}$" }, "αa😀", "αβ😀"],
])("a schema that release 1.0.0 refuses is taken, and marked (%#)", (schema, good, bad) => {
  const compiled = compile(schema);
  expect([compiled.isExtended, fits(compiled, good), fits(compiled, bad)]).toEqual([true, true, false]);
});

test("what release 1.0.0 takes is not marked", () => {
  const schema = {
    $schema: draft("draft-07"),
    $id: "a/b.json#",
    items: { $ref: "a/b.json#/not" },
    not: { $id: "#x", pattern: "(?:a)" },
  };
  expect(compile(schema).isExtended).toBe(false);
});

test("lookaround and properties match as the runtime's own expressions do", () => {
  const { pattern } = fc.letrec((tie) => ({
    pattern: fc.array(tie("piece"), { maxLength: 3 }).map((pieces) => pieces.join("")),
    piece: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom("a", "b*", ".", "😀+", "^", "$", "\\b", "\\p{L}", "[^\\P{Ll}a]?", "|"),
      fc.tuple(fc.constantFrom("?=", "?!", "?<=", "?<!"), tie("pattern")).map(([kind, inner]) => `(${kind}${inner})`),
      tie("pattern").map((inner) => `(?:${inner}){1,2}`),
    ),
  }));
  const text = fc.string({ unit: fc.constantFrom("a", "b", "É", "😀", " "), maxLength: 5 });
  const agrees = (source, value) => {
    // Tried at each code point, since an unanchored search may also start within one.
    const expected = new RegExp(`^[^]*?(?:${source})`, "u").test(value);
    expect(fits(compile({ pattern: source }), value)).toBe(expected);
  };
  fc.assert(fc.property(pattern, text, agrees), runs(1500));
});

test("lookaround takes steps in proportion to the text", () => {
  const compiled = compile({ pattern: "^(?:(?=(a+)+b)(?<!(a|aa)*c)a)*$" });
  const stepsFor = (length) => {
    const budget = { steps: 1e9 };
    compiled.check(JSON.stringify(`${"a".repeat(length)}b`), budget);
    return 1e9 - budget.steps;
  };
  expect(stepsFor(10_000)).toBeLessThan(11 * stepsFor(1000));
  expect(compiled.check(JSON.stringify("a".repeat(900_000)), newBudget()).message).toContain("more work");
});

test.each([
  ["date", ["2024-02-29"], ["2100-02-29", "2024-13-01", "2024-1-01"]],
  ["time", ["23:59:60Z", "15:59:60.5-08:00"], ["12:00:60Z", "12:00:00", "24:00:00Z"]],
  ["date-time", ["2024-02-29t08:30:00+01:00"], ["2024-02-30T08:30:00Z", "2024-02-29 08:30:00Z"]],
  ["duration", ["P1Y2DT3S", "P2W"], ["P", "P1DT", "P1Y1W", "PT1D"]],
  ["email", ["a.b+c@example.com", '"a @"@[IPv6:::1]'], ["a..b@c", "a@b_c", "@b", "a@[1.2.3]", "é@b"]],
  ["idn-email", ["é@例え.jp"], ["é"]],
  ["hostname", ["a-1.b"], ["-a", "a..b", "", "a".repeat(64)]],
  ["ipv4", ["0.10.0.255"], ["1.2.3.256", "01.2.3.4", "1.2.3.4.5", "1.2.3.4\n"]],
  ["ipv6", ["::", "::ffff:1.2.3.4", "1:2:3:4:5:6:7:8"], ["1::2::3", "1.2.3.4", "1:2:3:4:5:6:7::8", ":1", "::1%eth0"]],
  ["uri", ["https://u:p@[::1]:80/a%20b?q#f", "urn:a:b"], ["/a", "http://a b", "a:%zz", "http://h:x", "a:é", "a:#b#"]],
  ["uri-reference", ["../a#b", ""], ["\\a", ":a"]],
  ["iri", ["https://例え.jp/é"], ["é"]],
  ["uri-template", ["/a/{b}{?c,d:3}"], ["/{a", "{}"]],
  ["uuid", ["123E4567-e89b-12d3-a456-426614174000"], ["123e4567e89b12d3a456426614174000"]],
  ["json-pointer", ["", "/a~1"], ["a", "/~"]],
  ["relative-json-pointer", ["0#", "12/a"], ["01", "/a", ""]],
  ["regex", ["^(?=a)+"], ["(", "a{2,1}"]],
  ["base64", ["/w==", ""], ["/w=", "a b="]],
  ["int32", [-(2 ** 31), 0, "text"], [2 ** 31, 1.5]],
])("the format %s", (format, good, bad) => {
  const compiled = compile({ format }, { assertFormats: true });
  expect([...good, ...bad].filter((value) => fits(compiled, value))).toEqual(good);
  expect(fits(compiled, {})).toBe(true);
});
