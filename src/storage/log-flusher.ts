/**
 * Chooses where each write to the log is made. A fast disk flushes in less time than it takes to hand the write to a
 * worker and hear back, so small writes are then made on the event loop.
 */
import { packEntries } from "../raft/packing.ts";
import type { DiskWrite } from "./disk.ts";
import { DiskSpeed } from "./disk-speed.ts";
import { CHECKPOINT_PAGES, LogWriter } from "./log-writer.ts";
import { classify } from "./sqlite.ts";
import { WorkerThread } from "./worker-thread.ts";

const SMALL_BYTES = 512 * 1024;
const PAGE_BYTES = 4096;
/** About what a flush adds to the WAL besides its entries. */
const PAGES_PER_FLUSH = 2;

export class LogFlusher {
  readonly #path: string;
  readonly #isDiskBusy: () => boolean;
  readonly #worker = new WorkerThread("log");
  #onLoop: LogWriter | undefined;
  readonly #speed = new DiskSpeed();
  /** Written on the loop since the worker last had a chance to keep house. */
  #pages = 0;
  #hasGarbage = false;

  /** `isDiskBusy` says that other files are being written in bulk. A flush may then have to wait for all of that. */
  constructor(path: string, isDiskBusy: () => boolean) {
    this.#path = path;
    this.#isDiskBusy = isDiskBusy;
  }

  /** Call once the log exists and stays. Until then the worker makes every write. */
  async prepare(): Promise<void> {
    await this.#worker.run("openLog", this.#path);
    this.#onLoop = new LogWriter(this.#path, false);
  }

  write(write: DiskWrite): Promise<void> | undefined {
    const outboxBytes = write.outbox?.rows.reduce((sum, { text }) => sum + PAGE_BYTES + text.length, 0) ?? 0;
    const bytes = write.entries.reduce((sum, { data }) => sum + data.length, outboxBytes);
    const isLight = bytes <= SMALL_BYTES && !write.base && !this.#hasGarbage && this.#pages < CHECKPOINT_PAGES;
    if (this.#isDiskBusy()) return this.#writeInWorker(write, false);
    if (!this.#onLoop || !isLight || !this.#speed.isFast(performance.now())) return this.#writeInWorker(write, isLight);
    this.#writeOnLoop(this.#onLoop, write, bytes);
    return undefined;
  }

  async close(): Promise<void> {
    this.#onLoop?.close();
    this.#onLoop = undefined;
    await this.#worker.stop();
  }

  /** Only a light write says anything about the disk. */
  async #writeInWorker({ entries, ...rest }: DiskWrite, isLight: boolean): Promise<void> {
    const done = await this.#worker.run("writeLog", this.#path, JSON.stringify(rest), packEntries(entries));
    [this.#hasGarbage, this.#pages] = [done.hasGarbage, 0];
    if (isLight) this.#speed.flushedInWorker(done.tookMs);
  }

  #writeOnLoop(writer: LogWriter, write: DiskWrite, bytes: number): void {
    const startedAt = performance.now();
    try {
      writer.write(write);
    } catch (error) {
      throw classify(error, "log");
    }
    this.#pages += PAGES_PER_FLUSH + bytes / PAGE_BYTES;
    this.#speed.flushedOnLoop(startedAt, performance.now());
  }
}
