/** The Redis port converts bytes by shorter ways than REST and the client do. They must all give the same. */
import { expect, test } from "bun:test";
import { bytesOf, jsonOf } from "../../../src/api/resp/bytes.ts";
import { bytesOfJson, jsonOfBytes } from "../../../src/client/bytes.ts";

test.each([
  '""',
  '"plain \x7f"',
  String.raw`"a\"b\\c\n\u0000\u00e9"`,
  '"é日本😀"',
  String.raw`"\ud83d\ude00"`,
  String.raw`"half \ud800 é"`,
  '{"$bytes":"/wA="}',
  '{"$bytes":"not base64"}',
  '{"a":"é"}',
  "[1,null]",
  "-1.50",
])("the value %s is the same bytes in both", (json) => {
  expect(bytesOf(json)).toBe(Buffer.from(bytesOfJson(json)).toString("latin1"));
});

test("every pair of bytes is stored the same in both, and comes back", () => {
  const wrong = [];
  for (let pair = 0; pair < 65_536; pair++) {
    const buffer = Buffer.from([pair >> 8, pair & 255]);
    const bytes = buffer.toString("latin1");
    const json = jsonOf(bytes);
    if (json !== jsonOfBytes(buffer) || bytesOf(json) !== bytes) wrong.push(buffer.toString("hex"));
  }
  expect(wrong).toEqual([]);
});
