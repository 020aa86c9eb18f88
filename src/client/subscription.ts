/** Keeps one subscription going across sockets and nodes, from a cursor that never skips. */
import { attempt } from "./attempt.ts";
import { errorOf, hasCode, isTransient, messageOf } from "./errors.ts";
import { buildRequest } from "./request.ts";
import { Stream, type StreamListener, type StreamRequest } from "./stream.ts";
import { backoffMs, Lifetime, pause } from "./timing.ts";
import type { Transport } from "./transport.ts";
import type { Change, Entry, Schema } from "./types.ts";

export type Topic = Pick<StreamRequest, "method" | "params">;

export interface FollowOptions {
  /** Only keys that start with this. */
  prefix?: string;
  signal?: AbortSignal;
  /** Told each time the connection is made or lost. */
  onConnection?: (connected: boolean) => void;
}

export interface Subscriber {
  /** With this, the subscription starts from a snapshot, and takes a new one when its history is gone. */
  snapshot?(items: Entry[], seq: number): void;
  /** A whole batch, less the keys outside the prefix. */
  batch(changes: Change[], sizeChars: number): void;
  /** Everything up to `seq` has been passed on. */
  advanced?(seq: number): void;
}

/** Calls the application. Its exception is reported as uncaught, as an event listener's is, and derails nothing. */
export function notify<T>(listener: ((event: T) => void) | undefined, event: T): void {
  try {
    listener?.(event);
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}

export class Subscription {
  /** Ends when the subscription does, with the reason. */
  readonly lifetime: Lifetime;
  /** Resolves with the first cursor, or rejects if the subscription ends before it has one. */
  readonly ready: Promise<number>;
  readonly #transport: Transport;
  readonly #topic: Topic;
  readonly #options: FollowOptions & { schema?: Schema<unknown> };
  readonly #subscriber: Subscriber;
  #resolveReady: (seq: number) => void = () => {};
  #cursor: number | undefined;
  #connected = false;
  #socket: Lifetime | undefined;
  #suspension: Lifetime | undefined;
  #lastFailure: unknown = "No node answered.";

  constructor(
    transport: Transport,
    topic: Topic,
    options: FollowOptions & { schema?: Schema<unknown>; after?: number },
    subscriber: Subscriber,
  ) {
    const { settings } = transport;
    settings.requireSockets();
    this.#transport = transport;
    this.#topic = topic;
    this.#options = options;
    this.#subscriber = subscriber;
    this.#cursor = options.after;
    // Only the first connection has a deadline, so that a wrong URL is an error and an outage is not.
    this.lifetime = transport
      .lifetime(options.signal)
      .endAfter(settings.timeoutMs, () =>
        errorOf(
          "unavailable",
          `No node accepted the watch in ${settings.timeoutMs} ms. ${messageOf(this.#lastFailure)}`,
        ),
      );
    this.ready = new Promise((resolve, reject) => {
      this.#resolveReady = resolve;
      void this.lifetime.ended().then(() => reject(this.lifetime.signal.reason));
    });
    // Nobody has to await `ready`: the reason stays on the lifetime.
    this.ready.catch(() => {});
    this.#run().catch((error) => this.lifetime.end(error));
  }

  get connected(): boolean {
    return this.#connected;
  }

  /** Hangs up until `resume`. A standard WebSocket has no other way to make its sender wait. */
  suspend(): void {
    this.#suspension ??= new Lifetime(this.lifetime.signal);
    this.#socket?.end();
  }

  resume(): void {
    this.#suspension?.end();
  }

  async #run(): Promise<void> {
    const { settings } = this.#transport;
    const { signal } = this.lifetime;
    let url = settings.url;
    let failures = 0;
    // A node that was rebuilt keeps less history than the rest, so each is asked before the cursor is given up.
    let gone: { error: unknown; asked: number } | undefined;
    while (!signal.aborted) {
      const { reason, opened, followed } = await this.#follow(url, Math.floor(failures / settings.urls.length));
      if (signal.aborted) return;
      if (followed) [failures, gone] = [0, undefined];
      if (this.#suspension) {
        await this.#suspension.ended();
        this.#suspension = undefined;
        continue;
      }
      this.#lastFailure = reason;
      if (hasCode(reason, "history_gone")) gone ??= { error: reason, asked: 0 };
      else if (!isTransient(reason)) throw reason;
      else if (!opened) await this.#checkCredential(url);
      if (gone && ++gone.asked === settings.urls.length) {
        if (!this.#subscriber.snapshot) throw gone.error;
        [this.#cursor, gone] = [undefined, undefined];
      }
      // A node that only lacks old history is still a good one for calls.
      url = hasCode(reason, "history_gone") ? settings.next(url) : settings.leave(url);
      if (++failures % settings.urls.length === 0) await pause(backoffMs(failures / settings.urls.length), signal);
    }
  }

  /** Follows one node until its socket ends. */
  async #follow(url: string, round: number): Promise<{ reason: unknown; opened: boolean; followed: boolean }> {
    const { settings } = this.#transport;
    const socket = new Lifetime(this.lifetime.signal);
    this.#socket = socket;
    const snapshot = this.#cursor === undefined && this.#subscriber.snapshot !== undefined;
    let opened = false;
    const listener: StreamListener = {
      opened: () => {
        opened = true;
      },
      subscribed: (seq) => {
        this.lifetime.keep();
        if (!snapshot) this.#start(this.#cursor ?? seq);
      },
      snapshot: (items, seq) => {
        this.#subscriber.snapshot?.(this.#matching(items), seq);
        this.#start(seq);
      },
      batch: (changes, sizeChars) => {
        const matching = this.#matching(changes);
        if (matching.length > 0) this.#subscriber.batch(matching, sizeChars);
        this.#advance((changes.at(-1) as Change).seq);
      },
      progress: (seq) => {
        if (this.#cursor !== undefined && seq > this.#cursor) this.#advance(seq);
      },
    };
    const params = { ...this.#topic.params, ...(snapshot ? { snapshot } : { after: this.#cursor }) };
    const patienceMs = settings.attemptTimeoutMs * Math.min(round + 1, 4);
    new Stream(settings, url, { ...this.#topic, params, schema: this.#options.schema, patienceMs }, socket, listener);
    await socket.ended();
    const followed = this.#connected;
    this.#setConnected(false);
    return { reason: socket.signal.reason, opened, followed };
  }

  #start(seq: number): void {
    this.#advance(seq);
    this.#resolveReady(seq);
    this.#setConnected(true);
  }

  #advance(seq: number): void {
    this.#cursor = seq;
    this.#subscriber.advanced?.(seq);
  }

  #matching<Item extends { key: string }>(items: Item[]): Item[] {
    const { prefix } = this.#options;
    return prefix ? items.filter(({ key }) => key.startsWith(prefix)) : items;
  }

  #setConnected(connected: boolean): void {
    if (connected === this.#connected) return;
    this.#connected = connected;
    notify(this.#options.onConnection, connected);
  }

  /** A WebSocket does not say why it was turned away, so the node is asked over HTTP. */
  async #checkCredential(url: string): Promise<void> {
    const { settings } = this.#transport;
    const limit = new Lifetime(this.lifetime.signal).endAfter(settings.attemptTimeoutMs / 2);
    const outcome = await attempt(settings, url, buildRequest("auth/whoami", {}), limit.signal, (response) =>
      response.text(),
    );
    limit.end();
    if ("error" in outcome && hasCode(outcome.error, "unauthorized", "forbidden")) throw outcome.error;
  }
}
