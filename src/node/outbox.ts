/** Gathers the messages of one turn, so that each peer is sent one frame, with this node's clock readings on it. */
import type { Message } from "./messages.ts";
import type { Network } from "./ports.ts";
import type { LogClock } from "./time/log-clock.ts";

export class Outbox {
  readonly #network: Pick<Network, "send">;
  readonly #logClock: Pick<LogClock, "readings">;
  #queued = new Map<string, Message[]>();

  constructor(network: Pick<Network, "send">, logClock: Pick<LogClock, "readings">) {
    this.#network = network;
    this.#logClock = logClock;
  }

  add(to: string, message: Message): void {
    const messages = this.#queued.get(to);
    if (messages) messages.push(message);
    else this.#queued.set(to, [message]);
  }

  send(): void {
    if (this.#queued.size === 0) return;
    const { clock, steady } = this.#logClock.readings;
    const queued = this.#queued;
    this.#queued = new Map();
    for (const [to, messages] of queued) this.#network.send(to, { clock, steady, messages });
  }
}
