/** One socket to one node, carrying one subscription. */
import { type ErrorCode, errorOf, messageOf } from "./errors.ts";
import { stringifyJson } from "./json-writer.ts";
import type { Settings } from "./settings.ts";
import type { Lifetime } from "./timing.ts";
import type { Change, Entry, Schema } from "./types.ts";
import { decode } from "./values.ts";

const CREDENTIAL_ENDED = 4401;

type Frame =
  | { method: "watch/change" | "config/update"; params: Change & { topic?: string; more?: boolean } }
  | { method: "watch/snapshot"; params: { items: Entry[]; seq: number; done: boolean } }
  | { method: "watch/progress"; params: { seq: number } }
  | { method: "watch/reset"; params: { reason: string } }
  | { method?: undefined; result?: { seq: number }; error?: { message: string; data?: { code?: ErrorCode } } };

export interface StreamRequest {
  method: "watch/subscribe" | "config/subscribe";
  params: object;
  schema: Schema<unknown> | undefined;
  /** How long the node has to accept the subscription. */
  patienceMs: number;
}

/** Snapshots and batches are passed on whole, so that a socket which breaks halfway leaves no trace. */
export interface StreamListener {
  opened(): void;
  subscribed(seq: number): void;
  snapshot(items: Entry[], seq: number): void;
  batch(changes: Change[], sizeChars: number): void;
  progress(seq: number): void;
}

export class Stream {
  readonly #lifetime: Lifetime;
  readonly #listener: StreamListener;
  readonly #schema: Schema<unknown> | undefined;
  readonly #url: string;
  #items: Entry[] = [];
  #changes: Change[] = [];
  #sizeChars = 0;

  /** Runs until `lifetime` ends, and ends it with the reason when the socket fails. */
  constructor(settings: Settings, url: string, request: StreamRequest, lifetime: Lifetime, listener: StreamListener) {
    this.#lifetime = lifetime;
    this.#listener = listener;
    this.#schema = request.schema;
    this.#url = url;
    const subscribe = stringifyJson({ jsonrpc: "2.0", id: 1, method: request.method, params: request.params });
    const socket = settings.openSocket(url);
    lifetime.endAfter(request.patienceMs, () => this.#broken(`no answer within ${request.patienceMs} ms`));
    lifetime.signal.addEventListener("abort", () => {
      // A polite close would wait on a node that has stopped answering, and keep the process alive.
      if ("terminate" in socket && typeof socket.terminate === "function") socket.terminate();
      else socket.close();
    });
    socket.addEventListener("open", () => {
      if (lifetime.signal.aborted) return;
      listener.opened();
      socket.send(subscribe);
    });
    socket.addEventListener("message", ({ data }) => {
      if (lifetime.signal.aborted) return;
      lifetime.endAfter(settings.silenceTimeoutMs, () => this.#broken("the socket fell silent"));
      this.#read(String(data));
    });
    socket.addEventListener("error", () => lifetime.end(this.#broken("the socket failed")));
    socket.addEventListener("close", ({ code, reason }) => {
      if (code === CREDENTIAL_ENDED) lifetime.end(errorOf("unauthorized", "The token was revoked or has expired."));
      else lifetime.end(this.#broken(`the socket closed with code ${code} ${reason}`.trim()));
    });
  }

  #read(text: string): void {
    try {
      this.#handle(decode(text, this.#schema) as Frame, text.length);
    } catch (error) {
      this.#lifetime.end(this.#broken(`a frame could not be read: ${messageOf(error)}`));
    }
  }

  #handle(frame: Frame, sizeChars: number): void {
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
        // The cursor must not pass changes that are still held back here.
        if (this.#changes.length === 0) this.#listener.progress(frame.params.seq);
        return;
      case "watch/reset":
        this.#lifetime.end(this.#broken(`the subscription was reset: ${frame.params.reason}`));
        return;
      case undefined:
        if (frame.result) this.#listener.subscribed(frame.result.seq);
        if (frame.error) {
          const { code = "invalid_request", ...details } = frame.error.data ?? {};
          this.#lifetime.end(errorOf(code, frame.error.message, details));
        }
    }
  }

  #broken(what: string): Error {
    return errorOf("unavailable", `${this.#url}: ${what}`);
  }
}
