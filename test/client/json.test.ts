import { expect, test } from "bun:test";
import fc from "fast-check";
import { parseJson, RawJson, stringifyJson } from "../../src/client/index.ts";
import { parseKeepingValues } from "../../src/client/json-reader.ts";

test("a number is a number only if nothing is lost", () => {
  for (const text of [
    "9007199254740991",
    "0.30000000000000004",
    "1.50000000000000000000",
    "1E+300",
    "5e-324",
    "0e999",
  ]) {
    expect(parseJson(text)).toBe(Number(text));
  }
  for (const text of ["9007199254740993", "-12345678901234567890"]) expect(parseJson(text)).toBe(BigInt(text));
  for (const text of ["0.10000000000000000001", "1e400", "-1e-400", "9007199254740993.0", "9".repeat(20_000)]) {
    expect(parseJson(text)).toStrictEqual(new RawJson(text));
    expect(stringifyJson(parseJson(`[${text}]`))).toBe(`[${text}]`);
  }
});

test("any JSON value survives being written and read, beside a number that forces the exact reader", () => {
  fc.assert(
    fc.property(
      fc.json({ stringUnit: "binary" }),
      fc.bigInt({ min: 2n ** 53n }),
      fc.constantFrom(0, 2),
      (text, big, indent) => {
        const value = JSON.parse(text);
        expect(parseJson(stringifyJson([value, big], indent))).toEqual([value, big]);
      },
    ),
    { numRuns: 300 },
  );
});

test("the layout is that of JSON.stringify", () => {
  const value = { a: [1, { b: null }, [], {}], skipped: undefined, at: new Date(0), text: '"\n\ud800' };
  expect(stringifyJson(value)).toBe(JSON.stringify(value));
  expect(stringifyJson(value, 2)).toBe(JSON.stringify(value, null, 2));
});

test("__proto__ is a member like any other", () => {
  const text = '{"__proto__":{"big":12345678901234567890}}';
  expect(Object.keys(parseJson(text))).toEqual(["__proto__"]);
  expect(stringifyJson(parseJson(text))).toBe(text);
});

test("values can be kept as their text", () => {
  expect(parseKeepingValues('{"items":[{"key":"value","value": {"value": 1.0} ,"seq":2}]}')).toStrictEqual({
    items: [{ key: "value", value: new RawJson('{"value": 1.0}'), seq: 2 }],
  });
});

test("what JSON would silently change is refused by name", () => {
  const cycle = { next: {} };
  cycle.next = cycle;
  const cases = [
    [NaN, "NaN"],
    [[undefined], "undefined"],
    [new Map([[1, 2]]), "Map"],
    [new Uint8Array(1), "Uint8Array"],
    [{ f() {} }, "function"],
    [new Date("x"), "invalid Date"],
    [cycle, "contains itself"],
  ];
  for (const [value, named] of cases) expect(() => stringifyJson(value)).toThrow(named);
});

test("raw text must be one value, and keeps half a surrogate pair as an escape", () => {
  expect(() => new RawJson('1,"cas":0')).toThrow("one JSON value");
  expect(stringifyJson(new RawJson('"\ud800😀"'))).toBe('"\\ud800😀"');
});
