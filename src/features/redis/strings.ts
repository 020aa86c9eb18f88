/** Redis's commands on strings. */
import { INT64, integerOf } from "../../api/resp/arguments.ts";
import { type Bytes, jsonOf } from "../../api/resp/bytes.ts";
import { array, bulk, integer, nil, OK, RedisError, wrongArity } from "../../api/resp/replies.ts";
import { tooLarge } from "../../errors.ts";
import type { Entry } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import { floatOf, floatSum, integerSum } from "./counters.ts";
import { type Database, FOREVER } from "./database.ts";
import { type Definition, define } from "./definition.ts";
import { expiryOf, persist, putUntil, UNITS } from "./expiry.ts";
import { ZERO } from "./long-double.ts";
import { compares, type SetOptions, setOptionsOf } from "./set-options.ts";

const NO_OPTIONS: SetOptions = {};
const REDIS_STRING_BYTES = 512n * 1024n * 1024n;

function contentOf(entry: Entry | undefined, db: Database): Bytes {
  return entry ? db.bytesOf(entry.value) : "";
}

function expiryIn(
  { lifetime, amount }: SetOptions,
  name: string,
  db: Database,
): ReturnType<typeof expiryOf> | undefined {
  return amount === undefined ? undefined : expiryOf(name, amount, UNITS[lifetime as keyof typeof UNITS], db);
}

function set(name: string, key: string, bytes: Bytes, options: SetOptions, db: Database): Bytes {
  const { gets, presence, comparison } = options;
  const expiry = expiryIn(options, name, db);
  const current = gets ? db.findString(key) : db.find(key);
  const old = gets && db.reply(current?.value);
  const isRuledOut =
    presence === (current ? "nx" : "xx") ||
    (comparison && !compares(comparison.type, comparison.operand, current && contentOf(db.findString(key), db)));
  if (isRuledOut) return old ?? nil(db.protocol);
  if (expiry) putUntil(db, key, current, jsonOf(bytes), expiry);
  else db.put(key, current, jsonOf(bytes), options.lifetime === "keepttl" ? current : FOREVER);
  return old ?? OK;
}

function getex(argv: string[], db: Database): Bytes {
  const options = setOptionsOf(argv, "getex");
  const entry = db.findString(argv[1] as string);
  if (!entry) return nil(db.protocol);
  const expiry = expiryIn(options, "getex", db);
  if (expiry) putUntil(db, entry.key, entry, entry.value, expiry);
  else if (options.lifetime === "persist") persist(db, entry);
  return db.reply(entry.value);
}

/** Returns whether it has set them. */
function setMany([name = "", ...pairs]: string[], db: Database, onlyIfNone: boolean): boolean {
  if (pairs.length % 2 === 1) throw wrongArity(name);
  if (onlyIfNone && pairs.some((key, at) => at % 2 === 0 && db.find(key))) return false;
  for (let at = 0; at < pairs.length; at += 2) set(name, pairs[at] as string, pairs[at + 1] as Bytes, NO_OPTIONS, db);
  return true;
}

/** It leaves a JSON number, which is what `kv/increment` and a kind's schema expect of a counter. */
function increment(key: string, by: bigint, db: Database): Bytes {
  const entry = db.findString(key);
  const sum = integerSum(entry ? integerOf(contentOf(entry, db)) : 0n, by);
  db.put(key, entry, `${sum}`);
  return integer(sum);
}

function getRange([, key = "", from = "", to = ""]: string[], db: Database): Bytes {
  const [first, last] = [integerOf(from), integerOf(to)];
  const bytes = contentOf(db.findString(key), db);
  if (last < 0 && first < 0 && first > last) return bulk("");
  const placeOf = (index: bigint): number => Math.max(0, Number(index) + (index < 0 ? bytes.length : 0));
  return db.bulk(bytes.slice(placeOf(first), placeOf(last) + 1));
}

