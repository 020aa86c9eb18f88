/** Tells of failures without flooding: the first few of each kind in a minute, and how many more there were. */

const WINDOW_MS = 60_000;
const LINES_PER_WINDOW = 3;

interface Window {
  lines: number;
  /** Those that were left out, and the last of them. */
  skipped: number;
  last: string;
  timer: ReturnType<typeof setTimeout>;
}

export class FailureLog implements Disposable {
  readonly #write: (line: string) => void;
  readonly #windows = new Map<string, Window>();

  constructor(write: (line: string) => void) {
    this.#write = write;
  }

  /** Each `kind` has its own allowance, so that an outage cannot drown the news of a dead message. */
  note(kind: string, line: string): void {
    const window = this.#windows.getOrInsertComputed(kind, () => {
      return { lines: 0, skipped: 0, last: "", timer: setTimeout(() => this.#end(kind), WINDOW_MS) };
    });
    window.last = line;
    if (window.lines++ < LINES_PER_WINDOW) this.#write(line);
    else window.skipped++;
  }

  [Symbol.dispose](): void {
    for (const kind of this.#windows.keys()) this.#end(kind);
  }

  #end(kind: string): void {
    const { skipped = 0, last, timer } = this.#windows.get(kind) ?? {};
    clearTimeout(timer);
    this.#windows.delete(kind);
    if (skipped > 0) this.#write(`${skipped} more like this, and the last: ${last}`);
  }
}
