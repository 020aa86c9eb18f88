/** The snapshots directory, on a simulated drive. A file is a checksum, a description and an image of the state. */
import { DamageError, invariant } from "../../src/errors.ts";
import { checksumBytes } from "../../src/storage/checksum.ts";
import type { Applied, Snapshot, SnapshotDisk, SnapshotReader, SnapshotWriter } from "../../src/storage/disk.ts";
import type { DiskJob, Drive, SnapshotFile, StateImage } from "./drive.ts";
import { checkImage } from "./image.ts";
import type { Process } from "./process.ts";

const HEADER_BYTES = 12;

function seal({ bytes: image, applied }: StateImage, paddingBytes: number): SnapshotFile {
  invariant(applied, "a snapshot is made of a state that has applied something");
  const description = Buffer.from(JSON.stringify(applied));
  const bytes = Buffer.alloc(HEADER_BYTES + description.length + image.length + paddingBytes);
  bytes.writeUInt32BE(description.length, 4);
  bytes.writeUInt32BE(image.length, 8);
  bytes.set(description, HEADER_BYTES);
  bytes.set(image, HEADER_BYTES + description.length);
  bytes.writeUInt32BE(checksumBytes(bytes.subarray(4)));
  return { snapshot: { ...applied, size: bytes.length }, bytes };
}

function unseal(file: Uint8Array): { bytes: Uint8Array; applied: Applied } {
  const bytes = Buffer.from(file.buffer, file.byteOffset, file.length);
  if (bytes.readUInt32BE() !== checksumBytes(bytes.subarray(4))) {
    throw new DamageError("snapshot", "The snapshot is damaged: it fails its checksum");
  }
  const imageStart = HEADER_BYTES + bytes.readUInt32BE(4);
  return {
    applied: JSON.parse(bytes.toString("utf8", HEADER_BYTES, imageStart)),
    bytes: new Uint8Array(bytes.subarray(imageStart, imageStart + bytes.readUInt32BE(8))),
  };
}

export class SimSnapshotDisk implements SnapshotDisk {
  readonly #drive: Drive;
  readonly #process: Process;
  #latest: SnapshotFile | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(drive: Drive, process: Process) {
    this.#drive = drive;
    this.#process = process;
    this.#latest = drive.snapshot;
  }

  latest(): Snapshot | undefined {
    return this.#latest?.snapshot;
  }

  create(): Promise<void> {
    const drive = this.#drive;
    return this.#inTurn(async () => {
      const copy = (): SnapshotFile => {
        const image = drive.states.at(-1) as StateImage;
        return seal(drive.stateFlipped ? checkImage(image) : image, drive.paddingBytes);
      };
      await this.#publish("publishing its own snapshot", await drive.perform(this.#process, "copying the state", copy));
    });
  }

  async check(): Promise<void> {
    try {
      await this.#inTurn(() => this.#openLatest("reading"));
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
    }
  }

  /** Lets `use` take the latest image while no other job runs. */
  extract<T>(use: (image: StateImage) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => use(await this.#openLatest("extracting the snapshot")));
  }

  read(): SnapshotReader {
    invariant(this.#latest, "only a snapshot that exists is read");
    const { bytes } = this.#present(this.#latest);
    return {
      read: (offset, length) =>
        this.#drive.perform(this.#process, "reading", () => new Uint8Array(bytes.subarray(offset, offset + length))),
      close: () => {},
    };
  }

  receive(): SnapshotWriter {
    const chunks: Uint8Array[] = [];
    let written: Promise<void> = Promise.resolve();
    return {
      append: (bytes) => {
        const store = (): void => void chunks.push(bytes);
        written = written.then(() => this.#drive.perform(this.#process, "storing a chunk", store));
        return written;
      },
      finish: () =>
        this.#inTurn(async () => {
          await written;
          const bytes = Buffer.concat(chunks);
          const snapshot = { ...unseal(bytes).applied, size: bytes.length };
          await this.#publish("publishing a received snapshot", { snapshot, bytes });
        }),
      abort: () => {},
    };
  }

  async #openLatest(job: DiskJob | "reading"): Promise<StateImage> {
    const file = this.#latest;
    if (!file) throw new DamageError("snapshot", "There is no snapshot");
    try {
      return await this.#drive.perform(this.#process, job, () => unseal(this.#present(file).bytes));
    } catch (error) {
      if (error instanceof DamageError) this.#latest = this.#drive.snapshot = undefined;
      throw error;
    }
  }

  async #publish(job: DiskJob, file: SnapshotFile): Promise<void> {
    if ((this.latest()?.index ?? 0) > file.snapshot.index) return;
    const drive = this.#drive;
    await drive.perform(this.#process, job, () => {
      if (!("snapshot" in drive.beneath)) drive.beneath.snapshot = drive.snapshot;
      drive.snapshot = file;
    });
    await drive.perform(this.#process, "flushing the snapshot's name", () => {
      drive.flush("snapshot");
      drive.snapshotLost &&= drive.snapshot !== file;
    });
    this.#latest = file;
  }

  #present(file: SnapshotFile): SnapshotFile {
    if (!this.#drive.snapshot) throw new DamageError("snapshot", "The snapshot is damaged: it is gone");
    return file;
  }

  #inTurn<T>(job: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(job);
    this.#queue = result.catch(() => {});
    return result;
  }
}
