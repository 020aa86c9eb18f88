/** One WebSocket to one node. It carries JSON-RPC calls, and hands each notification to whoever follows its topic. */
import type { Credential } from "./credentials.ts";
import { type ErrorCode, errorOf, messageOf } from "./errors.ts";
import { parseJson } from "./json-reader.ts";
import { stringifyJson } from "./json-writer.ts";
import type { ClientSettings } from "./settings.ts";
import { Lifetime, MAX_TIMER_MS, stopwatch } from "./timing.ts";

const CREDENTIAL_ENDED = 4401;

interface Frame {
  id?: number;
  result?: unknown;
  error?: { message: string; data?: { code?: ErrorCode } };
  method?: string;
  params?: { topic?: string };
}

/** Gets a notification, and the text that it was parsed from. */
export type TopicListener = (frame: unknown, text: string) => void;

/** Called in the turn in which the reply arrives, and so before any notification that follows it. */
export type ReplyListener = (reply: { result: unknown } | { error: Error }) => void;

export class Link {
  readonly url: string;
  /** Ends when the socket does, with the reason. */
  readonly lifetime = new Lifetime();
  readonly topics = new Map<string | undefined, TopicListener>();
  opened = false;
  readonly #settings: ClientSettings;
  #credential: Credential | undefined;
  #send: (text: string) => void = () => {};
  readonly #unsent: string[] = [];
  readonly #replies = new Map<number, ReplyListener>();
  /** These do not each listen to the lifetime's signal, which is slow with thousands of listeners. */
  readonly #users = new Set<Lifetime>();
  #lastId = 0;
  #silentMs = stopwatch();

  constructor(settings: ClientSettings, url: string) {
    const { lifetime } = this;
    this.url = url;
    this.#settings = settings;
    lifetime.onEnd(() => {
      for (const user of this.#users) user.end(lifetime.signal.reason);
    });
    const known = settings.credentials.get(lifetime.signal);
    if ("token" in known) this.#open(known);
    else known.then((credential) => this.#open(credential)).catch((error) => lifetime.end(error));
  }

  #open(credential: Credential): void {
    const [lifetime, settings] = [this.lifetime, this.#settings];
    if (lifetime.signal.aborted) return;
    const socket = settings.openSocket(this.url, credential.token);
    this.#credential = credential;
    this.#send = (text) => socket.send(text);
    lifetime.signal.addEventListener("abort", () => {
      // `close` waits for the node to reply. If the node has stopped answering, that keeps the process alive.
      if ("terminate" in socket && typeof socket.terminate === "function") socket.terminate();
      else socket.close();
    });
    socket.addEventListener("open", () => {
      if (lifetime.signal.aborted) return;
      this.opened = true;
      settings.credentials.accepted(credential);
      for (const text of this.#unsent.splice(0)) this.#send(text);
    });
    socket.addEventListener("message", ({ data }) => {
      if (lifetime.signal.aborted) return;
      this.#silentMs = stopwatch();
      lifetime.endAfter(settings.silenceTimeoutMs, () => this.broken("the socket fell silent"));
      try {
        this.#read(String(data));
      } catch (error) {
        lifetime.end(this.broken(`a frame could not be read: ${messageOf(error)}`));
      }
    });
    socket.addEventListener("error", () => lifetime.end(this.broken("the socket failed")));
    socket.addEventListener("close", ({ code, reason }) => {
      if (code === CREDENTIAL_ENDED)
        lifetime.end(this.#renewal() ?? errorOf("unauthorized", "The token was revoked or has expired."));
      else lifetime.end(this.broken(`the socket closed with code ${code} ${reason}`.trim()));
    });
  }

  get inUse(): boolean {
    return this.#users.size > 0 && !this.lifetime.signal.aborted;
  }

  /** Keeps the socket open until `user` ends, and ends `user` if the socket fails. */
  use(user: Lifetime): void {
    this.#users.add(user);
    user.onEnd(() => {
      this.#users.delete(user);
      // The pause lets a waiter that becomes a holder keep its socket.
      if (!this.inUse) setTimeout(() => this.inUse || this.lifetime.end(), 0);
    });
  }

  /** The socket is given up if it stays silent for `patienceMs` while `user` waits for the reply. */
  call(method: string, params: object, user: Lifetime, patienceMs: number, onReply: ReplyListener): void {
    const id = ++this.#lastId;
    const waiting = new Lifetime(user.signal);
    let timer: ReturnType<typeof setTimeout>;
    const check = (): void => {
      const leftMs = patienceMs - this.#silentMs();
      if (leftMs > 0) timer = setTimeout(check, leftMs);
      else this.lifetime.end(this.broken(`no answer within ${patienceMs} ms`));
    };
    timer = setTimeout(check, Math.min(patienceMs, MAX_TIMER_MS));
    this.#replies.set(id, (reply) => {
      waiting.end();
      onReply(reply);
    });
    waiting.onEnd(() => {
      clearTimeout(timer);
      this.#replies.delete(id);
    });
    this.#post({ id, method, params });
  }

  notify(method: string, params: object): void {
    this.#post({ method, params });
  }

  broken(what: string): Error {
    return errorOf("unavailable", `${this.url}: ${what}`);
  }

  /** The socket's token has ended. If there may be another, that is only a reason to connect again. */
  #renewal(): Error | undefined {
    const mayRenew = this.#credential && this.#settings.credentials.refused(this.#credential);
    return mayRenew ? this.broken("the token has ended") : undefined;
  }

  #post(call: object): void {
    const text = stringifyJson({ jsonrpc: "2.0", ...call });
    if (!this.opened) this.#unsent.push(text);
    else if (!this.lifetime.signal.aborted) this.#send(text);
  }

  #read(text: string): void {
    const frame = parseJson(text) as Frame;
    if (frame.method !== undefined) {
      this.topics.get(frame.params?.topic)?.(frame, text);
      return;
    }
    const { code = "invalid_request", ...details } = frame.error?.data ?? {};
    const error = frame.error && errorOf(code, frame.error.message, details);
    // A node that cannot serve one call cannot serve the others, so all of them move on together. Another
    // shard's trouble concerns only that one's tenants.
    const ending =
      code === "unavailable" && !("shard" in details) ? error : code === "unauthorized" ? this.#renewal() : undefined;
    if (ending) this.lifetime.end(ending);
    else this.#replies.get(frame.id ?? 0)?.(error ? { error } : { result: frame.result });
  }
}
