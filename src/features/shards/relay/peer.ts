/** The calling end of a link to one node, with the requests and subscriptions that are open on it. */
import type { Clock, ShardNetwork } from "../../../api/site.ts";
import { Channel } from "./channel.ts";
import type { Control, Message, Notes, Reply, Request } from "./messages.ts";

const DIAL_MS = 1500;
/** While something is open on it, a link is pinged at this pace when it is silent, and closed after that long. */
const [PING_MS, SILENCE_MS] = [250, 2000];
const IDLE_MS = 60_000;

type Draft = Request extends infer Each ? (Each extends Request ? Omit<Each, "id"> : never) : never;

export class Peer {
  readonly address: string;
  state: "dialling" | "open" | "closed" = "dialling";
  /** Why it has closed. */
  cause = "";
  readonly #channel: Channel;
  readonly #onChange: () => void;
  /** Each is given undefined if the link closes first. */
  readonly #replies = new Map<number, (reply: Reply | undefined) => void>();
  readonly #streams = new Map<number, (notes: Notes) => void>();
  #lastId = 0;
  #idleMs = 0;
  #pingedMs = 0;

  constructor(address: string, network: Pick<ShardNetwork, "dial">, clock: Clock, onChange: () => void) {
    this.address = address;
    this.#onChange = onChange;
    const wire = network.dial(address, {
      open: () => {
        if (this.state === "dialling") this.state = "open";
        onChange();
      },
      message: (text) => this.#channel.receive(text),
      close: (cause) => this.close(cause),
    });
    this.#channel = new Channel(wire, clock);
    this.#channel.onMessage = (message) => this.#receive(message);
  }

  get isFull(): boolean {
    return this.#channel.isFull;
  }

  /** `onNotes` hears of a subscription that the request opens, until that is cancelled or ends. */
  request(draft: Draft, onNotes?: (notes: Notes) => void): { id: number; reply: Promise<Reply | undefined> } {
    const id = ++this.#lastId;
    const { promise, resolve } = Promise.withResolvers<Reply | undefined>();
    if (this.#replies.size + this.#streams.size === 0) this.#channel.silentMs = this.#pingedMs = 0;
    this.#idleMs = 0;
    this.#replies.set(id, resolve);
    if (onNotes) this.#streams.set(id, onNotes);
    this.#channel.send({ ...draft, id });
    return { id, reply: promise };
  }

  control(message: Control): void {
    if (message.cancel) this.#streams.delete(message.on);
    if (this.state === "open") this.#channel.send(message);
  }

  /** Stops waiting for a reply. */
  forget(id: number): void {
    this.#replies.delete(id);
  }

  tick(elapsedMs: number): void {
    const channel = this.#channel;
    channel.tick(elapsedMs);
    this.#idleMs += elapsedMs;
    if (this.state === "dialling" && channel.silentMs > DIAL_MS) this.close("it does not answer");
    if (this.#replies.size + this.#streams.size === 0) {
      if (this.#idleMs > IDLE_MS) this.close("it was idle");
    } else if (channel.silentMs > SILENCE_MS) this.close("it has fallen silent");
    else if (channel.silentMs < PING_MS) this.#pingedMs = 0;
    else if (channel.silentMs - this.#pingedMs >= PING_MS) {
      this.#pingedMs = channel.silentMs;
      channel.send({ ping: true });
    }
  }

  close(cause: string): void {
    if (this.state === "closed") return;
    [this.state, this.cause] = ["closed", cause];
    this.#channel.close();
    this.#onChange();
    for (const resolve of this.#replies.values()) resolve(undefined);
    for (const [of, onNotes] of this.#streams) onNotes({ of, texts: [], end: "resume" });
    this.#replies.clear();
    this.#streams.clear();
  }

  #receive(message: Message): void {
    if ("of" in message) {
      this.#streams.get(message.of)?.(message);
      if (message.end) this.#streams.delete(message.of);
    } else if ("id" in message) {
      const reply = message as Reply;
      if (!reply.topic) this.#streams.delete(reply.id);
      this.#replies.get(reply.id)?.(reply);
      this.#replies.delete(reply.id);
    }
  }
}
