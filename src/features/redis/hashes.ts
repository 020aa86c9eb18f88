/** Redis's commands on hashes. A hash is one value, so each write stores all of it anew. */
import { integerOf } from "../../api/resp/arguments.ts";
import { type Bytes, bytesOfText, jsonOf, textOf } from "../../api/resp/bytes.ts";
import { array, bulk, integer, OK, RedisError, wrongArity } from "../../api/resp/replies.ts";
import { invalid } from "../../errors.ts";
import type { Entry } from "../../fsm/changes.ts";
import { floatOf, floatSum, integerSum } from "./counters.ts";
import type { Database } from "./database.ts";
import { type Definition, define } from "./definition.ts";
import { extended, type Fields, hashText } from "./hash-text.ts";
import { ZERO } from "./long-double.ts";
import { cursorOf, page, scanOptionsOf } from "./scan-options.ts";
import { COST } from "./work.ts";

type Found = ReadonlyMap<string, string>;

function nameOf(field: Bytes): string {
  const name = textOf(field);
  if (name === undefined) throw invalid("A field's name must be UTF-8 text, and this one is not.");
  return name;
}

function fieldsAt(key: string, db: Database): Found {
  return db.fieldsOf(db.find(key));
}

function jsonAt(fields: Found, field: Bytes): string | undefined {
  const name = textOf(field);
  return name === undefined ? undefined : fields.get(name);
}

/** If nothing but `added` has changed, the stored text is kept, which spares writing every field anew. */
function save(key: string, entry: Entry | undefined, fields: Fields, db: Database, added?: Fields): void {
  const isExtended = entry && added && added.size < fields.size;
  db.spend(COST.item * (isExtended ? added : fields).size);
  if (fields.size > 0) db.put(key, entry, isExtended ? extended(entry.value, added) : hashText(fields), entry, fields);
  else if (entry) db.remove(entry);
}

/** Returns how many of the fields are new. */
function setFields([name = "", key = "", ...pairs]: string[], db: Database): number {
  if (pairs.length % 2 === 1) throw wrongArity(name);
  const entry = db.find(key);
  const fields = db.takeFields(entry);
  const before = fields.size;
  const given: Fields = new Map();
  for (let at = 0; at < pairs.length; at += 2) given.set(nameOf(pairs[at] as Bytes), jsonOf(pairs[at + 1] as Bytes));
  for (const [field, json] of given) fields.set(field, json);
  const added = fields.size - before;
  save(key, entry, fields, db, added === given.size ? given : undefined);
  return added;
}

/** Gives one field the sum that `add` makes of its bytes. A field that another protocol made a number stays one. */
function addTo(key: string, field: Bytes, db: Database, add: (bytes: Bytes | undefined) => string): string {
  const entry = db.find(key);
  const json = jsonAt(db.fieldsOf(entry), field);
  const sum = add(json && db.bytesOf(json));
  save(key, entry, db.takeFields(entry).set(nameOf(field), /^-?\d/.test(json ?? "") ? sum : `"${sum}"`), db);
  return sum;
}

function deleteFields([, key = "", ...names]: string[], db: Database): Bytes {
  const entry = db.find(key);
  const found = db.fieldsOf(entry);
  const doomed = new Set(names.flatMap((field) => textOf(field) ?? []).filter((name) => found.has(name)));
  if (doomed.size === 0) return integer(0);
  const fields = db.takeFields(entry);
  for (const name of doomed) fields.delete(name);
  save(key, entry, fields, db);
  return integer(doomed.size);
}

function nameReply(name: string, db: Database): Bytes {
  return db.bulk(bytesOfText(name));
}

/** A hash is small enough to be given whole, as Redis gives its own small ones. */
function scanFields(argv: string[], db: Database): Bytes {
  cursorOf(argv[2] as Bytes);
  const entry = db.find(argv[1] as string);
  if (!entry) return page(0, []);
  const fields = db.fieldsOf(entry);
  const { matches, withValues } = scanOptionsOf(argv, "hscan", db);
  const replies: Bytes[] = [];
  for (const [name, json] of fields) {
    db.spend(COST.item / 2);
    if (!matches(bytesOfText(name))) continue;
    replies.push(nameReply(name, db));
    if (withValues) replies.push(db.reply(json));
  }
  return page(0, replies);
}

export const HASH_COMMANDS: Definition[] = [
  define("hset", -4, "writes", (argv, db) => integer(setFields(argv, db))),
  define("hmset", -4, "writes", (argv, db) => {
    setFields(argv, db);
    return OK;
  }),
  define("hsetnx", 4, "writes", (argv, db) => {
    const exists = jsonAt(fieldsAt(argv[1] as string, db), argv[2] as Bytes) !== undefined;
    return integer(exists ? 0 : setFields(argv, db));
  }),
  define("hget", 3, "reads", ([, key = "", field = ""], db) => db.reply(jsonAt(fieldsAt(key, db), field))),
  define("hmget", -3, "reads", ([, key = "", ...names], db) => {
    const fields = fieldsAt(key, db);
    return array(names.map((field) => db.reply(jsonAt(fields, field))));
  }),
  define("hgetall", 2, "reads", ([, key = ""], db) => {
    const fields = fieldsAt(key, db);
    const pairs = Array.from(fields, ([name, json]) => nameReply(name, db) + db.reply(json));
    return `${db.protocol === 2 ? `*${2 * fields.size}` : `%${fields.size}`}\r\n${pairs.join("")}`;
  }),
  define("hdel", -3, "writes", deleteFields),
  define("hexists", 3, "reads", ([, key = "", field = ""], db) =>
    integer(jsonAt(fieldsAt(key, db), field) !== undefined),
  ),
  define("hlen", 2, "reads", ([, key = ""], db) => integer(fieldsAt(key, db).size)),
  define("hkeys", 2, "reads", ([, key = ""], db) =>
    array(Array.from(fieldsAt(key, db).keys(), (name) => nameReply(name, db))),
  ),
  define("hvals", 2, "reads", ([, key = ""], db) =>
    array(Array.from(fieldsAt(key, db).values(), (json) => db.reply(json))),
  ),
  define("hstrlen", 3, "reads", ([, key = "", field = ""], db) =>
    integer(db.bytesOf(jsonAt(fieldsAt(key, db), field) ?? '""').length),
  ),
  define("hincrby", 4, "writes", ([, key = "", field = "", amount = ""], db) => {
    const by = integerOf(amount);
    const add = (bytes = "0"): string => `${integerSum(integerOf(bytes, "hash value is not an integer"), by)}`;
    return `:${addTo(key, field, db, add)}\r\n`;
  }),
  define("hincrbyfloat", 4, "writes", ([, key = "", field = "", amount = ""], db) => {
    const by = floatOf(amount, db);
    if (by === "infinite") throw new RedisError("ERR value is NaN or Infinity");
    const add = (bytes: Bytes | undefined): string =>
      floatSum(bytes === undefined ? ZERO : floatOf(bytes, db, "hash value is not a float"), by);
    return bulk(addTo(key, field, db, add));
  }),
  define("hscan", -3, "reads", scanFields),
];
