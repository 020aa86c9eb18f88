/** Writes log lines without ever waiting for their reader. What cannot be written in time is dropped, and counted. */
import { constants, fstatSync, openSync, writeSync } from "node:fs";
import { codeOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";

const RETRY_MS = 50;
/** How long a process that is ending waits for a slow reader. */
const FINISH_MS = 250;
const NEWLINE = Buffer.from("\n");

export class LogSink {
  dropped = 0;
  /** Told how many lines were lost, once lines get through again. */
  onRecovery: (lines: number) => void = () => {};
  readonly #descriptor: number;
  #waiting: Buffer[] = [];
  #waitingBytes = 0;
  /** Part of the first waiting line is out. */
  #midLine = false;
  #reported = 0;
  #retry: Timer | undefined;

  constructor(stream: "stdout" | "stderr") {
    this.#descriptor = openNonBlocking(stream);
  }

  write(line: string): void {
    const bytes = Buffer.from(line);
    if (this.#waitingBytes + bytes.length > LIMITS.logBacklogBytes) {
      this.dropped++;
      return;
    }
    this.#waiting.push(bytes);
    this.#waitingBytes += bytes.length;
    if (!this.#retry) this.#flush();
  }

  /** For the last words of a process. Returns whether they got out. */
  finish(): boolean {
    for (let waitedMs = 0; this.#waiting.length > 0 && waitedMs < FINISH_MS; waitedMs += RETRY_MS) {
      this.#flush();
      if (this.#waiting.length > 0) Bun.sleepSync(RETRY_MS);
    }
    return this.#waiting.length === 0 && this.dropped === this.#reported;
  }

  readonly #flush = (): void => {
    clearTimeout(this.#retry);
    this.#retry = undefined;
    try {
      for (let line = this.#waiting[0]; line; line = this.#waiting[0]) {
        const written = writeSync(this.#descriptor, line);
        this.#waitingBytes -= written;
        this.#midLine = written < line.length;
        if (this.#midLine) this.#waiting[0] = line.subarray(written);
        else this.#waiting.shift();
      }
    } catch (error) {
      if (codeOf(error) === "EAGAIN") this.#retry = setTimeout(this.#flush, RETRY_MS).unref();
      else this.#dropWaiting();
      return;
    }
    const lines = this.dropped - this.#reported;
    this.#reported = this.dropped;
    if (lines > 0) this.onRecovery(lines);
  };

  /** A line that was cut off still gets its end, so that the next one can be parsed. */
  #dropWaiting(): void {
    this.dropped += this.#waiting.filter((line) => line !== NEWLINE).length;
    this.#waiting = this.#midLine ? [NEWLINE] : [];
    this.#waitingBytes = this.#waiting.length;
  }
}

/** A descriptor for the stream on which a full pipe, socket or terminal gives EAGAIN. A file has no reader to wait for. */
function openNonBlocking(stream: "stdout" | "stderr"): number {
  const inherited = stream === "stdout" ? 1 : 2;
  try {
    if (fstatSync(inherited).isFile()) return inherited;
    // A newly opened descriptor has its own non-blocking flag, apart from other processes that write there.
    return openSync(`/proc/self/fd/${inherited}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch {
    // Bun makes a pipe or socket non-blocking when it is asked for a writer.
    Bun[stream].writer().unref();
    return inherited;
  }
}
