/** Random schemas are compared with ajv, and random patterns with the engine's own. A failure prints its seed. */
import { expect, test } from "bun:test";
import Ajv2020 from "ajv/dist/2020";
import fc from "fast-check";
import { compileSchema, newBudget } from "../../src/schema/index.ts";

const SCALE = Number(process.env.SCHEMA_TEST_SCALE ?? 1);
const name = fc.constantFrom("a", "b", "ab");
const count = fc.nat(3);
const few = (item, minLength = 0) => fc.array(item, { minLength, maxLength: 3 });
const map = (item) => fc.dictionary(name, item, { maxKeys: 3, noNullPrototype: true });
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(null, true, false, 0, 1, 2, -1, 1.5, "", "a", "ab", "😀"),
    few(tie("value")),
    map(tie("value")),
  ),
}));

const { schema } = fc.letrec((tie) => {
  const inner = fc.oneof({ maxDepth: 2, depthIdentifier: "schema" }, fc.boolean(), {
    arbitrary: tie("schema"),
    weight: 6,
  });
  const names = fc.uniqueArray(name);
  const type = fc.constantFrom("null", "boolean", "integer", "number", "string", "array", "object");
  const shapes = [
    [["type"], fc.oneof(type, fc.uniqueArray(type, { minLength: 1 }))],
    [["const"], value],
    [["enum"], few(value, 1)],
    [["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "minLength", "maxLength"], count],
    [["minItems", "maxItems", "minProperties", "maxProperties"], count],
    [["multipleOf"], fc.constantFrom(0.5, 2)],
    [["pattern"], name],
    [["uniqueItems"], fc.boolean()],
    [["required"], names],
    [["dependentRequired"], map(names)],
    [["items", "additionalProperties", "propertyNames", "not"], inner],
    [["allOf", "anyOf", "oneOf", "prefixItems"], few(inner, 1)],
    [["properties", "patternProperties", "dependentSchemas"], map(inner)],
  ];
  const keyword = fc.oneof(
    ...shapes.flatMap(([keywords, shape]) => keywords.map((word) => shape.map((made) => [[word, made]]))),
    fc.tuple(inner, inner, inner).map((parts) => ["if", "then", "else"].map((word, at) => [word, parts[at]])),
  );
  return { schema: few(keyword, 1).map((keywords) => Object.fromEntries(keywords.flat())) };
});

const fits = (compiled, json) => compiled.check(JSON.stringify(json), newBudget()) === undefined;

test("verdicts agree with ajv", () => {
  const ajv = new Ajv2020({ strict: false, validateSchema: false, allErrors: true });
  // The code that ajv generates to track evaluated members can throw, and these schemas have no need of it.
  ajv.opts.unevaluated = false;
  const agrees = fc.property(schema, fc.array(value, { minLength: 15, maxLength: 15 }), (source, values) => {
    const ours = compileSchema(JSON.stringify(source));
    const theirs = ajv.compile(source);
    expect(values.map((json) => fits(ours, json))).toEqual(values.map((json) => theirs(json)));
  });
  fc.assert(agrees, { numRuns: 200 * SCALE });
});

test("patterns agree with RegExp", () => {
  const atoms = String.raw`a b . \d \W \s \S \n \. \x61 \u0062 \u{1F600} \ud83d\ude00 😀 \cJ [ab] [^a] [a-c1-] [\w.] [^\s\d] [] [^]`;
  const quantifier = fc.constantFrom("", "", "", "*", "+", "?", "+?", "{2}", "{0,2}", "{1,}");
  const { pattern } = fc.letrec((tie) => {
    const group = fc.tuple(fc.constantFrom("(", "(?:"), tie("pattern")).map(([open, body]) => `${open}${body})`);
    const atom = fc.oneof({ maxDepth: 2 }, { arbitrary: fc.constantFrom(...atoms.split(" ")), weight: 4 }, group);
    const repeated = fc.tuple(atom, quantifier).map((parts) => parts.join(""));
    const term = fc.oneof(repeated, repeated, fc.constantFrom("^", "$", "\\b"));
    const sequence = few(term, 1).map((terms) => terms.join(""));
    return { pattern: fc.array(sequence, { minLength: 1, maxLength: 2 }).map((options) => options.join("|")) };
  });
  const subject = fc.string({ unit: fc.constantFrom("a", "b", "1", " ", "\n", ".", "-", "😀"), maxLength: 5 });
  const agrees = fc.property(pattern, fc.array(subject, { minLength: 10, maxLength: 10 }), (source, subjects) => {
    for (const whole of [source, `^(?:${source})$`]) {
      const ours = compileSchema(JSON.stringify({ pattern: whole }));
      const theirs = new RegExp(whole, "u");
      expect(subjects.map((text) => fits(ours, text))).toEqual(subjects.map((text) => theirs.test(text)));
    }
  });
  fc.assert(agrees, { numRuns: 300 * SCALE });
});
