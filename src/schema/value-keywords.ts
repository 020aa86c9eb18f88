/** The keywords that look at a value as a whole: its type, its identity, and bounds on numbers and strings. */
import { compareDecimals, isMultiple } from "./decimal.ts";
import { isObject, isPlain, type Json, type JsonDocument } from "./json-document.ts";
import { type KeywordReader, quote, shorten } from "./keyword-reader.ts";
import { type Budget, spend } from "./limits.ts";

const TYPES = ["null", "boolean", "number", "integer", "string", "array", "object"];
const SHOWN_OPTIONS = 10;
const BOUNDS = [
  { keyword: "minimum", words: "at least", side: 1, inclusive: true, flag: "exclusiveMinimum" },
  { keyword: "maximum", words: "at most", side: -1, inclusive: true, flag: "exclusiveMaximum" },
  { keyword: "exclusiveMinimum", words: "greater than", side: 1, inclusive: false },
  { keyword: "exclusiveMaximum", words: "less than", side: -1, inclusive: false },
];

export function readValueKeywords(reader: KeywordReader): void {
  readType(reader);
  const constant = reader.raw("const");
  if (constant !== undefined) allowOnly(reader, [constant]);
  const options = reader.array("enum");
  if (options?.length === 0) throw reader.invalid("enum", "must not be empty");
  if (options) allowOnly(reader, options);
  for (const bound of boundsOf(reader)) readBound(reader, bound);
  readMultipleOf(reader);
  readLength(reader);
  readPattern(reader);
}

function readType(reader: KeywordReader): void {
  const type = reader.raw("type");
  if (type === undefined) return;
  const names = Array.isArray(type) ? type : [type];
  if (names.length === 0 || !names.every((name) => TYPES.includes(name as string))) {
    throw reader.invalid("type", `must be one or more of ${TYPES.join(", ")}`);
  }
  const failure = { message: `must be ${[...new Set(names)].join(" or ")}` };
  const [none, boolean, number, integer, string, array, object] = TYPES.map((name) => names.includes(name));
  reader.add((value, { document }) => {
    if (typeof value === "string") return string ? undefined : failure;
    if (typeof value === "number") return number || (integer && document.isInteger(value)) ? undefined : failure;
    if (typeof value === "boolean") return boolean ? undefined : failure;
    if (value === null) return none ? undefined : failure;
    return (Array.isArray(value) ? array : object) ? undefined : failure;
  });
}

function describe(value: Json, document: JsonDocument): string {
  if (typeof value === "number") return shorten(document.literal(value));
  if (typeof value === "string") return quote(value);
  if (Array.isArray(value)) return "the array in the schema";
  return isObject(value) ? "the object in the schema" : `${value}`;
}

function allowOnly(reader: KeywordReader, options: Json[]): void {
  const schema = reader.compilation.document;
  spend(schema.budget, 30 * options.length);
  const strings = new Set(options.filter((option) => typeof option === "string"));
  const others = new Set(options.filter((option) => typeof option !== "string").map((one) => schema.canonical(one)));
  const hasContainers = options.some((option) => typeof option === "object" && option !== null);
  const shown = options.slice(0, SHOWN_OPTIONS).map((option) => describe(option, schema));
  if (options.length > SHOWN_OPTIONS) shown.push("…");
  const failure = { message: `must be ${options.length > 1 ? "one of " : ""}${shown.join(", ")}` };
  reader.add((value, { document }) => {
    if (typeof value === "string") {
      spend(document.budget, 3 + (value.length >> 4));
      return strings.has(value) ? undefined : failure;
    }
    if (typeof value === "object" && value !== null && !hasContainers) return failure;
    return others.has(document.canonical(value)) ? undefined : failure;
  });
}

/** In draft-04, `exclusiveMinimum` is a flag that makes `minimum` exclusive, and likewise for the maximum. */
function boundsOf(reader: KeywordReader): typeof BOUNDS {
  const isFlag = (keyword: string): boolean => typeof reader.raw(keyword) === "boolean";
  const flag = BOUNDS.find(({ keyword, inclusive }) => !inclusive && isFlag(keyword));
  if (!flag) return BOUNDS;
  if (reader.draft !== 4) throw reader.invalid(flag.keyword, "must be a number, unless $schema names draft-04");
  return BOUNDS.filter(({ keyword, inclusive }) => inclusive || !isFlag(keyword)).map((bound) => {
    const exclusive = BOUNDS.find(({ keyword }) => keyword === bound.flag && reader.raw(keyword) === true);
    return exclusive ? { ...exclusive, keyword: bound.keyword } : bound;
  });
}

function readBound(reader: KeywordReader, { keyword, words, side, inclusive }: (typeof BOUNDS)[number]): void {
  const bound = reader.number(keyword);
  if (bound === undefined) return;
  const schema = reader.compilation.document;
  const rounded = schema.rounded(bound);
  const exact = schema.decimal(bound);
  const failure = { message: `must be ${words} ${describe(bound, schema)}` };
  reader.add((value, { document }) => {
    if (typeof value !== "number") return undefined;
    const near = document.rounded(value);
    // Rounding never reverses the order of two numbers, so exact digits matter only if both round to the same double.
    let order = near === rounded ? 0 : near - rounded;
    if (order === 0 && !(isPlain(value) && isPlain(bound))) order = compareDecimals(document.decimal(value), exact);
    return order * side > 0 || (order === 0 && inclusive) ? undefined : failure;
  });
}

function readMultipleOf(reader: KeywordReader): void {
  const divisor = reader.number("multipleOf");
  if (divisor === undefined) return;
  const exact = reader.compilation.document.decimal(divisor);
  if (exact.sign <= 0) throw reader.invalid("multipleOf", "must be greater than 0");
  const failure = { message: `must be a multiple of ${describe(divisor, reader.compilation.document)}` };
  reader.add((value, { document }) => {
    if (typeof value !== "number") return undefined;
    if (Number.isSafeInteger(value) && Number.isSafeInteger(divisor))
      return value % divisor === 0 ? undefined : failure;
    return isMultiple(document.decimal(value), exact, document.budget) ? undefined : failure;
  });
}

function countCodePoints(text: string, budget: Budget): number {
  spend(budget, text.length);
  let count = 0;
  for (let at = 0; at < text.length; count++) at += (text.codePointAt(at) as number) > 0xffff ? 2 : 1;
  return count;
}

function readLength(reader: KeywordReader): void {
  const min = reader.count("minLength") ?? 0;
  const max = reader.count("maxLength") ?? Infinity;
  if (min === 0 && max === Infinity) return;
  const tooShort = { message: `must have a length of at least ${min}` };
  const tooLong = { message: `must have a length of at most ${max}` };
  reader.add((value, { document }) => {
    // A code point is one or two UTF-16 units, so `length` alone often shows that a string is within the bounds.
    if (typeof value !== "string" || (value.length >= 2 * min && value.length <= max)) return undefined;
    const length = countCodePoints(value, document.budget);
    if (length < min) return tooShort;
    return length > max ? tooLong : undefined;
  });
}

function readPattern(reader: KeywordReader): void {
  const source = reader.string("pattern");
  if (source === undefined) return;
  const pattern = reader.compilation.pattern(source, reader.location("pattern"));
  const failure = { message: `must match the pattern ${quote(source)}` };
  reader.add((value, run) =>
    typeof value !== "string" || pattern.test(value, run.document.budget) ? undefined : failure,
  );
}
