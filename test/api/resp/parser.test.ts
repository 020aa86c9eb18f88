/** The parser must give the same commands however their bytes are cut, and hold little whatever they are. */
import { expect, test } from "bun:test";
import { Glob } from "../../../src/api/resp/glob.ts";
import { BrokenStream, CommandParser } from "../../../src/api/resp/parser.ts";
import { LIMITS } from "../../../src/limits.ts";
import { freshSeed, Random } from "../../support/random.ts";
import { encode } from "../../support/resp.ts";

const SEEDS = [1, Number(process.env.FUZZ_SEED ?? freshSeed())];
const PIECES = ["\r", "\n", "\r\n", "*", "$", "-", "0", "1", "9", "99999999", '"', "'", "\\", " ", "\0", "\xff", "a"];

const parserOf = (allowance = {}) => new CommandParser({ isAuthenticated: true, mayHold: () => true, ...allowance });

/** Commands, the texts of refusals, and last the reason for which the stream broke. */
function parse(chunks, parser = parserOf()) {
  const found = [];
  try {
    for (const chunk of chunks) {
      parser.push(Buffer.from(chunk, "latin1"));
      for (let next = parser.next(); next; next = parser.next()) found.push(next.message ?? next);
    }
  } catch (error) {
    if (!(error instanceof BrokenStream)) throw error;
    found.push(error.message);
  }
  return found;
}

const some = (random, most, make) => Array.from({ length: random.int(0, most) }, make);
const argumentOf = (random) => some(random, 4, () => random.pick(PIECES)).join("");
const inline = (argv) =>
  `${argv.map((text) => `"${Array.from(text, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`).join("")}"`).join(" ")}\r\n`;

function expectSameHoweverCut(bytes, wanted) {
  for (let at = 1; at < bytes.length; at++)
    expect(parse([bytes.slice(0, at), bytes.slice(at)]), JSON.stringify([bytes, at])).toEqual(wanted);
  expect(parse(bytes.split("")), JSON.stringify(bytes)).toEqual(wanted);
}

test.each(SEEDS)("commands come out as they went in, cut at every byte (FUZZ_SEED=%d)", (seed) => {
  const random = new Random(seed);
  for (let round = 0; round < 100; round++) {
    const commands = some(random, 4, () => [argumentOf(random), ...some(random, 3, () => argumentOf(random))]);
    const gap = () => random.pick(["", "", "\r\n", "\n", "*0\r\n", "*-1\r\n"]);
    expectSameHoweverCut(
      commands.map((argv) => gap() + random.pick([encode, encode, inline])(argv)).join(""),
      commands,
    );
  }
});

test.each(SEEDS)("damaged commands are read alike, cut at every byte (FUZZ_SEED=%d)", (seed) => {
  const random = new Random(seed);
  const ends = new Set();
  for (let round = 0; round < 600; round++) {
    let bytes = encode(["SET", "key", argumentOf(random)]) + encode(["PING"]);
    for (let faults = random.int(1, 3); faults > 0; faults--) {
      const at = random.int(0, bytes.length);
      bytes = bytes.slice(0, at) + argumentOf(random) + bytes.slice(at + random.int(0, 2));
    }
    const wanted = parse([bytes]);
    expectSameHoweverCut(bytes, wanted);
    ends.add(`${wanted.at(-1)}`.replace(/, got.*/s, ""));
  }
  const causes = ["invalid multibulk length", "invalid bulk length", "expected '$'", "unbalanced quotes in request"];
  expect([...ends]).toEqual(expect.arrayContaining(["PING", ...causes.map((cause) => `ERR Protocol error: ${cause}`)]));
});

test("a command that is too large is refused as soon as that shows, and passed over without being held", () => {
  const parser = parserOf();
  const megabyte = "x".repeat(2 ** 20);
  expect(parse([`*3\r\n$3\r\nSET\r\n$${100 * 2 ** 20}\r\n`], parser)).toEqual([
    expect.stringContaining("over the limit"),
  ]);
  for (let count = 0; count < 100; count++) expect([parse([megabyte], parser), parser.heldBytes]).toEqual([[], 0]);
  expect(parse([`\r\n$1\r\nv\r\n${encode(["PING"])}`], parser)).toEqual([["PING"]]);

  const many = (count) => encode(Array(count).fill("")) + encode(["PING"]);
  expect(parse([many(LIMITS.requestMembers)]).map(({ length }) => length)).toEqual([LIMITS.requestMembers, 1]);
  expect(parse([many(LIMITS.requestMembers + 1)])).toEqual([expect.stringContaining("25000 arguments"), ["PING"]]);
  const crowded = parserOf({ mayHold: (bytes) => bytes < 100 });
  expect(parse([encode(["ECHO", megabyte]), "PING\n"], crowded)).toEqual([expect.stringContaining("retry"), ["PING"]]);
});

test.each([
  ["an inline command", "a", true, "too big inline request"],
  ["an inline command before AUTH", "a", false, "too big inline request"],
  ["a count", "*1", true, "invalid multibulk length"],
  ["a length", "*1\r\n$1", true, "invalid bulk length"],
])("%s that never ends breaks the stream", (_, start, isAuthenticated, cause) => {
  const chunks = [start, ...Array(isAuthenticated ? 65 : 17).fill("1".repeat(1024))];
  expect(parse(chunks, parserOf({ isAuthenticated }))).toEqual([`ERR Protocol error: ${cause}`]);
});

test.each(SEEDS)("a long pattern matches what the same regular expression does (FUZZ_SEED=%d)", (seed) => {
  const random = new Random(seed);
  const outcomes = new Set();
  for (let round = 0; round < 300; round++) {
    const text = Array.from({ length: random.int(25, 110) }, () => random.pick(["a", "b"])).join("");
    const elements = Array.from(text, (char) => (random.chance(0.01) ? "a" : random.pick([char, char, "?", "[ab]"])));
    for (let stars = 0; stars < 3; stars++) elements.splice(random.int(0, elements.length), random.int(0, 4), "*");
    const pattern = elements.join("");
    const wanted = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`).test(text);
    expect(new Glob(pattern).matches(text), `${pattern} on ${text}`).toBe(wanted);
    outcomes.add(wanted);
  }
  expect(outcomes.size).toBe(2);
});

test("a pattern that makes a backtracking matcher take for ever is answered", () => {
  expect(new Glob(`${"a*".repeat(500)}b`).matches("a".repeat(1024))).toBe(false);
  expect(new Glob("a*".repeat(500)).matches("a".repeat(1024))).toBe(true);
});
