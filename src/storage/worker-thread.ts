/** Runs disk jobs in order on another thread, which starts with the first of them. */
import { DamageError, FatalError } from "../errors.ts";
import type { JobReply, Jobs } from "./disk-worker.ts";

interface Call {
  resolve(result: unknown): void;
  reject(error: Error): void;
}

export class WorkerThread {
  readonly #file: DamageError["file"];
  readonly #calls: Call[] = [];
  #worker: Worker | undefined;
  /** Jobs that wait for the worker's first word: a message sent while it loads its modules can be lost. */
  #early: unknown[] | undefined;

  /** Damage is reported as that of `file`, unless the job's error names another. */
  constructor(file: DamageError["file"]) {
    this.#file = file;
  }

  get busy(): boolean {
    return this.#calls.length > 0;
  }

  run<Name extends keyof Jobs>(name: Name, ...args: Parameters<Jobs[Name]>): Promise<ReturnType<Jobs[Name]>> {
    this.#worker ??= this.#start();
    const job = [this.#file, name, args];
    if (this.#early) this.#early.push(job);
    else this.#worker.postMessage(job);
    return new Promise((resolve, reject) => this.#calls.push({ resolve: resolve as Call["resolve"], reject }));
  }

  /** Finishes the jobs that are waiting first. */
  async stop(): Promise<void> {
    if (!this.#worker) return;
    await this.run("close");
    this.#worker?.terminate();
    this.#worker = undefined;
  }

  #start(): Worker {
    const worker = new Worker(new URL("./disk-worker.ts", import.meta.url), { smol: true });
    this.#early = [];
    worker.onmessage = ({ data }: MessageEvent<JobReply>) => {
      if (this.#early) {
        for (const job of this.#early) worker.postMessage(job);
        this.#early = undefined;
        return;
      }
      const call = this.#calls.shift();
      if (!data?.failure) return call?.resolve(data?.result);
      const { message, file } = data.failure;
      call?.reject(file ? new DamageError(file, message) : new FatalError(message));
    };
    worker.onerror = (event) => {
      this.#worker = undefined;
      for (const call of this.#calls.splice(0)) call.reject(new FatalError(`A disk worker failed: ${event.message}`));
    };
    return worker;
  }
}
