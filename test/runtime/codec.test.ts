import { expect, test } from "bun:test";
import fc from "fast-check";
import { decode, encode } from "../../src/codec.ts";

test("text of any length comes back whole, even where it begins with a byte-order mark", () => {
  const start = fc.constantFrom("", "\ufeff", "\ufeff\ufeff", "\ufffe", "\0");
  const text = fc
    .tuple(start, fc.string({ unit: "binary", maxLength: 80, size: "max" }))
    .map((parts) => parts.join(""));
  const check = fc.property(text, text, (key, other) => {
    const value = [1, { args: [{ key, cas: null }, other], data: Buffer.from(other) }];
    expect(decode(encode(value))).toEqual(value);
  });
  fc.assert(check, { seed: 1, numRuns: 1000 });
});
