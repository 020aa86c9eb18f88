/**
 * The one budget for all that a node has yet to send on its sockets. While it is used up, subscribers that would need
 * more of it wait, holding only their cursors. If sockets that do not read keep it used up, those are closed.
 */
import { LIMITS } from "../../limits.ts";
import { Shares } from "./shares.ts";

/** A socket that has taken nothing for this long is closed once others wait for its share. */
const STALLED_MS = 5000;
/** Sooner, if no socket at all has taken anything. */
const ALL_STALLED_MS = 2000;
/** And sooner again just after that has happened, since there may be thousands more of them. */
const STILL_STALLED_MS = 200;

/** Notifications can wait in history, and so stop at this part of the budget. Replies cannot. */
const NOTIFICATION_PART = 3 / 8;

/** Some clients read but never answer a ping. So in each sweep, this many sockets that wait for a pong go on without. */
const TRUSTED_PER_SWEEP = 4;

export interface Outlet {
  readonly tenant: string;
  /** Since any of its backlog last went out. */
  stalledMs: number;
  confirm(): void;
  drop(): void;
}

export class Outflow<Socket extends Outlet> {
  readonly #shares = new Shares(LIMITS.unsentBytes);
  readonly #unsent = new Map<Socket, number>();
  readonly #waiting = new Set<Socket>();
  readonly #awaitingPong = new Set<Socket>();
  readonly #onRoom: (socket: Socket) => void;
  #wakeScheduled = false;
  /** Since a socket with no backlog of its own was last refused a reply. */
  #refusedMs = Number.POSITIVE_INFINITY;
  #sinceDropMs = Number.POSITIVE_INFINITY;

  /** `onRoom` is told when a socket that waits may go on. */
  constructor(onRoom: (socket: Socket) => void) {
    this.#onRoom = onRoom;
  }

  get bytes(): number {
    return this.#shares.used;
  }

  /** If not, the socket waits, and `onRoom` is called for it later. */
  hasRoomOrWait(socket: Socket): boolean {
    if (this.#hasRoom(socket)) return true;
    this.#waiting.add(socket);
    return false;
  }

  /** A socket that has read all of its replies may have one more unless the budget is overdrawn, as it can be by one message. */
  hasRoomForReply(socket: Socket): boolean {
    if (this.#shares.hasRoom(socket.tenant)) return true;
    if (this.#unsent.has(socket)) return false;
    if (this.#shares.used < LIMITS.unsentBytes) return true;
    this.#refusedMs = 0;
    return false;
  }

  awaitsPong(socket: Socket): void {
    this.#awaitingPong.add(socket);
  }

  /** Takes note of how much the socket has yet to send. */
  set(socket: Socket, bytes: number): void {
    const change = bytes - (this.#unsent.get(socket) ?? 0);
    if (change === 0) return;
    this.#shares.add(socket.tenant, change);
    if (bytes > 0) this.#unsent.set(socket, bytes);
    else this.#unsent.delete(socket);
    if (change > 0) return;
    socket.stalledMs = 0;
    if (this.#wakeScheduled || this.#waiting.size === 0) return;
    this.#wakeScheduled = true;
    setImmediate(this.#wake);
  }

  closed(socket: Socket): void {
    this.#waiting.delete(socket);
    this.#awaitingPong.delete(socket);
    this.set(socket, 0);
  }

  sweep(elapsedMs: number): void {
    for (const socket of [...this.#awaitingPong.values().take(TRUSTED_PER_SWEEP)]) {
      this.#awaitingPong.delete(socket);
      socket.confirm();
      this.#onRoom(socket);
    }
    this.#sinceDropMs += elapsedMs;
    this.#refusedMs += elapsedMs;
    let leastMs = Number.POSITIVE_INFINITY;
    for (const socket of this.#unsent.keys()) {
      socket.stalledMs += elapsedMs;
      if (!this.#hasRoom(socket)) leastMs = Math.min(leastMs, socket.stalledMs);
    }
    if (this.#waiting.size === 0 && this.#refusedMs > ALL_STALLED_MS) return;
    const allStalled = leastMs >= (this.#sinceDropMs < ALL_STALLED_MS ? STILL_STALLED_MS : ALL_STALLED_MS);
    const stalled = [...this.#unsent.keys()].filter(
      (socket) => (allStalled || socket.stalledMs >= STALLED_MS) && !this.#hasRoom(socket),
    );
    if (stalled.length > 0) this.#sinceDropMs = 0;
    for (const socket of stalled) socket.drop();
  }

  #hasRoom({ tenant }: Socket): boolean {
    return this.#shares.hasRoom(tenant, NOTIFICATION_PART);
  }

  readonly #wake = (): void => {
    this.#wakeScheduled = false;
    for (const socket of this.#waiting) {
      if (!this.#hasRoom(socket)) continue;
      this.#waiting.delete(socket);
      this.#onRoom(socket);
    }
  };
}
