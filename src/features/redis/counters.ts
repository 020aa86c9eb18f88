/** The sums that strings and hashes share. */
import { INT64 } from "../../api/resp/arguments.ts";
import type { Bytes } from "../../api/resp/bytes.ts";
import { RedisError } from "../../api/resp/replies.ts";
import type { Database } from "./database.ts";
import { type LongDouble, parseLongDouble, sumText } from "./long-double.ts";
import { COST } from "./work.ts";

export function integerSum(value: bigint, by: bigint): bigint {
  const sum = value + by;
  if (sum < INT64.min || sum > INT64.max) throw new RedisError("ERR increment or decrement would overflow");
  return sum;
}

export function floatOf(bytes: Bytes, db: Database, complaint = "value is not a valid float"): LongDouble {
  const value = parseLongDouble(bytes);
  db.spend(COST.digit * (bytes.length + (typeof value === "object" ? Math.abs(value.exponent) : 0)));
  if (value === undefined) throw new RedisError(`ERR ${complaint}`);
  return value;
}

export function floatSum(value: LongDouble, by: LongDouble): string {
  const sum = sumText(value, by);
  if (sum === undefined) throw new RedisError("ERR increment would produce NaN or Infinity");
  return sum;
}
