import { expect, test } from "bun:test";
import fc from "fast-check";
import { parseRequest } from "./parse.ts";

const PIECES = [...'{}[],:"\\ \n\0-+.eE019', '"a"', '"\\u00e9"', "\\u12", "true", "nul", "null", '"value":', "é"];

function accepts(parse, text) {
  try {
    parse(text);
    return true;
  } catch (error) {
    expect(error).toBeInstanceOf(SyntaxError);
    return false;
  }
}

test("a request is accepted exactly when JSON.parse accepts it, in the envelope and inside a value", () => {
  const damaged = fc
    .tuple(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(2), fc.array(fc.constantFrom(...PIECES), { maxLength: 2 }))
    .map(([json, place, cut, pieces]) => {
      const at = place % (json.length + 1);
      return json.slice(0, at) + pieces.join("") + json.slice(at + cut);
    });
  const soup = fc.array(fc.constantFrom(...PIECES), { maxLength: 7 }).map((pieces) => pieces.join(""));
  fc.assert(
    fc.property(fc.oneof(damaged, soup), (json) => {
      for (const text of [json, `{"value":${json}}`])
        expect(accepts(parseRequest, text)).toBe(accepts(JSON.parse, text));
    }),
    { seed: 1, numRuns: 10_000 },
  );
});

test("a syntax error says where it is", () => {
  expect(() => parseRequest('{"value": dark}')).toThrow('unexpected "d" at character 11');
  expect(() => parseRequest('{"value": [1')).toThrow("it ends too soon");
});
