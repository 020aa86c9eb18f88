/**
 * Gathers the messages of one turn, so that each peer is sent one frame, with this node's clock readings on it.
 *
 * While writes follow each other closely, the news that one has committed waits a moment for the next one's frame.
 * That saves a third of the frames. It does not wait if the peer forwards writes, whose answers depend on it.
 */
import type { Message } from "./messages.ts";
import type { Clock, Network } from "./ports.ts";
import type { LogClock } from "./time/log-clock.ts";

const CLOSELY_MS = 3;
const WAIT_MS = 1;
const FORWARDS_MS = 1000;

interface Line {
  messages: Message[];
  /** When the messages must leave. */
  dueAt: number;
  newsAt: number;
  forwardedAt: number;
}

export class Postbox {
  readonly #network: Pick<Network, "send">;
  readonly #logClock: Pick<LogClock, "readings">;
  readonly #clock: Clock;
  readonly #lines = new Map<string, Line>();
  #stopTimer: (() => void) | undefined;

  constructor(network: Pick<Network, "send">, logClock: Pick<LogClock, "readings">, clock: Clock) {
    this.#network = network;
    this.#logClock = logClock;
    this.#clock = clock;
  }

  add(to: string, message: Message): void {
    const line = this.#lineOf(to);
    const now = this.#clock.monotonic();
    const isNews = message.type === "append" && message.entries.length === 0 && !message.urgent;
    const mayWait = isNews && now - line.newsAt < CLOSELY_MS && now - line.forwardedAt > FORWARDS_MS;
    if (isNews) line.newsAt = now;
    line.dueAt = Math.min(line.dueAt, mayWait ? now + WAIT_MS : now);
    line.messages.push(message);
  }

  noteForward(from: string): void {
    this.#lineOf(from).forwardedAt = this.#clock.monotonic();
  }

  /** Sends what is due, and returns whether anything still waits. */
  send(): boolean {
    const now = this.#clock.monotonic();
    let waits = false;
    for (const [to, line] of this.#lines) {
      const { messages, dueAt } = line;
      waits ||= messages.length > 0 && dueAt > now;
      if (dueAt > now) continue;
      [line.messages, line.dueAt] = [[], Number.POSITIVE_INFINITY];
      const { clock, steady } = this.#logClock.readings;
      this.#network.send(to, { clock, steady, messages });
    }
    if (waits) this.#stopTimer ??= this.#clock.every(WAIT_MS, () => this.send() || this.#rest());
    return waits;
  }

  /** Drops what waits for a peer, or for all. */
  forget(peer?: string): void {
    if (peer !== undefined) this.#lines.delete(peer);
    else this.#lines.clear();
  }

  #rest(): void {
    this.#stopTimer?.();
    this.#stopTimer = undefined;
  }

  #lineOf(peer: string): Line {
    let line = this.#lines.get(peer);
    if (!line) {
      const never = Number.NEGATIVE_INFINITY;
      line = { messages: [], dueAt: Number.POSITIVE_INFINITY, newsAt: never, forwardedAt: never };
      this.#lines.set(peer, line);
    }
    return line;
  }
}
