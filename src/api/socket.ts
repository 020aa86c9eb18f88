/** A client's WebSocket, with flow control: replies wait for a slow reader, and its requests wait for its replies. */
import type { ServerWebSocket } from "bun";
import { ApiError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Connection } from "./operation.ts";

/** Far below the backlog at which the server drops a socket, so that only the live stream can get it there. */
const CONGESTED_BYTES = 1024 * 1024;
/** Requests that have been read but not yet looked at. */
const UNREAD_BYTES = 256 * 1024;

export const CLOSE_CODES = { shutdown: 1001, tokenEnded: 4401, noLeader: 4503 } as const;

export class ClientSocket implements Connection {
  open = true;
  readonly #ws: ServerWebSocket<unknown>;
  readonly #onSend: (text: string) => void;
  #closing: AbortController | undefined;
  /** Replies in order, and what must happen once those before it are out. */
  #outbox: (string | (() => void))[] = [];
  #outboxBytes = 0;
  #unreadBytes = 0;
  #scheduled = false;
  #paused = false;

  constructor(ws: ServerWebSocket<unknown>, onSend: (text: string) => void) {
    this.#ws = ws;
    this.#onSend = onSend;
  }

  /** Aborted once the socket has closed. Made on demand, since most sockets never wait for anything. */
  get signal(): AbortSignal {
    this.#closing ??= new AbortController();
    if (!this.open) this.#closing.abort();
    return this.#closing.signal;
  }

  get congested(): boolean {
    return this.#ws.getBufferedAmount() > CONGESTED_BYTES;
  }

  /** A message that the socket dropped would be a silent gap, so that ends it. */
  send(text: string): void {
    this.#onSend(text);
    if (this.open && this.#ws.send(text) === 0) this.#ws.terminate();
  }

  /** Drops a socket whose reader is too far behind. Its close handler runs later, outside the caller's work. */
  dropIfStalled(): void {
    if (!this.open || this.#ws.getBufferedAmount() <= LIMITS.socketBacklogBytes) return;
    this.open = false;
    queueMicrotask(() => this.#ws.terminate());
  }

  join(channel: string): void {
    if (this.open) this.#ws.subscribe(channel);
  }

  leave(channel: string): void {
    if (this.open) this.#ws.unsubscribe(channel);
  }

  /** Replies that are ready together leave in one system call. */
  reply(item: string | (() => void)): void {
    if (!this.open) return;
    this.#outbox.push(item);
    if (typeof item === "string") this.#outboxBytes += item.length;
    if (!this.#scheduled) queueMicrotask(this.flush);
    this.#scheduled = true;
  }

  /** Counts a reply that is ready but must wait for the rest of its batch, or stops counting it. */
  reserve(bytes: number): void {
    this.#outboxBytes += bytes;
  }

  requireRoom(): void {
    if (this.#outboxBytes <= LIMITS.replyBacklogBytes) return;
    throw new ApiError("overloaded", "Too many replies are waiting to be read on this socket. Ask for less at once.");
  }

  /** Counts a request that has to wait its turn, or stops counting it. */
  unread(bytes: number): void {
    this.#unreadBytes += bytes;
    this.#throttle();
  }

  readonly flush = (): void => {
    this.#scheduled = false;
    if (!this.open || this.#outbox.length === 0) return;
    let sent = 0;
    this.#ws.cork(() => {
      for (const item of this.#outbox) {
        if (typeof item === "string" && this.congested) break;
        sent++;
        if (typeof item !== "string") item();
        else {
          this.#outboxBytes -= item.length;
          this.send(item);
        }
      }
    });
    this.#outbox = this.#outbox.slice(sent);
    this.#throttle();
  };

  close(code: number, reason: string): void {
    this.flush();
    if (this.#paused) this.#ws.resume();
    this.#ws.close(code, reason);
  }

  closed(): void {
    this.open = false;
    this.#closing?.abort();
  }

  #throttle(): void {
    const pause = this.#unreadBytes > UNREAD_BYTES || (this.#outbox.length > 0 && !this.#scheduled);
    if (!this.open || pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.#ws.pause();
    else this.#ws.resume();
  }
}
