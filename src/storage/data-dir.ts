/** A data directory: its layout, its lock, and the notes that a stopping node leaves for its next start. */
import { Database } from "bun:sqlite";
import { randomUUID } from "node:crypto";
import {
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { codeOf, DamageError, FatalError, messageOf } from "../errors.ts";
import { withDescriptors } from "./descriptors.ts";
import { createPrivately, SUFFIXES } from "./sqlite.ts";

/** A node touches no other name, so that an operator's own files in the directory are safe. */
const SNAPSHOT_NAME = /^\d{16}\.snapshot$/;
const TEMPORARY_NAME = /^partial-[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}(-journal|-wal|-shm)?$/;
const WRITE_VERSION_OFFSET = 18;
const DATABASES = ["raft.db", "state.db"];
const TOP_NAMES = [
  ...DATABASES.flatMap((name) => [name, `${name}.old`]).flatMap((name) => SUFFIXES.map((suffix) => name + suffix)),
  ...["lock", "snapshot.old", "repair-log", "repair-state"],
];

export function snapshotName(index: number): string {
  return `${String(index).padStart(16, "0")}.snapshot`;
}

/** The snapshots that a node wrote in a data directory, oldest first. */
export function snapshotsIn(dataDir: string): string[] {
  return filesIn(join(dataDir, "snapshots"), SNAPSHOT_NAME);
}

/** Whatever stands in a data directory under a name that a node writes. */
export function nodeFilesIn(dataDir: string): string[] {
  const top = TOP_NAMES.map((name) => join(dataDir, name)).filter((path) => existsSync(path));
  return [...top, ...snapshotsIn(dataDir), ...filesIn(join(dataDir, "snapshots"), TEMPORARY_NAME)];
}

export function holdsData(dataDir: string): boolean {
  return snapshotsIn(dataDir).length > 0 || DATABASES.some((name) => existsSync(join(dataDir, name)));
}

export class DataDir {
  readonly path: string;
  readonly log: string;
  readonly state: string;
  readonly snapshots: string;
  readonly #lock: Database;

  /** Creates the directory if need be, and holds it until `close` or the end of the process. */
  constructor(path: string, { keepTemporaries = false } = {}) {
    this.path = resolve(path);
    this.log = join(this.path, "raft.db");
    this.state = join(this.path, "state.db");
    this.snapshots = join(this.path, "snapshots");
    try {
      mkdirSync(this.snapshots, { recursive: true, mode: 0o700 });
      this.#lock = lock(join(this.path, "lock"));
    } catch (error) {
      const cause = codeOf(error) === "SQLITE_BUSY" ? "another process is using it" : messageOf(error);
      throw new FatalError(`Cannot use the data directory ${this.path}: ${cause}. Choose another with --data-dir.`);
    }
    makePrivate(this.path, 0o700);
    makePrivate(this.snapshots, 0o700);
    for (const file of nodeFilesIn(this.path)) if (lstatSync(file).isFile()) makePrivate(file, 0o600);
    if (!keepTemporaries) for (const file of filesIn(this.snapshots, TEMPORARY_NAME)) rmSync(file, { force: true });
  }

  /** A path for work in progress, which is cleared away at the next start. */
  temporary(): string {
    mkdirSync(this.snapshots, { recursive: true, mode: 0o700 });
    return join(this.snapshots, `partial-${randomUUID()}`);
  }

  /**
   * A killed process leaves its last writes in the page cache, where they read like any others. Call this before a
   * database is open: closing any descriptor of a file drops the locks that SQLite holds on it.
   */
  flushAll(): void {
    const databases = [this.log, this.state].flatMap((path) => [path, `${path}-wal`]).filter(existsSync);
    for (const path of [...databases, ...snapshotsIn(this.path), this.snapshots, this.path]) flush(path);
    // The directory may itself be new. One above it that this user cannot read was not made by a node.
    for (let path = this.path; dirname(path) !== path; path = dirname(path)) {
      try {
        flush(dirname(path));
      } catch (error) {
        if (!/^E(ACCES|PERM|INVAL|ROFS|NOTSUP)$/.test(codeOf(error))) throw error;
      }
    }
  }

  /**
   * SQLite takes one byte of a header to mean that a later SQLite wrote the file, and then only reads it. Like
   * `flushAll`, this must come before a database is open.
   */
  markBadHeaders(): void {
    for (const file of ["log", "state"] as const) {
      if (!existsSync(this[file])) continue;
      const byte = Buffer.alloc(1);
      const descriptor = withDescriptors(() => openSync(this[file], "r"));
      readSync(descriptor, byte, 0, 1, WRITE_VERSION_OFFSET);
      closeSync(descriptor);
      if (byte.readUInt8() > 2) this.mark(new DamageError(file, `${basename(this[file])} is damaged in its header`));
    }
  }

  /** Records damage that was met while running and that the checks at start might miss. */
  mark(damage: DamageError): void {
    withDescriptors(() => writeFileSync(this.#markPath(damage.file), damage.message, { mode: 0o600 }));
  }

  throwIfMarked(file: DamageError["file"]): void {
    const path = this.#markPath(file);
    if (existsSync(path)) throw new DamageError(file, readFileSync(path, "utf8"));
  }

  clearMark(file: DamageError["file"]): void {
    rmSync(this.#markPath(file), { force: true });
  }

  close(): void {
    this.#lock.close();
  }

  #markPath(file: DamageError["file"]): string {
    return join(this.path, `repair-${file}`);
  }
}

/** Flushes a file, or a directory's list of names. */
export function flush(path: string): void {
  const descriptor = withDescriptors(() => openSync(path, "r"));
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** SQLite takes a lock of the operating system, which ends with the process however that ends. */
function lock(path: string): Database {
  createPrivately(path);
  const db = new Database(path, { create: true });
  try {
    db.run("PRAGMA journal_mode = MEMORY");
    db.run("BEGIN EXCLUSIVE");
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

function filesIn(directory: string, pattern: RegExp): string[] {
  try {
    const files = readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isFile());
    return files.flatMap(({ name }) => (pattern.test(name) ? [join(directory, name)] : [])).sort();
  } catch (error) {
    if (/^E(NOENT|NOTDIR)$/.test(codeOf(error))) return [];
    throw new FatalError(`Cannot read ${directory}: ${messageOf(error)}. Check its permissions.`);
  }
}

function makePrivate(path: string, mode: number): void {
  try {
    chmodSync(path, mode);
  } catch {
    // A mounted volume may belong to another user, who then decides.
  }
}
