/** A plain Redis connection that shows every byte. Its strings have one character for each byte. */
import { connect, type Socket } from "node:net";
import { API_KEY, type LocalNode, until } from "./local-cluster.ts";

/** Gives a node a Redis port, which `respPortOf` finds. */
export const RESP_FLAGS = ["--resp-listen", "127.0.0.1:0"];

export type Argument = string | number | bigint;

export class ReplyError extends Error {}

export function respPortOf(node: LocalNode): Promise<number> {
  const logged = () => [...node.output.matchAll(/"respPort":(\d+)/g)].at(-1)?.[1];
  return until(`the Redis port of ${node.id}`, logged).then(Number);
}

export function encode(argv: Argument[]): string {
  return `*${argv.length}\r\n${argv.map((argument) => `$${`${argument}`.length}\r\n${argument}\r\n`).join("")}`;
}

/** The value of the reply at `start`, and where it ends. Undefined unless it is all there. */
export function parseReply(text: string, start = 0): { value: unknown; end: number } | undefined {
  const lineEnd = text.indexOf("\r\n", start);
  if (lineEnd < 0) return undefined;
  const [type, line] = [text.charAt(start), text.slice(start + 1, lineEnd)];
  let end = lineEnd + 2;
  if (type === "+") return { value: line, end };
  if (type === "-") return { value: new ReplyError(line), end };
  if (type === ":") return { value: Number.isSafeInteger(Number(line)) ? Number(line) : BigInt(line), end };
  if (type === "_" || line === "-1") return { value: null, end };
  if (type === "$" || type === "=") {
    const stop = end + Number(line);
    return stop + 2 > text.length
      ? undefined
      : { value: text.slice(end + (type === "=" ? 4 : 0), stop), end: stop + 2 };
  }
  if (!"*%~".includes(type)) throw new Error(`This is no reply: ${JSON.stringify(text.slice(start, start + 80))}`);
  const value: unknown[] = [];
  for (let left = Number(line) * (type === "%" ? 2 : 1); left > 0; left--) {
    const item = parseReply(text, end);
    if (!item) return undefined;
    value.push(item.value);
    end = item.end;
  }
  return { value, end };
}

export class RespConnection implements Disposable {
  readonly socket: Socket;
  readonly closed: Promise<void>;
  isClosed = false;
  #text = "";
  readonly #replies: string[] = [];
  readonly #waiting: PromiseWithResolvers<string>[] = [];

  constructor(socket: Socket) {
    this.socket = socket.setNoDelay(true).setEncoding("latin1");
    socket.on("data", (chunk) => this.#receive(`${chunk}`)).on("error", () => {});
    this.closed = new Promise((resolve) => socket.on("close", () => resolve()));
    void this.closed.then(() => {
      this.isClosed = true;
      for (const { reject } of this.#waiting.splice(0)) reject(new Error("The connection has closed."));
    });
  }

  /** `login` is what AUTH is given, if anything. */
  static async open(target: LocalNode | number, login: string[] = [API_KEY]): Promise<RespConnection> {
    const socket = connect({ host: "127.0.0.1", port: typeof target === "number" ? target : await respPortOf(target) });
    await new Promise((resolve, reject) => socket.once("connect", resolve).once("error", reject));
    const connection = new RespConnection(socket);
    const reply = login.length === 0 ? "OK" : await connection.ask("AUTH", ...login);
    if (reply === "OK") return connection;
    socket.destroy();
    throw reply;
  }

  write(bytes: string): void {
    this.socket.write(bytes, "latin1");
  }

  /** The bytes of the next reply. */
  next(): Promise<string> {
    if (this.#replies.length > 0) return Promise.resolve(this.#replies.shift() as string);
    if (this.isClosed) return Promise.reject(new Error("The connection has closed."));
    this.#waiting.push(Promise.withResolvers<string>());
    return (this.#waiting.at(-1) as PromiseWithResolvers<string>).promise;
  }

  /** Sends the commands in one write, and gives the bytes of each reply. */
  raw(commands: Argument[][]): Promise<string[]> {
    this.write(commands.map(encode).join(""));
    return Promise.all(commands.map(() => this.next()));
  }

  /** As `raw`, with the replies parsed. An error is given as a `ReplyError`, and a map as a flat list. */
  async pipeline(commands: Argument[][]) {
    return (await this.raw(commands)).map((reply) => parseReply(reply)?.value);
  }

  async ask(...argv: Argument[]) {
    return (await this.pipeline([argv]))[0];
  }

  /** As `ask`, but throws an error. */
  async call(...argv: Argument[]) {
    const reply = await this.ask(...argv);
    if (reply instanceof ReplyError) throw reply;
    return reply;
  }

  /** The text of the error that the command must get. */
  async refusal(...argv: Argument[]): Promise<string> {
    const reply = await this.ask(...argv);
    if (reply instanceof ReplyError) return reply.message;
    throw new Error(`${argv[0]} was not refused, but gave ${Bun.inspect(reply)}`);
  }

  [Symbol.dispose](): void {
    this.socket.destroy();
  }

  #receive(chunk: string): void {
    this.#text += chunk;
    let at = 0;
    for (let reply = parseReply(this.#text); reply; reply = parseReply(this.#text, at)) {
      const bytes = this.#text.slice(at, reply.end);
      const waiter = this.#waiting.shift();
      if (waiter) waiter.resolve(bytes);
      else this.#replies.push(bytes);
      at = reply.end;
    }
    this.#text = this.#text.slice(at);
  }
}
