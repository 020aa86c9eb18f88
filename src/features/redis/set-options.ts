/** The options of SET and GETEX, and the comparisons that SET and DELEX may depend on. */
import { wordOf } from "../../api/resp/arguments.ts";
import type { Bytes } from "../../api/resp/bytes.ts";
import { RedisError, syntaxError } from "../../api/resp/replies.ts";
import { toHex } from "../../storage/checksum.ts";
import { UNITS } from "./expiry.ts";

const COMPARISONS = ["ifeq", "ifne", "ifdeq", "ifdne"] as const;
const DIGEST_CHARS = 16;

export type Comparison = (typeof COMPARISONS)[number];

export interface SetOptions {
  gets?: true;
  presence?: "nx" | "xx";
  comparison?: { type: Comparison; operand: Bytes };
  lifetime?: keyof typeof UNITS | "keepttl" | "persist";
  /** Of the lifetime's unit. */
  amount?: Bytes;
}

export function isComparison(word: string): word is Comparison {
  return (COMPARISONS as readonly string[]).includes(word);
}

/** An option may be repeated, and the last then counts. Two that rule each other out are a syntax error. */
export function setOptionsOf(argv: Bytes[], command: "set" | "getex"): SetOptions {
  const options: SetOptions = {};
  const isSet = command === "set";
  for (let at = isSet ? 3 : 2; at < argv.length; at++) {
    const [word, next] = [wordOf(argv[at]), argv[at + 1]];
    const { lifetime = word, presence = word, comparison } = options;
    if (isSet && word === "get") options.gets = true;
    else if (isSet && (word === "nx" || word === "xx") && presence === word) options.presence = word;
    else if (word === (isSet ? "keepttl" : "persist") && lifetime === word) options.lifetime = word;
    else if (next === undefined) throw syntaxError();
    else if (Object.hasOwn(UNITS, word) && lifetime === word) {
      [options.lifetime, options.amount] = [word as keyof typeof UNITS, next];
      at++;
    } else if (isSet && isComparison(word) && !options.presence && (comparison?.type ?? word) === word) {
      options.comparison = { type: word, operand: next };
      at++;
    } else throw syntaxError();
  }
  return options;
}

/** A missing key differs from every value. */
export function compares(type: Comparison, operand: Bytes, bytes: Bytes | undefined): boolean {
  const wantsEqual = type === "ifeq" || type === "ifdeq";
  if (bytes === undefined) return !wantsEqual;
  if (type === "ifeq" || type === "ifne") return (bytes === operand) === wantsEqual;
  if (operand.length !== DIGEST_CHARS)
    throw new RedisError(`ERR must be exactly ${DIGEST_CHARS} hexadecimal characters`);
  return (toHex(Bun.hash.xxHash3(Buffer.from(bytes, "latin1"))) === operand.toLowerCase()) === wantsEqual;
}
