/** What raft.db and state.db share: the format version, and telling damage from other failures. */
import { Database } from "bun:sqlite";
import { existsSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { codeOf, DamageError, FatalError, messageOf } from "../errors.ts";
import { FORMAT_VERSION, RELEASE } from "../versions.ts";

const FILE_NAMES = { log: "raft.db", state: "state.db", snapshot: "the snapshot" } as const;
export const SUFFIXES = ["", "-wal", "-shm"];
/** The statements are fixed and tested, so if one fails on state.db, the cause is damage to the file. */
const STATE_DAMAGE = /^SQLITE_(ERROR|CONSTRAINT|MISMATCH|TOOBIG)/;

export function requireKnownFormat(what: string, format: number): void {
  if (format <= FORMAT_VERSION) return;
  throw new FatalError(
    `${what} has format ${format}, but Concordance ${RELEASE} reads only up to ${FORMAT_VERSION}. Run a newer release. ` +
      "If none has ever written this file, it is damaged: move it away, and start again.",
  );
}

/** The format of a database, which is 0 while it is empty. */
export function formatOf(db: Database): number {
  return db.query<{ user_version: number }, []>("PRAGMA user_version").get()?.user_version ?? 0;
}

/** SQLite would let everyone read a new database. It gives the WAL whatever mode the database has. */
export function createPrivately(path: string): void {
  if (!existsSync(path)) writeFileSync(path, "", { flag: "a", mode: 0o600 });
}

export function openDatabase(path: string, file: "log" | "state"): Database {
  createPrivately(path);
  const db = new Database(path, { create: true });
  try {
    db.run("PRAGMA busy_timeout = 5000; PRAGMA temp_store = MEMORY");
    requireKnownFormat(FILE_NAMES[file], formatOf(db));
    db.run("PRAGMA journal_mode = WAL");
    db.run(`PRAGMA synchronous = ${file === "log" ? "FULL" : "NORMAL"}`);
    // On macOS, a plain fsync leaves the data in the drive's cache.
    db.run("PRAGMA fullfsync = ON");
    return db;
  } catch (error) {
    db.close();
    throw classify(error, file);
  }
}

export function removeDatabase(path: string): void {
  for (const suffix of SUFFIXES) rmSync(path + suffix, { force: true });
}

/** Renames a database to NAME.old, in case someone can still get something out of it. */
export function retireDatabase(path: string): void {
  if (existsSync(path)) removeDatabase(`${path}.old`);
  for (const suffix of SUFFIXES) if (existsSync(path + suffix)) renameSync(path + suffix, `${path}.old${suffix}`);
}

/** Turns SQLite's and the system's failures into one line for the operator, and leaves other errors as they are. */
export function classify(error: unknown, file: DamageError["file"]): unknown {
  if (error instanceof FatalError) return error;
  const code = codeOf(error) || (Object(error).name === "SQLiteError" ? "SQLITE_ERROR" : "");
  const name = FILE_NAMES[file];
  if (file === "snapshot" && /^E(NOENT|ISDIR|IO)$/.test(code)) {
    return new DamageError(file, `The snapshot is damaged: it is gone, or cannot be read (${code})`);
  }
  if (/^SQLITE_(CORRUPT|NOTADB|IOERR_SHORT_READ)/.test(code) || (file === "state" && STATE_DAMAGE.test(code))) {
    return new DamageError(file, `${name} is damaged: ${messageOf(error)}`);
  }
  if (/^(SQLITE_(FULL|IOERR|CANTOPEN|READONLY)|E(NOSPC|DQUOT|FBIG|IO|ROFS|ACCES)$)/.test(code)) {
    const remedy = "Check the disk's space and permissions.";
    return new FatalError(`Cannot use ${name}: ${messageOf(error)}. ${remedy}`, { cause: error });
  }
  return error;
}
