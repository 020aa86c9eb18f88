/** A client's WebSocket, with flow control: replies wait for a slow reader, and its requests wait for its replies. */
import type { ServerWebSocket } from "bun";
import { ApiError } from "../../errors.ts";
import type { Connection } from "../client-link.ts";
import { NO_TENANT } from "../fairness/activity.ts";
import type { Outflow, Outlet } from "../fairness/outflow.ts";
import type { Listen } from "../fairness/waits.ts";

/** Replies wait in the outbox, and the socket is not read from, while Bun holds more than this for it. */
const CONGESTED_BYTES = 256 * 1024;
/** A notification this short is sent to a socket with no backlog even when the node's budget is used up. */
const SHORT_CHARS = 2048;
/** Requests that have been read but not yet looked at. */
const UNREAD_BYTES = 256 * 1024;

/** Pings among the data let a slow reader show that it is getting on, long before it reaches the end. */
const PING_EVERY_BYTES = 128 * 1024;
/**
 * Notifications stop once this much has been sent after the last ping that was answered. Otherwise each subscriber that
 * has stopped reading would take megabytes of the system's buffers, which a thousand of them use up for every socket.
 */
const UNCONFIRMED_BYTES = 512 * 1024;

export const CLOSE_CODES = { shutdown: 1001, tokenEnded: 4401, noLeader: 4503 } as const;

export class ClientSocket implements Connection, Outlet {
  open = true;
  /** Since the client last showed a sign of life. */
  silentMs = 0;
  /** Since it was pinged, unless it has been heard from since. */
  pingedMs: number | undefined;
  stalledMs = 0;
  /** Of requests that have been read but not yet looked at. Call `throttle` after changing it. */
  unreadBytes = 0;
  /** Whose share of the node's budget its backlog takes. */
  readonly tenant: string;
  readonly writes = { count: 0, tenant: NO_TENANT };
  readonly #ws: ServerWebSocket<unknown>;
  readonly #outflow: Outflow<ClientSocket>;
  readonly #isEntitled: () => boolean;
  /** Made on demand, since most sockets never wait for anything. */
  #waiting: Set<() => void> | undefined;
  /** Replies in order, and what must happen once those before it are out. */
  #outbox: (string | (() => void))[] = [];
  #outboxBytes = 0;
  #sentBytes = 0;
  #pingedBytes = 0;
  #confirmedBytes = 0;
  #scheduled = false;
  #paused = false;

  /** Once `isEntitled` says no, it is sent no more notifications. */
  constructor(ws: ServerWebSocket<unknown>, tenant: string, outflow: Outflow<ClientSocket>, isEntitled: () => boolean) {
    this.#isEntitled = isEntitled;
    this.#ws = ws;
    this.tenant = tenant;
    this.#outflow = outflow;
  }

  get gone(): boolean {
    return !this.open;
  }

  readonly onGone: Listen = (wake) => {
    this.#waiting ??= new Set();
    this.#waiting.add(wake);
    return () => void this.#waiting?.delete(wake);
  };

  accepts(chars: number): boolean {
    if (!this.open || !this.#isEntitled() || this.#ws.getBufferedAmount() > 0) return false;
    if (this.#sentBytes - this.#confirmedBytes >= UNCONFIRMED_BYTES) {
      this.#outflow.awaitsPong(this);
      return false;
    }
    return chars <= SHORT_CHARS || this.#outflow.hasRoomOrWait(this);
  }

  together(send: () => void): void {
    if (!this.open) return;
    this.#ws.cork(send);
    this.#account();
  }

  /** A message that the socket dropped would be a silent gap, so that ends it. */
  send(text: string): void {
    if (this.open && this.#ws.send(text) === 0) this.drop();
    this.#sentBytes += text.length;
    if (!this.open || this.#sentBytes - this.#pingedBytes < PING_EVERY_BYTES) return;
    this.#pingedBytes = this.#sentBytes;
    this.#ws.ping(String(this.#sentBytes));
  }

  /** Takes the client to have read this much, which its pong echoes from a ping. */
  confirm(bytes = this.#sentBytes): void {
    if (bytes > this.#confirmedBytes) this.#confirmedBytes = Math.min(bytes, this.#sentBytes);
  }

  heard(): void {
    this.silentMs = 0;
    this.pingedMs = undefined;
  }

  ping(): void {
    this.pingedMs = 0;
    this.#ws.ping();
  }

  /** Its close handler runs later, outside the caller's work. */
  drop(): void {
    this.open = false;
    queueMicrotask(() => this.#ws.terminate());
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
    this.#account();
  }

  requireRoom(): void {
    if (this.#outboxBytes > CONGESTED_BYTES) this.#account();
    if (this.#outflow.hasRoomForReply(this)) return;
    throw new ApiError("overloaded", "Too many replies are waiting to be read. Ask for less at once.");
  }

  /** Sends what replies it can. Call it also when some of the backlog has gone out. */
  readonly flush = (): void => {
    this.#scheduled = false;
    let sent = 0;
    this.together(() => {
      for (const item of this.#outbox) {
        if (typeof item === "string" && this.#ws.getBufferedAmount() > CONGESTED_BYTES) break;
        sent++;
        if (typeof item !== "string") item();
        else {
          this.#outboxBytes -= item.length;
          this.send(item);
        }
      }
    });
    this.#outbox = this.#outbox.slice(sent);
    this.throttle();
  };

  close(code: number, reason: string): void {
    this.flush();
    if (this.#paused) this.#ws.resume();
    this.#ws.close(code, reason);
  }

  interrupt(reason: string): void {
    if (this.open) this.close(CLOSE_CODES.noLeader, reason);
  }

  closed(): void {
    this.open = false;
    this.#outbox = [];
    this.#outflow.closed(this);
    for (const wake of this.#waiting ?? []) wake();
  }

  /** Stops or resumes reading from the client. */
  throttle(): void {
    const pause = this.unreadBytes > UNREAD_BYTES || (this.#outbox.length > 0 && !this.#scheduled);
    if (!this.open || pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.#ws.pause();
    else this.#ws.resume();
  }

  #account(): void {
    if (this.open) this.#outflow.set(this, this.#ws.getBufferedAmount() + this.#outboxBytes);
  }
}
