/** Giving a key an expiry, taking it away, and telling it. */
import { INT64, integerOf, wordOf } from "../../api/resp/arguments.ts";
import type { Bytes } from "../../api/resp/bytes.ts";
import { integer, RedisError, shown } from "../../api/resp/replies.ts";
import type { Entry } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import { type Database, FOREVER, type Lifetime } from "./database.ts";
import { type Definition, define } from "./definition.ts";

export interface TimeUnit {
  ms: bigint;
  isDate: boolean;
}

export const UNITS = {
  ex: { ms: 1000n, isDate: false },
  px: { ms: 1n, isDate: false },
  exat: { ms: 1000n, isDate: true },
  pxat: { ms: 1n, isDate: true },
} satisfies Record<string, TimeUnit>;

/** The last date that JavaScript can show, in the year 275760. A later expiry is moved to it. */
const LAST_DATE = 8_640_000_000_000_000n;

export type Expiry = Lifetime & { expiresAt: number };

/** `name` is the command's. Only EXPIRE and its kin take an amount below 1. */
export function expiryOf(name: string, amount: Bytes, unit: TimeUnit, db: Database, least = 1n): Expiry {
  const given = integerOf(amount);
  const ms = given * unit.ms;
  const date = unit.isDate ? ms : ms + BigInt(db.date);
  if (given < least || ms < INT64.min || date > INT64.max)
    throw new RedisError(`ERR invalid expire time in '${name}' command`);
  const dated = unit.isDate || ms > LIMITS.ttlMs || undefined;
  return { expiresAt: Number(date < LAST_DATE ? date : LAST_DATE), dated, lease: null };
}

/** Stores a value until then, or deletes the key if that has passed. */
export function putUntil(db: Database, key: string, current: Entry | undefined, value: string, expiry: Expiry): void {
  if (expiry.expiresAt > db.date) db.put(key, current, value, expiry);
  else db.delete(key, current);
}

/** Returns whether it had an end. */
export function persist(db: Database, entry: Entry): boolean {
  if (db.endOf(entry) === null) return false;
  db.put(entry.key, entry, entry.value, FOREVER);
  return true;
}

function conditionsOf(options: Bytes[]): Set<string> {
  const unknown = options.find((option) => !/^(nx|xx|gt|lt)$/.test(wordOf(option)));
  if (unknown !== undefined) throw new RedisError(`ERR Unsupported option ${shown(unknown)}`);
  const given = new Set(options.map(wordOf));
  if (given.has("nx") && given.size > 1)
    throw new RedisError("ERR NX and XX, GT or LT options at the same time are not compatible");
  if (given.has("gt") && given.has("lt"))
    throw new RedisError("ERR GT and LT options at the same time are not compatible");
  return given;
}

function expire(name: string, unit: TimeUnit): Definition {
  return define(name, -3, "writes", ([, key = "", amount = "", ...options], db) => {
    const only = conditionsOf(options);
    const expiry = expiryOf(name, amount, unit, db, INT64.min);
    const entry = db.find(key);
    if (!entry) return integer(0);
    if (only.has("gt") || only.has("lt")) db.requireExactDate();
    const end = db.endOf(entry) ?? Number.POSITIVE_INFINITY;
    const holds = {
      nx: !Number.isFinite(end),
      xx: Number.isFinite(end),
      gt: expiry.expiresAt > end,
      lt: expiry.expiresAt < end,
    };
    if (Object.entries(holds).some(([condition, isMet]) => only.has(condition) && !isMet)) return integer(0);
    putUntil(db, key, entry, entry.value, expiry);
    return integer(1);
  });
}

function tell(name: string, { ms, isDate }: TimeUnit): Definition {
  return define(name, 2, "reads", ([, key = ""], db) => {
    const entry = db.find(key);
    const end = entry && db.endOf(entry);
    if (end === undefined || end === null) return integer(entry ? -1 : -2);
    db.requireExactDate();
    return integer(Math.round((isDate ? end : end - db.date) / Number(ms)));
  });
}

export const EXPIRY_COMMANDS: Definition[] = [
  expire("expire", UNITS.ex),
  expire("pexpire", UNITS.px),
  expire("expireat", UNITS.exat),
  expire("pexpireat", UNITS.pxat),
  tell("ttl", UNITS.ex),
  tell("pttl", UNITS.px),
  tell("expiretime", UNITS.exat),
  tell("pexpiretime", UNITS.pxat),
  define("persist", 2, "writes", ([, key = ""], db) => {
    const entry = db.find(key);
    return integer(entry !== undefined && persist(db, entry));
  }),
];
