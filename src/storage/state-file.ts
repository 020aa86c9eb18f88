/** state.db as a file: opening it, replacing it with a snapshot, and keeping its WAL short. */
import { Database } from "bun:sqlite";
import { existsSync, renameSync, rmSync, statSync } from "node:fs";
import { DamageError, FatalError } from "../errors.ts";
import { type DataDir, flush } from "./data-dir.ts";
import { withDescriptors } from "./descriptors.ts";
import type { Hold, StateDisk } from "./disk.ts";
import { publish } from "./snapshot-file.ts";
import type { SnapshotStore } from "./snapshot-store.ts";
import { classify, createPrivately, openDatabase, removeDatabase, retireDatabase } from "./sqlite.ts";
import { WorkerThread } from "./worker-thread.ts";

const MIB = 1024 * 1024;
/** The file is cut back to this size and written over, which is cheaper than growing it again. */
const CHECKPOINT_WAL_BYTES = 16 * MIB;
/** Checking a larger file would slow the start. Damage there is met by a read, a snapshot or a verification. */
const CHECKED_STATE_BYTES = 64 * MIB;
/** Pages beyond this are written out as a transaction goes, which bounds the work left for its commit. */
const CACHE_KIB = 16 * 1024;

export class StateFile implements StateDisk {
  readonly #dir: DataDir;
  readonly #snapshots: SnapshotStore;
  readonly #onFailure: (error: unknown) => void;
  readonly #worker = new WorkerThread("state");
  #job: Promise<unknown> | undefined;

  constructor(dir: DataDir, snapshots: SnapshotStore, onFailure: (error: unknown) => void) {
    this.#dir = dir;
    this.#snapshots = snapshots;
    this.#onFailure = onFailure;
  }

  /** Whether a worker is checkpointing or reading it. */
  get busy(): boolean {
    return this.#job !== undefined;
  }

  open(): Database {
    const path = this.#dir.state;
    this.#dir.throwIfMarked("state");
    // A WAL without its database belongs to some earlier one.
    if (!existsSync(path)) removeDatabase(path);
    const db = this.#connect();
    try {
      if (statSync(path).size > CHECKED_STATE_BYTES) return db;
      const verdict = db.query<{ quick_check: string }, []>("PRAGMA quick_check(1)").get()?.quick_check;
      if (verdict === "ok") return db;
      throw new DamageError("state", `state.db is damaged: ${verdict?.replaceAll("\n", " ")}`);
    } catch (error) {
      db.close();
      throw classify(error, "state");
    }
  }

  prepare(): Promise<void> {
    return this.#worker.run("ready");
  }

  setAside(): void {
    retireDatabase(this.#dir.state);
    this.#dir.clearMark("state");
  }

  install(close: () => void, attach: (db: Database) => void): Promise<void> {
    return this.#snapshots.extract(async (image) => {
      while (this.#job !== undefined) await this.#job;
      if (!existsSync(image)) throw new DamageError("snapshot", "The snapshot was deleted as it was being installed");
      // From here on, a crash leaves no state, and the next start installs the snapshot again.
      rmSync(this.#dir.state, { force: true });
      close();
      removeDatabase(this.#dir.state);
      renameSync(image, this.#dir.state);
      // Without this flush, a power cut could bring back the wrong state after the log has noted its replacement.
      flush(this.#dir.path);
      attach(this.#connect());
    });
  }

  /** Until the rename, the old state is whole and the new one is a temporary file, which the next start clears away. */
  rebuild(fill: (db: Database) => void, close: () => void): Database {
    const { state, path } = this.#dir;
    const image = this.#dir.temporary();
    try {
      createPrivately(image);
      {
        using db = withDescriptors(() => new Database(image));
        db.run(`PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -${CACHE_KIB}; BEGIN`);
        fill(db);
        db.run("COMMIT");
      }
      openDatabase(image, "state").close();
      close();
      // The old WAL must be gone for good before it could be taken for the new file's.
      {
        using old = this.#connect();
        const outcome = old.query<{ busy: number }, []>("PRAGMA wal_checkpoint(TRUNCATE)").get();
        if (outcome?.busy !== 0) throw new FatalError("Cannot migrate state.db: another program has it open.");
      }
      for (const suffix of ["-wal", "-shm"]) rmSync(state + suffix, { force: true });
      flush(path);
      publish(image, state);
    } catch (error) {
      throw classify(error, "state");
    } finally {
      removeDatabase(image);
    }
    return this.#connect();
  }

  committed(hold: Hold): void {
    if (this.#job || this.#snapshots.busy) return;
    const walBytes = statSync(`${this.#dir.state}-wal`, { throwIfNoEntry: false })?.size ?? 0;
    if (walBytes > CHECKPOINT_WAL_BYTES) this.#inTurn(() => this.#checkpoint(hold)).catch(this.#onFailure);
  }

  hash(onPinned: () => void): Promise<string> {
    return this.#inTurn(async () => {
      await this.#worker.run("pinState", this.#dir.state).finally(onPinned);
      return this.#worker.run("hashPinnedState");
    });
  }

  async close(): Promise<void> {
    while (this.#job !== undefined) await this.#job;
    await this.#worker.stop();
  }

  /** The bulk is copied while writes go on. They stand still only for what arrived meanwhile. */
  async #checkpoint(hold: Hold): Promise<void> {
    await this.#worker.run("checkpoint", this.#dir.state, false, CHECKPOINT_WAL_BYTES);
    const release = hold();
    await this.#worker.run("checkpoint", this.#dir.state, true, CHECKPOINT_WAL_BYTES).finally(release);
  }

  #inTurn<T>(job: () => Promise<T>): Promise<T> {
    const result = (this.#job ?? Promise.resolve()).then(job);
    const done = (): void => {
      if (this.#job === settled) this.#job = undefined;
    };
    const settled: Promise<void> = result.then(done, done);
    this.#job = settled;
    return result;
  }

  #connect(): Database {
    const db = withDescriptors(() => openDatabase(this.#dir.state, "state"));
    db.run(`PRAGMA wal_autocheckpoint = 0; PRAGMA cache_size = -${CACHE_KIB}`);
    return db;
  }
}
