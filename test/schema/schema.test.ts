import { describe, expect, test } from "bun:test";
import { compileSchema, newBudget, SCHEMA_LIMITS, SchemaError } from "../../src/schema/index.ts";

const DRAFT_07 = "http://json-schema.org/draft-07/schema#";
const text = (json) => (typeof json === "string" ? json : JSON.stringify(json));
const check = (schema, value, budget = newBudget()) => compileSchema(text(schema)).check(text(value), budget);
const many = (length, make) => Array.from({ length }, (_, at) => make(at));

/** d0 → d1 → … → leaf, where `link` makes each definition from a reference to the next. */
function chain(length, link, leaf) {
  const links = many(length, (at) => [`d${at}`, link({ $ref: `#/$defs/d${at + 1}` })]);
  return { $ref: "#/$defs/d0", $defs: { ...Object.fromEntries(links), [`d${length}`]: leaf } };
}

describe("a violation", () => {
  test("gives a JSON Pointer and the rule", () => {
    const schema = { properties: { "a/b~": { items: { type: "integer" } } } };
    expect(check(schema, { "a/b~": [1, "2"] })).toEqual({ path: "/a~1b~0/1", message: "must be integer" });
    expect(check({ required: ["port"] }, {})).toEqual({ path: "", message: 'must have the property "port"' });
    expect(check({ additionalProperties: false }, { typo: 1 })).toEqual({ path: "/typo", message: "is not allowed" });
    expect(check({ enum: ["on", 1] }, "2")?.message).toBe('must be one of "on", 1');
  });
});

describe("schema, a value that fits, one that does not", () => {
  test.each([
    ['{"maximum":12345678901234567890}', "12345678901234567890", "12345678901234567891"],
    ['{"exclusiveMinimum":0}', "1e-999", "-0"],
    ['{"minimum":-1e400}', "-1e399", "-1e401"],
    ['{"const":12345678901234567890}', "1.234567890123456789e19", "12345678901234567891"],
    ['{"const":1}', "1.00000000000000000000", "1.00000000000000000001"],
    ['{"enum":[1e200]}', "10e199", "2e200"],
    ['{"type":"integer"}', "1e400", "9007199254740992.5"],
    ['{"multipleOf":0.01}', "19.99", "19.991"],
    ['{"multipleOf":3}', "3e999999999", "1e999999999"],
    ['{"multipleOf":1024}', "1e10", "1e9"],
    ['{"uniqueItems":true}', "[9007199254740992,9007199254740993]", '[{"a":1,"b":2},{"b":2.0,"a":1}]'],
    ['{"const":"\\"12345678901234567890"}', '"\\"12345678901234567890"', '"\\"1e200"'],
    ['{"required":["__proto__","toString"]}', '{"__proto__":1,"toString":1}', "{}"],
    ['{"properties":{"__proto__":{"type":"string"}}}', '{"__proto__":"a"}', '{"__proto__":{}}'],
    ['{"maxLength":1}', '"😀"', '"ab"'],
    ['{"$async":true,"format":"email","type":"string"}', '"no address"', "1"],
    ['{"$ref":"#n","$defs":{"a":{"$anchor":"n","type":"null"}}}', "null", "1"],
    ['{"$id":"urn:x","$ref":"urn:x#/$defs/a%20b~1","$defs":{"a b/":{"type":"null"}}}', "null", "1"],
    ['{"type":"array","items":{"$ref":"#"}}', "[[[]],[]]", "[[[1]]]"],
    ['{"contains":{"const":1},"minContains":2,"maxContains":2}', "[1,2,1]", "[1,1,1]"],
    ['{"prefixItems":[true],"contains":{"const":1},"unevaluatedItems":false}', "[0,1,1]", "[0,1,2]"],
    ['{"if":{"properties":{"a":{"const":1}}},"unevaluatedProperties":false}', '{"a":1}', '{"a":2}'],
    ['{"allOf":[{"properties":{"a":true}}],"unevaluatedProperties":false}', '{"a":1}', '{"b":1}'],
    ['{"properties":{"a":true},"allOf":[{"unevaluatedProperties":false}]}', "{}", '{"a":1}'],
    [
      '{"anyOf":[{"properties":{"a":{"const":1}}},{"properties":{"b":true}}],"unevaluatedProperties":false}',
      '{"a":1,"b":1}',
      '{"a":2,"b":1}',
    ],
    [`{"$schema":"${DRAFT_07}","items":[{"type":"string"}],"additionalItems":false}`, '["a"]', '["a",1]'],
    [`{"$schema":"${DRAFT_07}","$ref":"#n","minimum":5,"definitions":{"n":{"$id":"#n","type":"number"}}}`, "1", "{}"],
  ])("%s takes %s and refuses %s", (schema, good, bad) => {
    expect(check(schema, good)).toBeUndefined();
    expect(check(schema, bad)?.message).toMatch(/^(must|is not allowed)/);
  });
});

