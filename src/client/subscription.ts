/**
 * Keeps one subscription going across sockets and nodes.
 *
 * Its listener must get every change once and in order, or an error. The cursor moves only past a batch or snapshot that
 * was handed over whole, or to a seq up to which the node says that it has sent everything. Every node numbers changes
 * alike, so any of them can resume from that cursor. If none has the history after it, a mirror takes a new snapshot,
 * and a watch fails with `history_gone`.
 */
import { errorOf, hasCode, isTransient, messageOf } from "./errors.ts";
import { backoffMs, Lifetime, pause } from "./timing.ts";
import { type ReaderListener, type SubscribeRequest, TopicReader } from "./topic-reader.ts";
import type { Transport } from "./transport.ts";
import type { Change, Entry, Schema } from "./types.ts";

/** How release 1.0.0 refuses a subscription with a name. */
const UNKNOWN_TOPIC = /^Unknown field [^.]*"topic"/;
/** A node refuses any other prefix, which the client then applies alone. */
const PLAIN_PREFIX = /^[^\p{Cc}\p{Cs}]{1,256}$/u;

export interface FollowOptions {
  /** Only keys that start with this. */
  prefix?: string;
  signal?: AbortSignal;
  /** Told each time the connection is made or lost. */
  onConnection?: (connected: boolean) => void;
}

interface SubscriptionListener {
  /** With this, the subscription starts from a snapshot, and takes a new one when its history is gone. */
  snapshot?(items: Entry[], seq: number): void;
  /** A whole batch, less the keys outside the prefix. */
  batch(changes: Change[], sizeChars: number): void;
  /** Everything up to `seq` has been passed on. */
  advanced?(seq: number): void;
}

/** Calls a listener of the application. If it throws, the error is reported as uncaught and the caller carries on. */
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
  readonly #request: SubscribeRequest;
  readonly #options: FollowOptions & { schema?: Schema<unknown>; previous?: boolean };
  readonly #listener: SubscriptionListener;
  #resolveReady: (seq: number) => void = () => {};
  #cursor: number | undefined;
  #connected = false;
  #hasRun = false;
  #following: Lifetime | undefined;
  #reader: TopicReader | undefined;
  #suspension: Lifetime | undefined;
  #lastFailure: unknown = "No node answered.";

  constructor(
    transport: Transport,
    request: SubscribeRequest,
    options: FollowOptions & { schema?: Schema<unknown>; after?: number; previous?: boolean },
    listener: SubscriptionListener,
  ) {
    const { settings } = transport;
    settings.requireSockets();
    this.#transport = transport;
    this.#request = request;
    this.#options = options;
    this.#listener = listener;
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

  /** Unsubscribes until `resume`, since a standard WebSocket has no other way to slow its sender down. */
  suspend(): void {
    this.#suspension ??= new Lifetime(this.lifetime.signal);
    this.#following?.end();
  }

  resume(): void {
    this.#suspension?.end();
  }

  /** Has the cursor move up soon, also past changes outside the prefix, which the node does not send. */
  sync(): void {
    this.#reader?.sync();
  }

  async #run(): Promise<void> {
    const { settings, nodes, links } = this.#transport;
    const { signal } = this.lifetime;
    let url = links.url ?? nodes.current;
    let failures = 0;
    // A node that was rebuilt keeps less history than the others. So after `history_gone`, the other nodes are tried
    // before the cursor is given up. `asked` counts the tries.
    let gone: { error: unknown; asked: number } | undefined;
    while (!signal.aborted) {
      const { reason, opened, followed, named } = await this.#follow(url, Math.floor(failures / settings.urls.length));
      if (signal.aborted) return;
      if (followed) [failures, gone] = [0, undefined];
      if (this.#suspension) {
        await this.#suspension.ended();
        this.#suspension = undefined;
        url = links.url ?? url;
        continue;
      }
      if (hasCode(reason, "invalid_request") && UNKNOWN_TOPIC.test(reason.message) && named) {
        links.markOld(url);
        continue;
      }
      this.#lastFailure = reason;
      if (hasCode(reason, "history_gone")) gone ??= { error: reason, asked: 0 };
      else if (!isTransient(reason) && !this.#outlasts(reason)) throw reason;
      else if (!opened) {
        const refusal = await links.whyRefused(url);
        if (refusal && !this.#outlasts(refusal)) throw refusal;
      }
      if (gone && ++gone.asked === settings.urls.length) {
        if (!this.#listener.snapshot) throw gone.error;
        [this.#cursor, gone] = [undefined, undefined];
      }
      // A node that only lacks old history can still serve calls, so it stays the client's current node.
      const shared = links.url;
      const next = hasCode(reason, "history_gone") || shared === url ? nodes.next(url) : nodes.leave(url);
      if (++failures % settings.urls.length === 0) await pause(backoffMs(failures / settings.urls.length), signal);
      url = gone ? next : (links.url ?? next);
    }
  }

  /** A subscription that has run waits for room, since what fills the quota may be its own broken socket. */
  #outlasts(error: unknown): boolean {
    return this.#hasRun && hasCode(error, "quota_exceeded");
  }

  /** Follows one node until that ends. `followed` says whether the subscription got as far as running there. */
  async #follow(
    url: string,
    round: number,
  ): Promise<{ reason: unknown; opened: boolean; followed: boolean; named: boolean }> {
    const { settings, links } = this.#transport;
    const following = new Lifetime(this.lifetime.signal);
    this.#following = following;
    const snapshot = this.#cursor === undefined && this.#listener.snapshot !== undefined;
    const events: ReaderListener = {
      subscribed: (seq) => {
        this.#hasRun = true;
        this.lifetime.cancelTimer();
        if (!snapshot) this.#start(this.#cursor ?? seq);
      },
      snapshot: (items, seq) => {
        this.#listener.snapshot?.(this.#matching(items), seq);
        this.#start(seq);
      },
      batch: (changes, sizeChars) => {
        const matching = this.#matching(changes);
        if (matching.length > 0) this.#listener.batch(matching, sizeChars);
        this.#advance((changes.at(-1) as Change).seq);
      },
      progress: (seq) => {
        if (this.#cursor !== undefined && seq > this.#cursor) this.#advance(seq);
      },
    };
    const topic = links.isOld(url) ? undefined : links.newTopic();
    const { schema, prefix = "", previous } = this.#options;
    const params = {
      ...this.#request.params,
      ...(snapshot ? { snapshot } : { after: this.#cursor }),
      previous: previous || undefined,
      prefix: topic !== undefined && PLAIN_PREFIX.test(prefix) ? prefix : undefined,
    };
    const patienceMs = settings.attemptTimeoutMs * Math.min(round + 1, 4);
    const link = links.use(url, following);
    this.#reader = new TopicReader(link, { ...this.#request, params, topic, schema, patienceMs }, following, events);
    await following.ended();
    const followed = this.#connected;
    this.#setConnected(false);
    return { reason: following.signal.reason, opened: link.opened, followed, named: topic !== undefined };
  }

  #start(seq: number): void {
    this.#advance(seq);
    this.#resolveReady(seq);
    this.#setConnected(true);
  }

  #advance(seq: number): void {
    this.#cursor = seq;
    this.#listener.advanced?.(seq);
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
}
