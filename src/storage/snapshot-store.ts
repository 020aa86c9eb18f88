/** The snapshots/ directory, which holds the latest snapshot and the files that may become the next. */
import { appendFile, close, existsSync, openSync, read, renameSync, rmSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { DamageError, invariant } from "../errors.ts";
import { type DataDir, flush, snapshotName, snapshotsIn } from "./data-dir.ts";
import { withDescriptors } from "./descriptors.ts";
import type { Snapshot, SnapshotDisk, SnapshotReader, SnapshotWriter } from "./disk.ts";
import { describeSnapshot } from "./snapshot-file.ts";
import { classify } from "./sqlite.ts";
import { WorkerThread } from "./worker-thread.ts";

const readAt = promisify(read);
const append = promisify(appendFile);

export class SnapshotStore implements SnapshotDisk {
  readonly #dir: DataDir;
  readonly #worker = new WorkerThread("snapshot");
  #latest: { snapshot: Snapshot; path: string } | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(dir: DataDir) {
    this.#dir = dir;
    // The newest one's name must be on disk before an older one goes.
    flush(dir.snapshots);
    for (const path of snapshotsIn(dir.path).reverse()) {
      try {
        if (this.#latest) rmSync(path);
        else this.#latest = { snapshot: describeSnapshot(path), path };
      } catch (error) {
        if (!(classify(error, "snapshot") instanceof DamageError)) throw error;
        this.#setAside(path);
      }
    }
  }

  /** Whether a job may be reading state.db. */
  get busy(): boolean {
    return this.#worker.busy;
  }

  prepare(): Promise<void> {
    return this.#worker.run("ready");
  }

  latest(): Snapshot | undefined {
    return this.#latest?.snapshot;
  }

  create(): Promise<void> {
    const path = this.#dir.temporary();
    return this.#inTurn(path, async () =>
      this.#adopt(path, await this.#worker.run("writeSnapshot", this.#dir.state, path)),
    );
  }

  /** A snapshot for the caller alone. Its space is freed when the reader closes. */
  backup(): Promise<{ snapshot: Snapshot; reader: SnapshotReader }> {
    const path = this.#dir.temporary();
    return this.#inTurn(path, async () => ({
      snapshot: await this.#worker.run("writeSnapshot", this.#dir.state, path),
      reader: openReader(path),
    }));
  }

  async check(): Promise<void> {
    try {
      await this.#withLatest((path) => this.#worker.run("checkSnapshot", path));
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
    }
  }

  /** Copies the latest image to a temporary file, and lets `use` take it while no other job runs. */
  extract<T>(use: (image: string) => Promise<T>): Promise<T> {
    const image = this.#dir.temporary();
    return this.#withLatest((path) =>
      discarding(image, async () => {
        await this.#worker.run("extractImage", path, image);
        return use(image);
      }),
    );
  }

  read(): SnapshotReader {
    invariant(this.#latest, "only a snapshot that exists is read");
    return openReader(this.#latest.path);
  }

  receive(): SnapshotWriter {
    const path = this.#dir.temporary();
    const file = open(path, "w");
    let written = Promise.resolve();
    const closeFile = (): Promise<void> => written.finally(() => close(file));
    return {
      append: (bytes) => {
        written = written.then(() => append(file, bytes));
        return written.catch((error) => Promise.reject(classify(error, "snapshot")));
      },
      finish: () =>
        this.#inTurn(path, async () => {
          await closeFile();
          await this.#adopt(path, await this.#worker.run("checkSnapshot", path));
        }),
      abort: () => {
        // Whatever stays behind is cleared away at the next start.
        closeFile()
          .finally(() => rm(path, { force: true }))
          .catch(() => {});
      },
    };
  }

  async close(): Promise<void> {
    await this.#queue;
    await this.#worker.stop();
  }

  #withLatest<T>(use: (path: string) => Promise<T>): Promise<T> {
    return this.#inTurn(undefined, async () => {
      const path = this.#latest?.path;
      if (!path) throw new DamageError("snapshot", "There is no snapshot");
      try {
        return await use(path);
      } catch (error) {
        if (error instanceof DamageError && error.file === "snapshot") {
          this.#latest = undefined;
          this.#setAside(path);
        }
        throw error;
      }
    });
  }

  /** A damaged snapshot may be all that is left of the data, so it is kept for someone to salvage. */
  #setAside(path: string): void {
    if (existsSync(path)) renameSync(path, join(this.#dir.path, "snapshot.old"));
  }

  async #adopt(temporary: string, snapshot: Snapshot): Promise<void> {
    const previous = this.#latest;
    if (previous && previous.snapshot.index > snapshot.index) return;
    const path = join(this.#dir.snapshots, snapshotName(snapshot.index));
    await this.#worker.run("publish", temporary, path);
    this.#latest = { snapshot, path };
    if (previous && previous.path !== path) await rm(previous.path, { force: true });
  }

  /** Runs one job at a time, and clears up after it. */
  #inTurn<T>(temporary: string | undefined, job: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(() => (temporary ? discarding(temporary, job) : job()));
    this.#queue = result.catch(() => {});
    return result;
  }
}

/** Removes what `job` leaves at `temporary`, with the files that SQLite keeps beside it after a failure. */
async function discarding<T>(temporary: string, job: () => Promise<T>): Promise<T> {
  try {
    return await job();
  } finally {
    for (const suffix of ["", "-journal", "-wal", "-shm"]) await rm(temporary + suffix, { force: true });
  }
}

function open(path: string, flags: "r" | "w"): number {
  try {
    return withDescriptors(() => openSync(path, flags, 0o600));
  } catch (error) {
    throw classify(error, "snapshot");
  }
}

function openReader(path: string): SnapshotReader {
  const file = open(path, "r");
  let reading: Promise<unknown> = Promise.resolve();
  let closed = false;
  return {
    read(offset, length) {
      const buffer = Buffer.allocUnsafe(length);
      const result = reading.then(() => readAt(file, buffer, 0, length, offset));
      reading = result.catch(() => {});
      return result.then(
        ({ bytesRead }) => buffer.subarray(0, bytesRead),
        (error) => Promise.reject(classify(error, "snapshot")),
      );
    },
    close() {
      if (!closed) void reading.then(() => close(file));
      closed = true;
    },
  };
}
