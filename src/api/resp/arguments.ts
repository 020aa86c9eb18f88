/** Reads the arguments of commands as Redis does. */
import { invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { keyProblem } from "../../namespace/grammar.ts";
import { quoted } from "../params.ts";
import { type Bytes, textOf } from "./bytes.ts";
import { RedisError } from "./replies.ts";

export const INT64 = { min: -(2n ** 63n), max: 2n ** 63n - 1n };

const INTEGER = /^(0|-?[1-9]\d{0,18})$/;
/** Printable ASCII without dots, which no rule on keys objects to. */
const PLAIN_KEY = /^[ -\-/-~]+$/;

/** Undefined unless it is a 64-bit integer, spelled in the one shortest way. */
export function parseInteger(bytes: Bytes): bigint | undefined {
  if (!INTEGER.test(bytes)) return undefined;
  const value = BigInt(bytes);
  return value >= INT64.min && value <= INT64.max ? value : undefined;
}

export function integerOf(bytes: Bytes, complaint = "value is not an integer or out of range"): bigint {
  const value = parseInteger(bytes);
  if (value === undefined) throw new RedisError(`ERR ${complaint}`);
  return value;
}

/** An option's name, in any case. */
export function wordOf(bytes: Bytes | undefined): string {
  return bytes === undefined || bytes.length > 32 ? "" : bytes.toLowerCase();
}

export function keyOf(bytes: Bytes): string {
  if (bytes.length <= LIMITS.keyBytes && PLAIN_KEY.test(bytes)) return bytes;
  const key = textOf(bytes);
  if (key === undefined) throw invalid("A key must be UTF-8 text, and this one is not.");
  const problem = keyProblem(key);
  if (problem) throw invalid(`The key ${quoted(key)} ${problem}.`);
  return key;
}
