/** Messages over one wire. Those of one turn leave together, and a large one goes in parts, as fast as the wire takes them. */
import type { Clock, Wire } from "../../../api/site.ts";
import { cutAt } from "../../../json/text.ts";
import { LIMITS } from "../../../limits.ts";
import type { Message } from "./messages.ts";

const FRAME_CHARS = 256 * 1024;
/** The wire is given no more while it holds this much. */
const WIRE_BYTES = 4 * 1024 * 1024;

export class Channel {
  onMessage: (message: Message) => void = () => {};
  /** Since anything arrived. It is counted in ticks, so that a pause of this node's own is not held against the other. */
  silentMs = 0;
  readonly #wire: Wire;
  readonly #clock: Clock;
  #outbox: string[] = [];
  #outboxChars = 0;
  #isScheduled = false;
  #partial = "";

  constructor(wire: Wire, clock: Clock) {
    this.#wire = wire;
    this.#clock = clock;
  }

  get isCongested(): boolean {
    return this.#outboxChars > FRAME_CHARS;
  }

  get isFull(): boolean {
    return this.#outboxChars > LIMITS.relayBacklogBytes;
  }

  send(message: Message): void {
    const line = `${JSON.stringify(message)}\n`;
    this.#outbox.push(line);
    this.#outboxChars += line.length;
    if (!this.#isScheduled) this.#clock.defer(this.#flush);
    this.#isScheduled = true;
  }

  /** Closes the wire if the text makes no sense. */
  receive(text: string): void {
    this.silentMs = 0;
    const lines = text.split("\n");
    lines[0] = this.#partial + lines[0];
    this.#partial = lines.pop() as string;
    for (const line of lines) {
      const message = parse(line);
      if (!message) this.close();
      else if ("ping" in message) this.send({ pong: true });
      else if (!("pong" in message)) this.onMessage(message);
    }
  }

  tick(elapsedMs: number): void {
    this.silentMs += elapsedMs;
    if (this.#outbox.length > 0) this.#flush();
  }

  close(): void {
    [this.#outbox, this.#outboxChars] = [[], 0];
    this.#wire.close();
  }

  readonly #flush = (): void => {
    this.#isScheduled = false;
    const outbox = this.#outbox;
    let taken = 0;
    while (taken < outbox.length && this.#wire.backlog < WIRE_BYTES) {
      let frame = "";
      while (taken < outbox.length && frame.length < FRAME_CHARS) {
        const line = outbox[taken] as string;
        const end = cutAt(line, FRAME_CHARS);
        frame += line.slice(0, end);
        if (end < line.length) outbox[taken] = line.slice(end);
        else taken++;
      }
      this.#outboxChars -= frame.length;
      this.#wire.send(frame);
    }
    outbox.splice(0, taken);
  };
}

function parse(line: string): Message | undefined {
  try {
    const message = JSON.parse(line);
    return typeof message === "object" ? message : undefined;
  } catch {
    return undefined;
  }
}
