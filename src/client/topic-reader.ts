/** Runs one subscription on one socket, and joins its notifications into whole batches and snapshots. */
import type { Link } from "./link.ts";
import { RawJson } from "./raw-json.ts";
import type { Lifetime } from "./timing.ts";
import type { Change, Entry, Schema } from "./types.ts";
import { parseReply } from "./values.ts";

type Notification =
  | { method: "watch/change" | "config/update"; params: Change & { topic?: string; more?: boolean } }
  | { method: "watch/snapshot"; params: { items: Entry[]; seq: number; done: boolean } }
  | { method: "watch/progress"; params: { seq: number } }
  | { method: "watch/reset"; params: { reason: string } };

/** The JSON-RPC request that starts a subscription. */
export interface SubscribeRequest {
  method: "watch/subscribe" | "config/subscribe";
  params: object;
}

export function namespaceRequest(namespace: string): SubscribeRequest {
  return { method: "watch/subscribe", params: { namespace } };
}

interface ReaderOptions extends SubscribeRequest {
  /** Undefined on a node of release 1.0.0, where the subscription has the socket to itself. */
  topic: string | undefined;
  schema: Schema<unknown> | undefined;
  /** How long the node has to accept the subscription. */
  patienceMs: number;
}

/** Gets a snapshot or a batch only once all of it has arrived. If the subscription ends first, it gets none of it. */
export interface ReaderListener {
  subscribed(seq: number): void;
  snapshot(items: Entry[], seq: number): void;
  batch(changes: Change[], sizeChars: number): void;
  progress(seq: number): void;
}

export class TopicReader {
  readonly #link: Link;
  readonly #lifetime: Lifetime;
  readonly #listener: ReaderListener;
  readonly #topic: string | undefined;
  #items: Entry[] = [];
  #changes: Change[] = [];
  #sizeChars = 0;

  /** Runs until `lifetime` ends, and ends it with the reason when the subscription does. */
  constructor(link: Link, options: ReaderOptions, lifetime: Lifetime, listener: ReaderListener) {
    const { method, params, topic, schema, patienceMs } = options;
    this.#link = link;
    this.#lifetime = lifetime;
    this.#listener = listener;
    this.#topic = topic;
    link.call(method, { ...params, topic }, lifetime, patienceMs, (reply) => {
      if ("error" in reply) {
        lifetime.end(reply.error);
        return;
      }
      const accepted = reply.result as { topic: string; seq: number };
      link.topics.set(accepted.topic, (frame, text) =>
        this.#handle((schema === RawJson ? parseReply(text, schema) : frame) as Notification, text.length),
      );
      lifetime.onEnd(() => link.topics.delete(accepted.topic));
      listener.subscribed(accepted.seq);
    });
    lifetime.onEnd(() => {
      if (topic !== undefined) link.notify("watch/unsubscribe", { topic });
    });
  }

  /** Asks the node to say soon how far the subscription is. */
  sync(): void {
    if (this.#topic !== undefined) this.#link.notify("watch/sync", { topic: this.#topic });
  }

  #handle(frame: Notification, sizeChars: number): void {
    switch (frame.method) {
      case "watch/change":
      case "config/update": {
        const { topic, more, ...change } = frame.params;
        this.#changes.push(change);
        this.#sizeChars += sizeChars;
        if (more) return;
        this.#listener.batch(this.#changes.splice(0), this.#sizeChars);
        this.#sizeChars = 0;
        return;
      }
      case "watch/snapshot":
        for (const item of frame.params.items) this.#items.push(item);
        if (frame.params.done) this.#listener.snapshot(this.#items.splice(0), frame.params.seq);
        return;
      case "watch/progress":
        // While part of a batch waits here, progress would move the cursor past changes that the listener has not had.
        if (this.#changes.length === 0) this.#listener.progress(frame.params.seq);
        return;
      case "watch/reset":
        this.#lifetime.end(this.#link.broken(`the subscription was reset: ${frame.params.reason}`));
    }
  }
}