function setRange([, key = "", from = "", patch = ""]: string[], db: Database): Bytes {
  const offset = integerOf(from);
  if (offset < 0) throw new RedisError("ERR offset is out of range");
  const entry = db.findString(key);
  const bytes = contentOf(entry, db);
  if (patch === "") return integer(bytes.length);
  const end = offset + BigInt(patch.length);
  if (end > REDIS_STRING_BYTES) throw new RedisError("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
  if (end > LIMITS.valueBytes) throw tooLarge("The resulting value", LIMITS.valueBytes);
  const next = bytes.slice(0, Number(offset)).padEnd(Number(offset), "\0") + patch + bytes.slice(Number(end));
  db.put(key, entry, jsonOf(next));
  return integer(next.length);
}

export const STRING_COMMANDS: Definition[] = [
  // It takes a hash too, so that whatever JSON was stored by another protocol can be read.
  define("get", 2, "reads", (argv, db) => db.reply(db.find(argv[1] as string)?.value)),
  define("set", -3, "writes", (argv, db) =>
    set("set", argv[1] as string, argv[2] as Bytes, argv.length === 3 ? NO_OPTIONS : setOptionsOf(argv, "set"), db),
  ),
  define("setnx", 3, "writes", ([, key = "", bytes = ""], db) =>
    integer(set("setnx", key, bytes, { presence: "nx" }, db) === OK),
  ),
  define("setex", 4, "writes", ([, key = "", amount, bytes = ""], db) =>
    set("setex", key, bytes, { lifetime: "ex", amount }, db),
  ),
  define("psetex", 4, "writes", ([, key = "", amount, bytes = ""], db) =>
    set("psetex", key, bytes, { lifetime: "px", amount }, db),
  ),
  define("getset", 3, "writes", ([, key = "", bytes = ""], db) => set("getset", key, bytes, { gets: true }, db)),
  define("getdel", 2, "writes", ([, key = ""], db) => {
    const entry = db.findString(key);
    if (entry) db.remove(entry);
    return db.reply(entry?.value);
  }),
  define("getex", -2, "writes", getex),
  define(
    "mget",
    -2,
    "reads",
    ([, ...keys], db) =>
      array(
        keys.map((key) => {
          const entry = db.find(key);
          return db.reply(entry && !db.isHash(entry) ? entry.value : undefined);
        }),
      ),
    "all",
  ),
  define(
    "mset",
    -3,
    "writes",
    (argv, db) => {
      setMany(argv, db, false);
      return OK;
    },
    "pairs",
  ),
  define("msetnx", -3, "writes", (argv, db) => integer(setMany(argv, db, true)), "pairs"),
  define("incr", 2, "writes", ([, key = ""], db) => increment(key, 1n, db)),
  define("decr", 2, "writes", ([, key = ""], db) => increment(key, -1n, db)),
  define("incrby", 3, "writes", ([, key = "", by = ""], db) => increment(key, integerOf(by), db)),
  define("decrby", 3, "writes", ([, key = "", amount = ""], db) => {
    const by = integerOf(amount);
    if (by === INT64.min) throw new RedisError("ERR decrement would overflow");
    return increment(key, -by, db);
  }),
  define("incrbyfloat", 3, "writes", ([, key = "", by = ""], db) => {
    const entry = db.findString(key);
    const sum = floatSum(entry ? floatOf(contentOf(entry, db), db) : ZERO, floatOf(by, db));
    db.put(key, entry, sum);
    return bulk(sum);
  }),
  define("append", 3, "writes", ([, key = "", tail = ""], db) => {
    const entry = db.findString(key);
    const bytes = contentOf(entry, db) + tail;
    db.put(key, entry, jsonOf(bytes));
    return integer(bytes.length);
  }),
  define("strlen", 2, "reads", ([, key = ""], db) => integer(contentOf(db.findString(key), db).length)),
  define("getrange", 4, "reads", getRange),
  define("setrange", 4, "writes", setRange),
];
