/** A data directory: its layout, its lock, and the notes that a stopping node leaves for its next start. */
import { Database } from "bun:sqlite";
import { randomUUID } from "node:crypto";
import {
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join, resolve } from "node:path";
import { DamageError, FatalError, messageOf } from "../errors.ts";

const TEMPORARY = "partial-";

export class DataDir {
  readonly path: string;
  readonly log: string;
  readonly state: string;
  readonly snapshots: string;
  readonly #lock: Database;

  /** Creates the directory if need be, and holds it until `close` or the end of the process. */
  constructor(path: string) {
    this.path = resolve(path);
    this.log = join(this.path, "raft.db");
    this.state = join(this.path, "state.db");
    this.snapshots = join(this.path, "snapshots");
    try {
      mkdirSync(this.snapshots, { recursive: true, mode: 0o700 });
      this.#lock = lock(join(this.path, "lock"));
    } catch (error) {
      const busy = error instanceof Error && "code" in error && error.code === "SQLITE_BUSY";
      const cause = busy ? "another process is using it" : messageOf(error);
      throw new FatalError(`Cannot use the data directory ${this.path}: ${cause}. Choose another with --data-dir.`);
    }
    makePrivate(this.path);
    for (const name of readdirSync(this.snapshots)) {
      if (name.startsWith(TEMPORARY)) rmSync(join(this.snapshots, name), { force: true, recursive: true });
    }
  }

  /** A path for work in progress, which is cleared away at the next start. */
  temporary(): string {
    return join(this.snapshots, TEMPORARY + randomUUID());
  }

  /** Records damage that was met while running and that the checks at start might miss. */
  mark(damage: DamageError): void {
    writeFileSync(this.#markPath(damage.file), damage.message);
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
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** SQLite takes a lock of the operating system, which ends with the process however that ends. */
function lock(path: string): Database {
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

function makePrivate(path: string): void {
  try {
    chmodSync(path, 0o700);
  } catch {
    // A mounted volume may belong to another user, who then decides.
  }
}
