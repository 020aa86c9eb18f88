/** Redis's commands on keys of any type. */
import { wordOf } from "../../api/resp/arguments.ts";
import type { Bytes } from "../../api/resp/bytes.ts";
import { integer, OK, RedisError, wrongArity } from "../../api/resp/replies.ts";
import type { Database } from "./database.ts";
import { type Definition, define } from "./definition.ts";
import { compares, isComparison } from "./set-options.ts";
import { typeOf } from "./walks.ts";

function remove([, ...keys]: string[], db: Database): Bytes {
  let removed = 0;
  for (const key of keys) {
    const entry = db.find(key);
    db.delete(key, entry);
    if (entry) removed++;
  }
  return integer(removed);
}

function removeIf(argv: string[], db: Database): Bytes {
  if (argv.length === 2) return remove(argv, db);
  if (argv.length !== 4) throw wrongArity("delex");
  const [entry, comparison] = [db.find(argv[1] as string), wordOf(argv[2])];
  if (!entry) return integer(0);
  if (db.isHash(entry)) throw new RedisError("ERR Key should be of string type if conditions are specified");
  if (!isComparison(comparison)) throw new RedisError("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");
  const holds = compares(comparison, argv[3] as Bytes, db.bytesOf(entry.value));
  if (holds) db.remove(entry);
  return integer(holds);
}

/** Returns whether the key has moved. The old one goes first, so that a tenant at its quota can rename. */
function rename([, from = "", to = ""]: string[], db: Database, replaces: boolean): boolean {
  const entry = db.find(from);
  if (!entry) throw new RedisError("ERR no such key");
  const target = db.find(to);
  if (from === to || (target && !replaces)) return false;
  db.remove(entry);
  db.put(to, target, entry.value, entry);
  return true;
}

export const GENERIC_COMMANDS: Definition[] = [
  define("del", -2, "writes", remove, "all"),
  define("unlink", -2, "writes", remove, "all"),
  define("delex", -2, "writes", removeIf),
  define("exists", -2, "reads", ([, ...keys], db) => integer(keys.filter((key) => db.find(key)).length), "all"),
  define("type", 2, "reads", ([, key = ""], db) => `+${typeOf(db.find(key), db)}\r\n`),
  define(
    "rename",
    3,
    "writes",
    (argv, db) => {
      rename(argv, db, true);
      return OK;
    },
    "two",
  ),
  define("renamenx", 3, "writes", (argv, db) => integer(rename(argv, db, false)), "two"),
  define("dbsize", 1, "reads", (_, db) => integer(db.parts.inventory.keysIn(db.namespace)), "none"),
];
