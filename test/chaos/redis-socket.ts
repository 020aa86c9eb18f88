/** A bare Redis connection. A client library would reconnect and send again, and hide what the checker must see. */
import { connect, type Socket } from "node:net";
import type { RedisReply } from "../history/index.ts";

/** `lost` says why no answer came. */
export type RedisAnswer = { reply: RedisReply } | { error: string } | { lost: string };

/** The answer that starts at `start`, if it is all there. An error inside an array stands for the whole array. */
function parse(text: string, start: number): { answer: RedisAnswer; end: number } | undefined {
  const lineEnd = text.indexOf("\r\n", start);
  if (lineEnd < 0) return undefined;
  const [type, line] = [text[start], text.slice(start + 1, lineEnd)];
  let end = lineEnd + 2;
  if (type === "-") return { answer: { error: line }, end };
  if (type === "+" || type === ":") return { answer: { reply: type === "+" ? line : Number(line) }, end };
  if (line === "-1") return { answer: { reply: null }, end };
  if (type === "$") {
    const stop = end + Number(line);
    return stop + 2 > text.length ? undefined : { answer: { reply: text.slice(end, stop) }, end: stop + 2 };
  }
  const reply: RedisReply[] = [];
  let failure: RedisAnswer | undefined;
  for (let left = Number(line); left > 0; left--) {
    const item = parse(text, end);
    if (!item) return undefined;
    if ("reply" in item.answer) reply.push(item.answer.reply);
    else failure = { error: `an array that holds ${JSON.stringify(item.answer)}` };
    end = item.end;
  }
  return { answer: failure ?? { reply }, end };
}

export class RedisSocket {
  closed = false;
  readonly #socket: Socket;
  readonly #pending: ((answer: RedisAnswer) => void)[] = [];
  #text = "";

  constructor(port: number) {
    this.#socket = connect({ host: "127.0.0.1", port, noDelay: true }).setEncoding("latin1");
    this.#socket.on("data", (chunk) => this.#receive(String(chunk)));
    this.#socket.on("error", () => this.close()).on("close", () => this.close());
  }

  /** Sends the command at once, without waiting for earlier answers. */
  call(command: readonly (string | undefined)[]): Promise<RedisAnswer> {
    if (this.closed) return Promise.resolve({ lost: "connection failed" });
    this.#socket.write(`*${command.length}\r\n${command.map((word) => `$${word?.length}\r\n${word}\r\n`).join("")}`);
    return new Promise((resolve) => this.#pending.push(resolve));
  }

  close(reason = "connection failed"): void {
    this.closed = true;
    this.#socket.destroy();
    for (const finish of this.#pending.splice(0)) finish({ lost: reason });
  }

  #receive(chunk: string): void {
    this.#text += chunk;
    for (let next = parse(this.#text, 0); next; next = parse(this.#text, 0)) {
      this.#text = this.#text.slice(next.end);
      this.#pending.shift()?.(next.answer);
    }
  }
}
