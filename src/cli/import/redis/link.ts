/**
 * One connection to Redis. Calls made in the same turn go out as one pipeline. Bun's own client is not used because it
 * decodes the names in SCAN and the values in HGETALL as UTF-8, which loses binary ones.
 */
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls, rootCertificates } from "node:tls";
import { codeOf, messageOf } from "../../../errors.ts";
import { CliError } from "../../exit.ts";
import { formatDuration } from "../../text.ts";
import type { RedisAddress } from "./address.ts";
import { type Bytes, type Reply, type ReplyLimits, ReplyParser } from "./replies.ts";

const SMALL_REPLY: ReplyLimits = { totalBytes: 262_144 };

export interface LinkOptions {
  /** How long the server may send nothing while a call waits. */
  timeoutMs: number;
  /** Trusted as well as the usual authorities, since the cluster and Redis need not share one. */
  authority: string | undefined;
}

interface Call {
  limits: ReplyLimits;
  resolve(reply: Reply): void;
  reject(error: Error): void;
}

export class RedisLink implements Disposable {
  readonly address: RedisAddress;
  readonly #timeoutMs: number;
  readonly #socket: Socket;
  readonly #calls: Call[] = [];
  #unsent: Bytes = "";
  #timer: Timer | undefined;
  #hasAnswered = false;
  #failure: Error | undefined;

  constructor(address: RedisAddress, { timeoutMs, authority }: LinkOptions) {
    const { host, port, label } = address;
    this.address = address;
    this.#timeoutMs = timeoutMs;
    const ca = authority === undefined ? undefined : [...rootCertificates, authority];
    this.#socket = address.isTls
      ? connectTls({ host, port, ca, servername: isIP(host) ? undefined : host })
      : connect({ host, port });
    this.#socket.setNoDelay(true);
    const parser = new ReplyParser(
      () => this.#calls[0]?.limits ?? SMALL_REPLY,
      (reply) => this.#answer(reply),
    );
    this.#socket.on("data", (chunk: Buffer) => {
      try {
        parser.push(chunk);
        this.#restartTimer();
      } catch {
        this.#fail(new CliError("badInput", `${label} does not answer as Redis does.${this.#hint()}`));
      }
    });
    this.#socket.on("error", (error) => this.#fail(this.#lost(error)));
    this.#socket.on("close", () => this.#fail(this.#lost()));
  }

  /** An error from the server is a reply like any other. Only a failure of the connection is thrown. */
  call(words: Bytes[], limits: ReplyLimits = SMALL_REPLY): Promise<Reply> {
    if (this.#failure) return Promise.reject(this.#failure);
    if (this.#unsent === "") setImmediate(() => this.#flush());
    this.#unsent += `*${words.length}\r\n`;
    for (const word of words) this.#unsent += `$${word.length}\r\n${word}\r\n`;
    return new Promise((resolve, reject) => this.#calls.push({ limits, resolve, reject }));
  }

  [Symbol.dispose](): void {
    this.#fail(this.#lost());
  }

  #flush(): void {
    if (this.#failure) return;
    this.#socket.write(Buffer.from(this.#unsent, "latin1"));
    this.#unsent = "";
    this.#restartTimer();
  }

  #answer(reply: Reply): void {
    const call = this.#calls.shift();
    if (!call) throw new Error("a reply to no call");
    this.#hasAnswered = true;
    call.resolve(reply);
  }

  #restartTimer(): void {
    clearTimeout(this.#timer);
    if (this.#calls.length === 0) return;
    this.#timer = setTimeout(() => {
      const silence = `did not answer for ${formatDuration(this.#timeoutMs)}, which is the --timeout`;
      this.#fail(new CliError("unavailable", `Redis at ${this.address.label} ${silence}.${this.#hint()}`));
    }, this.#timeoutMs);
  }

  #lost(error?: Error): CliError {
    const [{ label }, code] = [this.address, codeOf(error)];
    const because = (message: string): CliError => new CliError("unavailable", message);
    if (!error || code === "ECONNRESET" || code === "EPIPE")
      return because(`Redis at ${label} closed the connection.${this.#hint()}`);
    if (this.#hasAnswered) return because(`The connection to Redis at ${label} failed: ${messageOf(error)}.`);
    const cause = code === "ECONNREFUSED" ? "the connection was refused" : messageOf(error);
    const advice = /SIGNATURE|SELF_SIGNED|ISSUER/.test(code) ? " Name its authority with --tls-ca." : "";
    return because(`Cannot connect to Redis at ${label}: ${cause}.${advice}`);
  }

  #hint(): string {
    if (this.#hasAnswered) return "";
    return ` Check the port, and whether it needs ${this.address.isTls ? "redis://, without TLS" : "rediss://, for TLS"}.`;
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    clearTimeout(this.#timer);
    this.#socket.destroy();
    for (const call of this.#calls.splice(0)) call.reject(this.#failure);
  }
}
