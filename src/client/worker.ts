/**
 * Works through a queue: receives, runs a handler for each message, and settles it by how the handler ends.
 *
 * No message may use up an attempt without having been handed to the handler. So the worker asks for no more messages
 * than it has free slots, and starts each at once. A receive whose answer was lost is repeated under its request id, which
 * gives the same deliveries. On closing, what was received but not started is given back as unattempted.
 */
import { DeadMessageError, hasCode, invalid, isTransient, messageOf, orNull, UnattemptedError } from "./errors.ts";
import { HeldDelivery } from "./held-delivery.ts";
import { type Ask, errorText, receive, withdraw } from "./receiving.ts";
import { freshRequestId } from "./request.ts";
import { MAX_PER_CALL, type QueueName, type Settlement, Settler } from "./settler.ts";
import { notify } from "./subscription.ts";
import { backoffMs, type Lifetime, pause, stopwatch } from "./timing.ts";
import type { Transport } from "./transport.ts";
import type { Delivery, Typed } from "./types.ts";

/** This also bounds how long a node that has fallen silent goes unnoticed. */
const WAIT_MS = 10_000;
/** That of a queue which has been given no settings. */
const DEFAULT_VISIBILITY_MS = 30_000;
/** How long the queue's own `visibilityMs` is used before it is looked up again. */
const SETTINGS_MS = 10_000;
/** A shorter delivery could not be extended in time. The minimum also catches seconds given in place of milliseconds. */
const MIN_VISIBILITY_MS = 500;
const UNATTEMPTED: Settlement = { operation: "queue/nack", unattempted: true };

/** `signal` fires with a `DeliveryLostError` once the message may have been given to somebody else. */
export type Handler<T = unknown> = (message: Delivery<T>, signal: AbortSignal) => unknown;

export interface WorkOptions<T = unknown> extends Typed<T> {
  /** How many messages are handled at a time. 1 by default. */
  concurrency?: number;
  /** How long a message stays hidden after its worker has died, in place of the queue's setting. */
  visibilityMs?: number;
  /** Closes the worker. */
  signal?: AbortSignal;
  /**
   * Told of what a handler throws, with its message, and of each call that fails. Without it, failed calls are written to
   * the console.
   */
  onError?: (error: unknown, message?: Delivery) => void;
}

export class Worker implements AsyncDisposable {
  /** Resolves once the worker has been closed and has drained. Rejects if it stopped on an error that will not pass. */
  readonly closed: Promise<void>;
  readonly #transport: Transport;
  readonly #queue: QueueName;
  readonly #handler: Handler;
  readonly #options: WorkOptions;
  readonly #settler: Settler;
  /** Ends when it is to take no more messages. */
  readonly #open: Lifetime;
  /** One for each slot that is taken. None of them rejects. */
  readonly #running = new Set<Promise<void>>();
  #wake: () => void = () => {};
  #setting: { visibilityMs: number; ageMs: () => number } | undefined;
  #failure: { error: unknown } | undefined;
  /** The calls for several messages are one, and so is their error, which is reported once. */
  #lastReported: unknown;

  constructor(transport: Transport, queue: QueueName, handler: Handler, options: WorkOptions, onEnd: () => void) {
    const { concurrency = 1, visibilityMs, signal, schema, onError, ...unknown } = options;
    const [mistyped] = Object.keys(unknown);
    if (mistyped !== undefined) throw invalid(`work has no option ${JSON.stringify(mistyped)}.`);
    if (typeof handler !== "function") throw invalid("work takes a namespace, a queue's name and a function.");
    if (!Number.isInteger(concurrency) || concurrency < 1)
      throw invalid(`concurrency must be a whole number above 0, not ${concurrency}.`);
    if (visibilityMs !== undefined && !(visibilityMs >= MIN_VISIBILITY_MS))
      throw invalid(`visibilityMs must be at least ${MIN_VISIBILITY_MS} milliseconds, not ${visibilityMs}.`);
    this.#transport = transport;
    this.#queue = queue;
    this.#handler = handler;
    this.#options = options;
    this.#settler = new Settler(transport, queue);
    this.#open = transport.lifetime(signal);
    this.#open.onEnd(() => this.#wake());
    this.closed = this.#run(concurrency).finally(onEnd);
    // Without onError, a worker that has stopped must not go unnoticed, so the rejection is left to surface.
    if (onError) this.closed.catch(() => {});
  }

