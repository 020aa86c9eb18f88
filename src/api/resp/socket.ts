/** A Redis client's connection, with flow control: replies wait for a slow reader, within the node's one budget. */
import type { Socket } from "bun";
import { LIMITS } from "../../limits.ts";
import { NO_TENANT } from "../fairness/activity.ts";
import type { Outflow, Outlet } from "../fairness/outflow.ts";
import type { Bytes } from "./bytes.ts";

export type Budget = Pick<Outflow<Outlet>, "set" | "closed" | "hasRoomForReply">;

/** Small replies that wait are gathered into pieces of this size, since each piece costs memory of its own. */
const PIECE_BYTES = 16 * 1024;

export class RespSocket implements Outlet {
  open = true;
  /** Since any of its backlog last went out. */
  stalledMs = 0;
  readonly #socket: Socket<unknown>;
  readonly #budget: Budget;
  #tenant = NO_TENANT;
  #ready: Bytes = "";
  readonly #backlog: Buffer[] = [];
  #backlogBytes = 0;
  #isPaused = false;
  #isEnding = false;

  constructor(socket: Socket<unknown>, budget: Budget) {
    this.#socket = socket;
    this.#budget = budget;
  }

  /** Whose share of the budget its backlog takes. */
  get tenant(): string {
    return this.#tenant;
  }

  set tenant(tenant: string) {
    this.#budget.set(this, 0);
    this.#tenant = tenant;
    if (this.open) this.#budget.set(this, this.#backlogBytes);
  }

  get unsentBytes(): number {
    return this.#backlogBytes + this.#ready.length;
  }

  /** Some clients send a whole pipeline before they read, so a long backlog is not by itself a reason to stop. */
  get hasRoom(): boolean {
    return this.unsentBytes < LIMITS.respUnsentBytes && this.#budget.hasRoomForReply(this);
  }

  get localPort(): number {
    return this.#socket.localPort;
  }

  get addresses(): { remote: string; local: string } {
    const { remoteAddress, remotePort, localAddress, localPort } = this.#socket;
    return { remote: `${remoteAddress}:${remotePort}`, local: `${localAddress}:${localPort}` };
  }

  /** It answers no pings, so it has nothing to confirm. */
  confirm(): void {}

  /** It leaves with the next `flush`. */
  reply(bytes: Bytes): void {
    this.#ready += bytes;
  }

  flush(): void {
    if (this.#backlog.length === 0) this.drain();
    else if (this.#ready.length >= PIECE_BYTES) this.#seal();
    if (this.open && this.#backlog.length > 0) this.#budget.set(this, this.unsentBytes);
  }

  /** Sends what the system will take. */
  drain(): void {
    const hadBacklog = this.#backlog.length > 0;
    this.#seal();
    while (this.open && this.#backlog.length > 0) {
      const piece = this.#backlog[0] as Buffer;
      const written = this.#socket.write(piece);
      if (written < 0) this.drop();
      if (written <= 0) break;
      this.#backlogBytes -= written;
      this.stalledMs = 0;
      if (written === piece.length) this.#backlog.shift();
      else this.#backlog[0] = piece.subarray(written);
    }
    if (!this.open) return;
    if (hadBacklog || this.#backlog.length > 0) this.#budget.set(this, this.#backlogBytes);
    if (this.#isEnding && this.#backlog.length === 0) {
      this.open = false;
      this.#socket.end();
    }
  }

  /** Stops or resumes reading from the client. */
  pause(isPaused: boolean): void {
    if (!this.open || isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }

  /** Closes once the replies are out. */
  end(): void {
    this.#isEnding = true;
    this.pause(false);
    this.drain();
  }

  /** Its close handler runs later, outside the caller's work. */
  drop(): void {
    this.open = false;
    queueMicrotask(() => this.#socket.terminate());
  }

  closed(): void {
    this.open = false;
    this.#backlog.length = 0;
    this.#budget.closed(this);
  }

  #seal(): void {
    if (this.#ready === "") return;
    this.#backlog.push(Buffer.from(this.#ready, "latin1"));
    this.#backlogBytes += this.#ready.length;
    this.#ready = "";
  }
}
