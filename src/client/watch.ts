/** Offers a subscription as an async iterator, with a bounded buffer. */
import { positive } from "./settings.ts";
import { type FollowOptions, Subscription } from "./subscription.ts";
import type { SubscribeRequest } from "./topic-reader.ts";
import type { Transport } from "./transport.ts";
import type { Change, Typed } from "./types.ts";
import { typedChange } from "./values.ts";

export interface WatchOptions<T = unknown> extends FollowOptions, Typed<T> {
  /** Start after this `seq`. By default the watch starts when `ready` resolves. */
  after?: number;
  /** Gives each change with the entry that it replaced. */
  previous?: boolean;
  /**
   * With more unread JSON text than this, the watch pauses, and resumes once it has been read. 4 MiB by default.
   */
  bufferChars?: number;
}

/** `more` is set while further changes of the same batch follow. */
export type WatchedChange<T = unknown> = Change<T> & { more?: true };

export class Watch<T = unknown> implements AsyncIterable<WatchedChange<T>>, Disposable {
  readonly #subscription: Subscription;
  readonly #options: WatchOptions<T>;
  readonly #changes = this.#iterate();
  readonly #batches: { changes: Change[]; sizeChars: number }[] = [];
  #bufferedChars = 0;
  #closed = false;
  #wake: () => void = () => {};

  constructor(transport: Transport, request: SubscribeRequest, options: WatchOptions<T>) {
    const limit = positive("bufferChars", options.bufferChars ?? 4 * 1024 * 1024);
    this.#options = options;
    this.#subscription = new Subscription(transport, request, options, {
      batch: (changes, sizeChars) => {
        this.#batches.push({ changes, sizeChars });
        this.#bufferedChars += sizeChars;
        if (this.#bufferedChars > limit) this.#subscription.suspend();
        this.#wake();
      },
    });
    this.#subscription.lifetime.signal.addEventListener("abort", () => {
      this.#closed ||= transport.closed;
      this.#wake();
    });
  }

  /** Resolves, with the `seq` that the watch starts after, once a node has accepted it. */
  get ready(): Promise<number> {
    return this.#subscription.ready;
  }

  get connected(): boolean {
    return this.#subscription.connected;
  }

  /** Ends the watch, and with it any loop over it. Leaving the loop does the same. */
  close(): void {
    this.#closed = true;
    this.#subscription.lifetime.end();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.asyncIterator](): AsyncGenerator<WatchedChange<T>, void> {
    return this.#changes;
  }

  async *#iterate(): AsyncGenerator<WatchedChange<T>, void> {
    const { signal } = this.#subscription.lifetime;
    try {
      while (this.#goesOn()) {
        for (const { changes, sizeChars } of this.#batches.splice(0)) {
          for (const [position, change] of changes.entries()) {
            const typed = typedChange(change, this.#options.schema);
            yield position < changes.length - 1 ? { ...typed, more: true } : typed;
            if (!this.#goesOn()) return;
          }
          this.#bufferedChars -= sizeChars;
        }
        if (this.#batches.length > 0) continue;
        signal.throwIfAborted();
        this.#subscription.resume();
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    } finally {
      this.close();
    }
  }

  /**
   * Checked after every change, so that `close` or the caller's signal ends the loop at once. Any other failure is
   * thrown only after the buffered changes have been read.
   */
  #goesOn(): boolean {
    if (this.#closed) return false;
    this.#options.signal?.throwIfAborted();
    return true;
  }
}
