/** What SCAN and HSCAN take and give. */
import { integerOf, wordOf } from "../../api/resp/arguments.ts";
import { type Bytes, textOf } from "../../api/resp/bytes.ts";
import { Glob } from "../../api/resp/glob.ts";
import { array, bulk, RedisError, syntaxError } from "../../api/resp/replies.ts";
import { LIMITS } from "../../limits.ts";
import type { Database } from "./database.ts";
import { COST } from "./work.ts";

/** Whoever pays for the work of matching. */
type Payer = Pick<Database, "spend">;

export interface Matcher {
  /** What every key that matches starts with. */
  prefix: string;
  matches(bytes: Bytes): boolean;
}

export interface ScanOptions extends Matcher {
  count: number;
  type: string | undefined;
  withValues: boolean;
}

export function matcherOf(pattern: Bytes, payer: Payer): Matcher {
  const glob = new Glob(pattern);
  payer.spend(COST.patternByte * pattern.length);
  const matches = (bytes: Bytes): boolean => {
    payer.spend(COST.match * glob.words * bytes.length);
    return glob.matches(bytes);
  };
  // A pattern may stop in the middle of a character.
  return { prefix: textOf(glob.prefix) ?? "", matches };
}

export function cursorOf(bytes: Bytes): number {
  if (!/^\s*\+?\d{1,20}$/.test(bytes) || BigInt(bytes.trim()) >= 2n ** 64n) throw new RedisError("ERR invalid cursor");
  return Number(bytes);
}

export function scanOptionsOf(argv: Bytes[], command: "scan" | "hscan", payer: Payer): ScanOptions {
  let [pattern, count, withValues] = ["*", 10, true];
  let type: string | undefined;
  for (let at = command === "scan" ? 2 : 3; at < argv.length; at++) {
    const word = wordOf(argv[at]);
    if (word === "novalues") {
      if (command === "scan") throw new RedisError("ERR NOVALUES option can only be used in HSCAN");
      withValues = false;
      continue;
    }
    const value = argv[++at];
    if (value === undefined) throw syntaxError();
    if (word === "match") pattern = value;
    else if (word === "type" && command === "scan") type = wordOf(value);
    else count = word === "count" ? Number(integerOf(value)) : 0;
    if (count < 1) throw syntaxError();
  }
  return { ...matcherOf(pattern, payer), count: Math.min(count, LIMITS.pageItemsMax), type, withValues };
}

export function page(cursor: number, replies: Bytes[]): Bytes {
  return array([bulk(`${cursor}`), array(replies)]);
}
