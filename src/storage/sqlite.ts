/** What raft.db and state.db share: the format version, and telling damage from other failures. */
import { Database } from "bun:sqlite";
import { existsSync, renameSync, rmSync } from "node:fs";
import { DamageError, FatalError, messageOf } from "../errors.ts";
import { FORMAT_VERSION, RELEASE } from "../versions.ts";

const FILE_NAMES = { log: "raft.db", state: "state.db", snapshot: "the snapshot" } as const;
const SUFFIXES = ["", "-wal", "-shm"];

export function requireKnownFormat(what: string, format: number): void {
  if (format <= FORMAT_VERSION) return;
  throw new FatalError(
    `${what} has format ${format}, but Concordance ${RELEASE} reads only up to ${FORMAT_VERSION}. Run a newer release.`,
  );
}

/** The format of a database, which is 0 while it is empty. */
export function formatOf(db: Database): number {
  return db.query<{ user_version: number }, []>("PRAGMA user_version").get()?.user_version ?? 0;
}

export function openDatabase(path: string, file: "log" | "state"): Database {
  const db = new Database(path, { create: true });
  try {
    db.run("PRAGMA busy_timeout = 5000");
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
  const code = error instanceof Error && "code" in error ? String(error.code) : "";
  const name = FILE_NAMES[file];
  if (/^SQLITE_(CORRUPT|NOTADB|IOERR_SHORT_READ)/.test(code)) {
    return new DamageError(file, `${name} is damaged: ${messageOf(error)}`);
  }
  if (/^(SQLITE_(FULL|IOERR|CANTOPEN|READONLY)|E(NOSPC|DQUOT|FBIG|IO|ROFS|ACCES)$)/.test(code)) {
    return new FatalError(`Cannot use ${name}: ${messageOf(error)}. Check the disk's space and permissions.`);
  }
  return error;
}
