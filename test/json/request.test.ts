/** The scanner and the request parser, which keep values as text. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { SentJson } from "../../src/json/request.ts";
import { Scanner } from "../../src/json/scanner.ts";
import { JsonText, toJson } from "../../src/json/text.ts";
import { runs } from "../fuzz/seeds.ts";
import { parseRequest } from "./parse.ts";
import { jsonText } from "./texts.ts";

test("a slice may end anywhere in a value", () => {
  const property = fc.property(jsonText, fc.nat(40), ({ tight, loose, depth = 0 }, before) => {
    const text = `{"pad":"${"x".repeat(32 * 1024 - 20 - before)}","value":${loose},"last":[{"a":1}]}`;
    expect(parseRequest(text)).toMatchObject({ value: new SentJson(tight, depth), last: [{ a: 1 }] });
  });
  fc.assert(property, runs(300));
});

test("the scanner gives a value's text without white space", () => {
  const property = fc.property(jsonText, ({ tight, loose }) => {
    const scanner = new Scanner(`[${loose},7]`);
    scanner.next();
    expect(scanner.value()).toBe(tight);
    expect([scanner.next(), scanner.value(), scanner.next()]).toEqual([true, "7", false]);
  });
  fc.assert(property, runs(300));
});

test("a value stays text wherever a request can carry one", () => {
  const property = fc.property(jsonText, jsonText, ({ tight, loose, depth = 0 }, earlier) => {
    const sent = new SentJson(tight, depth);
    expect(parseRequest(`{"value":${earlier.loose}, "\\u0076alue":${loose}}`).value).toStrictEqual(sent);
    expect(parseRequest(`{"schema":${loose}}`).schema).toStrictEqual(sent);
    const [call] = parseRequest(`[{"params":${earlier.loose},"params":{"operations":[{},{"value":${loose}}]}}]`);
    expect(call.params).toStrictEqual({ operations: [{}, { value: sent }] });
  });
  fc.assert(property, runs(300));
});

test("writing a parsed request again gives the same JSON", () => {
  const finite = (text) => JSON.stringify(JSON.parse(text));
  const property = fc.property(jsonText, ({ loose }) => {
    expect(finite(toJson(parseRequest(loose)))).toBe(finite(loose));
  });
  fc.assert(property, runs(300));
});

test("a call's id keeps its digits, and any other id is parsed", () => {
  expect(toJson(parseRequest('{"id":12345678901234567890,"jsonrpc":"2.0"}').id)).toBe("12345678901234567890");
  expect(parseRequest('{"id":"acme"}')).toEqual({ id: "acme" });
});

test("a member named __proto__ reaches no prototype", () => {
  const parsed = parseRequest('{"a":{"__proto__":{"value":1}},"a":{},"__proto__":{"value":2}}');
  expect([{}.value, parsed.value, parsed.a.value]).toEqual([undefined, undefined, undefined]);
  expect(toJson(parsed)).toBe('{"a":{},"__proto__":{"value":2}}');
});

test("deep nesting is measured without recursion", () => {
  expect(parseRequest(`{"value":${"[".repeat(200_000)}${"]".repeat(200_000)}}`).value.depth).toBe(200_000);
});

test.each(["", "{", '{"value":01}', '{"value":1,}', "{'value':1}", '{"value":NaN}', "{} {}"])(
  "%p is refused",
  (text) => {
    expect(() => parseRequest(text)).toThrow(SyntaxError);
  },
);

test("toJson splices text in, and treats undefined as JSON.stringify does", () => {
  expect(toJson({ a: undefined, '"': [undefined, new JsonText("1.0")] })).toBe('{"\\"":[null,1.0]}');
});
