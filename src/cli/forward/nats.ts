/**
 * Publishes each message to NATS JetStream, whose acknowledgement confirms it. Load this only when it is needed.
 *
 * The client's own reconnecting is off. It would keep a publish that has been given up on and send it later, perhaps after
 * the next message with that key. An attempt that finds no connection makes one instead.
 */
import { JetStreamApiError, jetstream } from "@nats-io/jetstream";
import {
  type ConnectionOptions,
  connect,
  headers,
  type MsgHdrs,
  type NatsConnection,
  RequestError,
} from "@nats-io/transport-node";
import { MAX_TIMER_MS } from "../../client/timing.ts";
import { codeOf, messageOf } from "../../errors.ts";
import { CliError } from "../exit.ts";
import { unlessStopped } from "../invocation.ts";
import {
  CONFIRMED,
  type Destination,
  deliveryId,
  describingHeaders,
  type Message,
  type Outcome,
  percentDecode,
  percentEncode,
  type QueueName,
} from "./destination.ts";

/** JetStream's codes for a message, and for headers, that are larger than the stream allows. */
const TOO_LARGE = [10_054, 10_097];
/** Well within the line that a server reads, which it would otherwise answer by closing the connection. */
const SUBJECT_BYTES = 1024;
const HEADER_NAME = /^[!-9;-~]+$/;

/**
 * The dashes that would make a name one of the server's or of ours, or put such a header inside a value. Some servers
 * search all of the headers as one text, and so obey `X-Nats-Rollup` too.
 */
const RESERVED = { inName: /(?<=nats|^concordance)-/gi, inValue: /(?<=Nats)-(?=[A-Z])/g };

export class JetStream implements Destination {
  readonly label: string;
  readonly #subject: string;
  readonly #queue: QueueName;
  readonly #options: ConnectionOptions & { timeout: number };
  #connection: Promise<NatsConnection> | undefined;

  constructor(url: URL, queue: QueueName, timeoutMs: number) {
    const [user, pass] = [percentDecode(url.username), percentDecode(url.password)];
    this.#subject = subjectOf(url);
    this.label = `${url.protocol}//${url.host}/${this.#subject}`;
    this.#queue = queue;
    this.#options = {
      servers: url.host,
      name: "concordance forward",
      reconnect: false,
      timeout: Math.min(timeoutMs, MAX_TIMER_MS),
      ...(url.protocol === "tls:" && { tls: {} }),
      ...(pass ? { user, pass } : user && { token: user }),
    };
  }

  async deliver([message]: [Message], signal: AbortSignal): Promise<Outcome> {
    const sent = this.#headersFor(message);
    if (typeof sent === "string") return { type: "refused", reason: sent, isFinal: true };
    const connecting = this.#connect();
    try {
      const connection = await unlessStopped(signal, connecting);
      return await unlessStopped(signal, this.#publish(connection, message, sent));
    } catch (error) {
      if (error instanceof JetStreamApiError) {
        const reason = `JetStream answered: ${error.message}.`;
        return TOO_LARGE.includes(error.code) ? { type: "refused", reason, isFinal: true } : { type: "outage", reason };
      }
      const cause = error instanceof Error && error.cause instanceof RequestError ? error.cause : error;
      if (cause instanceof RequestError && cause.isNoResponders())
        return { type: "outage", reason: `No JetStream stream takes the subject ${this.#subject}.` };
      // A connection that has gone silent would fail every attempt until its pings ran out, minutes later.
      void this.#close(connecting);
      if (signal.aborted) return { type: "outage", reason: messageOf(signal.reason) };
      return { type: "outage", reason: `NATS failed: ${messageOf(error) || codeOf(error)}.` };
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // A dial that is still under way is not worth waiting for.
    if (this.#connection) void this.#close(this.#connection);
  }

  async #publish(connection: NatsConnection, message: Message, sent: MsgHdrs): Promise<Outcome> {
    const body = Buffer.from(message.value.text);
    const bytes = body.length + Buffer.byteLength(String(sent));
    const most = connection.info?.max_payload ?? bytes;
    if (bytes > most) {
      const reason = `It is too large for NATS: ${bytes} bytes with its headers, and max_payload is ${most}.`;
      return { type: "refused", reason, isFinal: true };
    }
    const { timeout } = this.#options;
    const { stream, seq } = await jetstream(connection).publish(this.#subject, body, { headers: sent, timeout });
    if (typeof stream === "string" && typeof seq === "number") return CONFIRMED;
    return { type: "outage", reason: `What answers on ${this.#subject} is not a JetStream stream.` };
  }

  /** Or the reason why NATS cannot carry them. */
  #headersFor(message: Message): MsgHdrs | string {
    const sent = headers();
    sent.set("Nats-Msg-Id", deliveryId(this.#queue, message));
    for (const [name, value] of describingHeaders(this.#queue, message))
      sent.set(name, percentEncode(value, RESERVED.inValue));
    for (const [name, value] of Object.entries(message.headers)) {
      const cannot = `NATS cannot carry its header ${JSON.stringify(name.slice(0, 80))}`;
      if (!HEADER_NAME.test(name)) return `${cannot}: a name is printable ASCII, without spaces and colons.`;
      if (/[\r\n]/.test(value)) return `${cannot}: the value has a line break.`;
      sent.set(percentEncode(name, RESERVED.inName), percentEncode(value, RESERVED.inValue));
    }
    return sent;
  }

  #connect(): Promise<NatsConnection> {
    if (this.#connection) return this.#connection;
    const connecting = connect(this.#options);
    const forget = (): void => this.#forget(connecting);
    connecting.then((connection) => connection.closed()).then(forget, forget);
    this.#connection = connecting;
    return connecting;
  }

  #forget(connecting: Promise<NatsConnection>): void {
    if (this.#connection === connecting) this.#connection = undefined;
  }

  async #close(connecting: Promise<NatsConnection>): Promise<void> {
    this.#forget(connecting);
    await connecting.then((connection) => connection.close()).catch(() => {});
  }
}

function subjectOf({ host, pathname, search, hash }: URL): string {
  const subject = percentDecode(pathname.slice(1));
  const isLiteral = subject.split(".").every((token) => /^[^\s\p{Cc}]+$/u.test(token) && !/^[*>]$/.test(token));
  if (host && isLiteral && !search && !hash && Buffer.byteLength(subject) <= SUBJECT_BYTES) return subject;
  throw new CliError(
    "badInput",
    "Expected nats://host[:port]/subject, with a subject such as orders.new that has no wildcards or spaces.",
  );
}