describe("a schema is refused", () => {
  test.each([
    ["{", "not valid JSON"],
    ["null", "# must be a schema"],
    [{ type: "text" }, "#/type must be one or more of"],
    [{ properties: { a: { minimum: "1" } } }, "#/properties/a/minimum must be a number"],
    [{ required: true }, "must be an array of strings"],
    [{ minLength: -1 }, "whole number"],
    [{ multipleOf: 0 }, "greater than 0"],
    [{ anyOf: [] }, "must not be empty"],
    [{ items: [true] }, "use prefixItems"],
    [{ $schema: "http://json-schema.org/draft-03/schema#" }, "$schema must name"],
    [{ $ref: "other.json#/a" }, "is remote"],
    [{ $ref: "#/constructor" }, "points to nothing"],
    [{ $ref: "#/%" }, "points to nothing"],
    [{ $ref: "#" }, "$ref loop"],
    [chain(3, (next) => ({ anyOf: [true, { not: next }] }), { $ref: "#/$defs/d1" }), "$ref loop"],
    [{ dependentSchemas: { a: { $ref: "#" } } }, "$ref loop"],
    [{ $dynamicRef: "#a" }, "not supported"],
    [{ $ref: "x", items: { $id: "x" }, not: { $id: "x", type: "null" } }, "is ambiguous"],
    [{ $anchor: "a", items: { $anchor: "a" } }, "defined twice"],
    [{ minimum: 1, exclusiveMinimum: true }, "unless $schema names draft-04"],
    [{ pattern: "(a)\\1" }, "backreference"],
    [{ pattern: "\\p{Klingon}" }, "unknown Unicode property"],
    [{ pattern: "\\p{L}".repeat(200) }, "use fewer"],
    [{ patternProperties: { "[a": true } }, "unclosed ["],
    [{ pattern: "((a{99}){99}){99}" }, "states"],
    [{ pattern: "(){99999999999}" }, "states"],
    [{ pattern: "(".repeat(100) }, "nests groups"],
    [{ description: "x".repeat(SCHEMA_LIMITS.schemaBytes) }, "bytes"],
    [{ allOf: many(SCHEMA_LIMITS.subschemas, () => ({})) }, "subschemas"],
    [{ enum: many(20_000, (at) => at) }, "too large"],
    [`${'{"not":'.repeat(5000)}true${"}".repeat(5000)}`, "nested more than 64"],
  ])("and says why (%#)", (schema, cause) => {
    expect(() => compileSchema(text(schema))).toThrow(SchemaError);
    expect(() => compileSchema(text(schema))).toThrow(cause);
  });
});

describe("the budget", () => {
  const item = {
    type: "object",
    required: ["id", "name"],
    additionalProperties: false,
    properties: { id: { type: "integer", minimum: 0 }, name: { pattern: "^[a-z][a-z0-9]*$" }, on: { type: "boolean" } },
  };
  const large = text(many(27_400, (id) => ({ id, name: `n${id}`, on: true })));
  const explosion = chain(60, (next) => ({ anyOf: [next, next] }), false);

  test("fits 1 MiB of small objects, but is shared by the values of a command", () => {
    const budget = newBudget();
    expect(large.length).toBeGreaterThan(1_040_000);
    expect(check({ items: item }, large, budget)).toBeUndefined();
    expect(check({ items: item }, large, budget)?.message).toContain("more work than one request is allowed");
  });

  test("fits a full batch, and is charged the same on every run", () => {
    const schema = compileSchema(text(item));
    const [first, second] = many(2, () => {
      const budget = newBudget();
      const violations = many(1000, (id) => schema.check(text({ id, name: "web" }), budget)).filter(Boolean);
      return { violations, left: budget.steps };
    });
    expect(first.violations).toEqual([]);
    expect(second).toEqual(first);
  });

  test("stops exponential fan-out, and `not` cannot turn that into a pass", () => {
    expect(check(explosion, "1")?.message).toContain("could not be checked");
    expect(check({ $defs: explosion.$defs, not: { $ref: "#/$defs/d0" } }, "1")?.message).toContain("could not be");
  });

  test("gives a real answer for a pattern that backtracks, a long enum and a long unique list", () => {
    expect(check({ pattern: "^(a+)+$" }, `"${"a".repeat(10_000)}!"`)?.message).toContain("must match");
    const names = many(5000, (at) => `name${at}`);
    expect(check({ items: { enum: names }, uniqueItems: true }, [...names, "name7"])?.path).toBe("/5000");
  });

  test("bounds depth before the stack does", () => {
    expect(
      check(
        chain(500, (next) => next, true),
        "1",
      )?.message,
    ).toContain("nested subschemas");
    expect(check({ type: "array", items: { $ref: "#" } }, "[".repeat(64) + "]".repeat(64))).toBeUndefined();
  });
});
