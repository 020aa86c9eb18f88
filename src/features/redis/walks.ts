/** The commands that go through a namespace's keys, each as far as one bounded step takes it. */
import { wordOf } from "../../api/resp/arguments.ts";
import { type Bytes, bytesOfText } from "../../api/resp/bytes.ts";
import { array, OK, syntaxError } from "../../api/resp/replies.ts";
import type { Remainder } from "../../api/resp/service.ts";
import { tooLarge } from "../../errors.ts";
import { type Entry, takePage } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import { cursorAt, unknownCursor } from "./cursors.ts";
import type { Database } from "./database.ts";
import { type Definition, define } from "./definition.ts";
import { cursorOf, matcherOf, page, type ScanOptions, scanOptionsOf } from "./scan-options.ts";
import { COST, costOfKey, MOST_WORK } from "./work.ts";

const FLUSH = { keys: 500, bytes: 2 * 1024 * 1024 };

export function typeOf(entry: Entry | undefined, db: Database): string {
  return entry ? (db.isHash(entry) ? "hash" : "string") : "none";
}

/** The replies for the matching keys from `start` on, and the key to go on from. */
export function scanStep(db: Database, start: string, options: ScanOptions): { replies: Bytes[]; next?: string } {
  const { keys } = db.parts;
  const { prefix, type, count } = options;
  const replies: Bytes[] = [];
  const endsAt = db.work + MOST_WORK.page;
  for (const entry of keys.range(db.namespace, { prefix, start }, type === undefined)) {
    if (replies.length >= count || db.work >= endsAt) return { replies, next: entry.key };
    db.spend(costOfKey(entry.key) + (type === undefined ? 0 : COST.byte * entry.value.length));
    const name = bytesOfText(entry.key);
    const isLive = keys.isLive(entry, db.mode.type === "read" ? db.mode.now : db.mode.time);
    if (isLive && options.matches(name) && (type === undefined || type === typeOf(entry, db)))
      replies.push(db.bulk(name));
  }
  return { replies };
}

/** Deletes some of the keys from `start` on. */
export function flushStep(db: Database, start: string): Remainder | undefined {
  const { keys } = db.parts;
  const { items, next } = takePage(keys.range(db.namespace, { start }), FLUSH.keys, FLUSH.bytes);
  const endsAt = db.work + MOST_WORK.batch;
  for (const { key } of items) {
    if (db.work >= endsAt) return { flushFrom: key };
    const entry = db.find(key);
    if (entry) db.remove(entry);
  }
  return next && { flushFrom: next.key };
}

export function requireFlushOptions([, option, ...more]: Bytes[]): void {
  if (more.length > 0 || (option !== undefined && !/^a?sync$/.test(wordOf(option)))) throw syntaxError();
}

/** A transaction is one log entry, and so cannot go through a namespace in turns. */
function requireSmall(name: string, db: Database): void {
  if (db.parts.inventory.keysIn(db.namespace) > LIMITS.respWrittenKeys)
    throw tooLarge(`For ${name} inside a transaction, this namespace`, LIMITS.respWrittenKeys, "keys");
}

function scanInTransaction(argv: Bytes[], db: Database): Bytes {
  const cursor = cursorOf(argv[1] as Bytes);
  const options = scanOptionsOf(argv, "scan", db);
  const { replies, next } = scanStep(db, cursor === 0 ? "" : keyOfCursor(cursor, db), options);
  return page(next === undefined ? 0 : cursorAt(db.namespace, next), replies);
}

function keyOfCursor(cursor: number, db: Database): string {
  requireSmall("SCAN", db);
  const { keys } = db.parts;
  for (const names of [keys.range(db.namespace, {}, true), keys.tombstones(db.namespace, "")]) {
    for (const { key } of names) {
      db.spend(costOfKey(key));
      if (cursorAt(db.namespace, key) === cursor) return key;
    }
  }
  throw unknownCursor();
}

function keysInTransaction([, pattern = ""]: Bytes[], db: Database): Bytes {
  requireSmall("KEYS", db);
  const options = { ...matcherOf(pattern, db), count: Number.POSITIVE_INFINITY, type: undefined, withValues: false };
  const all: Bytes[] = [];
  for (let start: string | undefined = ""; start !== undefined; ) {
    const { replies, next } = scanStep(db, start, options);
    all.push(...replies);
    start = next;
  }
  return array(all);
}

function flushInTransaction(argv: Bytes[], db: Database): Bytes {
  requireFlushOptions(argv);
  requireSmall("FLUSHDB", db);
  for (let rest = flushStep(db, ""); rest; ) rest = flushStep(db, rest.flushFrom);
  return OK;
}

/** Outside a transaction they take as many turns as they need: see `searches.ts`, and `runner.ts` for FLUSHDB. */
export const WALKING_COMMANDS: Definition[] = [
  define("scan", -2, "searches", scanInTransaction, "none"),
  define("keys", 2, "searches", keysInTransaction, "none"),
  define("flushdb", -1, "writes", flushInTransaction, "none"),
];