  /** Takes no more messages, and gives `closed`. A handler must not await this, since it waits for the handlers. */
  close(): Promise<void> {
    this.#open.end();
    return this.closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #run(concurrency: number): Promise<void> {
    const { signal } = this.#open;
    /** A receive that may have taken messages without saying which. */
    let doubtful: (Ask & { visibilityMs: number }) | undefined;
    for (let failures = 0; !signal.aborted; ) {
      const count = Math.min(concurrency - this.#running.size, MAX_PER_CALL);
      if (count === 0) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
        continue;
      }
      try {
        const ask = doubtful ?? {
          ...this.#queue,
          count,
          visibilityMs: await this.#visibilityMs(),
          requestId: freshRequestId(),
        };
        const onDoubt = (): void => {
          doubtful = ask;
        };
        const messages = await receive(this.#transport, ask, {
          wait: WAIT_MS,
          signal,
          schema: this.#options.schema,
          onDoubt,
        });
        for (const message of messages) this.#start(message, ask.visibilityMs, doubtful !== undefined);
        [doubtful, failures] = [undefined, 0];
      } catch (error) {
        if (signal.aborted) break;
        this.#callFailed(error);
        await pause(backoffMs(++failures), signal);
      }
    }
    if (doubtful && !this.#failure)
      await withdraw(this.#transport, doubtful, 2 * this.#transport.settings.attemptTimeoutMs).catch(this.#callFailed);
    await Promise.all(this.#running);
    if (this.#failure) throw this.#failure.error;
  }

  /** Every receive names this, so that the worker knows when to extend even if the queue's setting has just changed. */
  async #visibilityMs(): Promise<number> {
    if (this.#options.visibilityMs !== undefined) return this.#options.visibilityMs;
    if (!this.#setting || this.#setting.ageMs() > SETTINGS_MS) {
      const call = this.#transport.call("queue/get", this.#queue, { signal: this.#open.signal });
      const { visibilityMs = DEFAULT_VISIBILITY_MS } = (await orNull(call, "There is no queue ")) ?? {};
      this.#setting = { visibilityMs: Math.max(visibilityMs, MIN_VISIBILITY_MS), ageMs: stopwatch() };
    }
    return this.#setting.visibilityMs;
  }

  #start(message: Delivery, visibilityMs: number, mayBeOld: boolean): void {
    const slot: Promise<void> = this.#handle(message, visibilityMs, mayBeOld).finally(() => {
      this.#running.delete(slot);
      this.#wake();
    });
    this.#running.add(slot);
  }

  async #handle(message: Delivery, visibilityMs: number, mayBeOld: boolean): Promise<void> {
    const { attemptTimeoutMs } = this.#transport.settings;
    const held = new HeldDelivery(message, {
      settler: this.#settler,
      visibilityMs,
      attemptTimeoutMs,
      onError: this.#callFailed,
    });
    // A repeated receive gives deliveries that began earlier, and may have timed out since.
    if (mayBeOld) await held.extend();
    const mayStart = !this.#open.signal.aborted && !held.signal.aborted;
    const settlement = mayStart ? await this.#attempt(message, held.signal) : UNATTEMPTED;
    await this.#settle(message.receipt, settlement);
    held.release();
  }

  async #attempt(message: Delivery, signal: AbortSignal): Promise<Settlement> {
    const { schema, onError } = this.#options;
    try {
      await this.#handler(schema ? { ...message, value: schema.parse(message.value) } : message, signal);
      return { operation: "queue/ack" };
    } catch (thrown) {
      const error = errorText(thrown);
      if (thrown instanceof UnattemptedError)
        return { operation: "queue/nack", unattempted: true, delayMs: thrown.delayMs, error: error || undefined };
      notify(() => onError?.(thrown, message), undefined);
      return { operation: "queue/nack", error, dead: thrown instanceof DeadMessageError || undefined };
    }
  }

  /** A stale receipt is no error: the handler may have acknowledged its message in a batch. */
  async #settle(receipt: string, settlement: Settlement): Promise<void> {
    for (let round = 0; ; round++) {
      try {
        await this.#settler.settle(receipt, settlement);
        return;
      } catch (error) {
        this.#callFailed(error);
        // The message then times out, and is tried again.
        if (this.#open.signal.aborted) return;
        await pause(backoffMs(round), this.#open.signal);
      }
    }
  }

  readonly #callFailed = (error: unknown): void => {
    if (this.#failure || error === this.#lastReported) return;
    this.#lastReported = error;
    // Others may free a quota, be it that on connections or the bytes that a consumer group needs.
    if (!isTransient(error) && !hasCode(error, "quota_exceeded")) {
      this.#failure = { error };
      this.#open.end();
    }
    const { onError } = this.#options;
    if (onError) notify(onError, error);
    else if (!this.#failure)
      console.error(`The worker on queue ${JSON.stringify(this.#queue.name)}: ${messageOf(error)}`);
  };
}
