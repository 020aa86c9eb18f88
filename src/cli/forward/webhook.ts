/** Delivers each message as a POST, signed as Standard Webhooks specifies. */
import { createHmac } from "node:crypto";
import { fetchOptionsFor } from "../../client/proxy.ts";
import { codeOf, messageOf } from "../../errors.ts";
import { RELEASE } from "../../versions.ts";
import { CliError } from "../exit.ts";
import {
  CONFIRMED,
  type Destination,
  deliveryId,
  describingHeaders,
  headerText,
  type Message,
  type Outcome,
  percentDecode,
  percentEncode,
  type QueueName,
} from "./destination.ts";

const SECRET = /^whsec_([A-Za-z\d+/]+={0,2})$/;
const SECRET_BYTES = { least: 24, most: 64 };
export const MAKE_SECRET = 'echo "whsec_$(openssl rand -base64 32)"';

/** How much of an answer is kept, to say why a message was refused. */
const EXCERPT_BYTES = 500;
/** These are about the message. After the first two, the endpoint may yet be mended while it has attempts left. */
const REFUSALS: Readonly<Record<number, { isFinal: boolean }>> = {
  400: { isFinal: false },
  422: { isFinal: false },
  413: { isFinal: true },
  431: { isFinal: true },
};
/** With these, the endpoint itself says that the message is not at fault. */
const BUSY = [429, 503];

/** The keys in a list of secrets. It has two while one replaces the other, and each then signs. */
export function signingKeys(secrets: string): Buffer[] {
  return secrets
    .trim()
    .split(/[\s,]+/)
    .map((secret) => {
      const key = Buffer.from(SECRET.exec(secret)?.[1] ?? "", "base64");
      const { least, most } = SECRET_BYTES;
      if (key.length >= least && key.length <= most) return key;
      const form = `A signing secret is whsec_ and then ${least} to ${most} bytes in base64.`;
      throw new CliError("badInput", `${form} To make one: ${MAKE_SECRET}`);
    });
}

export class Webhook implements Destination {
  /** Without the path and the query, since many services keep a token there. */
  readonly label: string;
  readonly #url: string;
  readonly #queue: QueueName;
  readonly #keys: Buffer[];
  readonly #authorization: string | undefined;
  /** What an error or an answer might repeat, longest first. */
  readonly #secrets: string[];

  constructor(url: URL, queue: QueueName, keys: Buffer[]) {
    const [user, password] = [percentDecode(url.username), percentDecode(url.password)];
    const basic = user || password ? Buffer.from(`${user}:${password}`).toString("base64") : "";
    this.label = url.origin;
    this.#url = url.origin + url.pathname + url.search;
    this.#queue = queue;
    this.#keys = keys;
    this.#authorization = basic ? `Basic ${basic}` : undefined;
    const ofUrl = [basic, password || user, url.pathname, url.search];
    this.#secrets = [...ofUrl, ...keys.map((key) => key.toString("base64"))]
      .filter((secret) => secret.length > 1)
      .sort((a, b) => b.length - a.length);
  }

  async deliver([message]: [Message], signal: AbortSignal): Promise<Outcome> {
    const headers = this.#headersFor(message);
    if (typeof headers === "string") return { type: "refused", reason: headers, isFinal: true };
    try {
      // A packed answer could grow without bound, and the attempt's deadline stands in for Bun's own.
      const options = { redirect: "manual", decompress: false, timeout: false, ...fetchOptionsFor(this.#url) } as const;
      const response = await fetch(this.#url, {
        method: "POST",
        headers,
        body: message.value.text,
        signal,
        ...options,
      });
      if (!response.ok) return await this.#failureOf(response);
      // An answer that breaks off may come from an endpoint that had yet to finish its work.
      for await (const _chunk of response.body ?? []);
      return CONFIRMED;
    } catch (error) {
      const reason = signal.aborted
        ? messageOf(signal.reason)
        : `The request failed: ${codeOf(error) || messageOf(error)}.`;
      return { type: "outage", reason: this.#withoutSecrets(reason), mayBeOwnFault: signal.aborted };
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {}

  /** Or the reason why HTTP cannot carry them. The prefix keeps a message's own headers from standing in for any other. */
  #headersFor(message: Message): Headers | string {
    const headers = new Headers(describingHeaders(this.#queue, message));
    for (const [own, value] of Object.entries(message.headers)) {
      const name = `Concordance-Header-${percentEncode(own, /[^\w.-]/gu)}`;
      if (headers.has(name))
        return `HTTP cannot tell its header ${JSON.stringify(own)} from one that differs only in case.`;
      headers.set(name, headerText(value));
    }
    const [id, timestamp] = [deliveryId(this.#queue, message), String(Math.floor(Date.now() / 1000))];
    const signatures = this.#keys.map(
      (key) => `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.${message.value.text}`).digest("base64")}`,
    );
    headers.set("webhook-id", id);
    headers.set("webhook-timestamp", timestamp);
    if (signatures.length > 0) headers.set("webhook-signature", signatures.join(" "));
    if (this.#authorization) headers.set("authorization", this.#authorization);
    headers.set("content-type", "application/json");
    headers.set("accept-encoding", "identity");
    headers.set("user-agent", `concordance/${RELEASE}`);
    return headers;
  }

  async #failureOf(response: Response): Promise<Outcome> {
    const { status } = response;
    const answered = `The endpoint answered ${status}`;
    const refusal = REFUSALS[status];
    if (refusal) {
      // A secret that the cut would go through is read whole, so that it is recognised.
      const start = await startOf(response, EXCERPT_BYTES + (this.#secrets[0]?.length ?? 0));
      const excerpt = this.#withoutSecrets(start).slice(0, EXCERPT_BYTES).trim();
      return { type: "refused", reason: excerpt ? `${answered}: ${excerpt}` : `${answered}.`, ...refusal };
    }
    await response.body?.cancel();
    return {
      type: "outage",
      reason: status >= 300 && status < 400 ? `${answered}, and redirects are not followed.` : `${answered}.`,
      retryAfterMs: retryAfterMs(response.headers.get("retry-after") ?? ""),
      mayBeOwnFault: !BUSY.includes(status),
    };
  }

  #withoutSecrets(text: string): string {
    return this.#secrets.reduce((rest, secret) => rest.replaceAll(secret, "*".repeat(secret.length)), text);
  }
}

async function startOf({ body }: Response, bytes: number): Promise<string> {
  let start = Buffer.alloc(0);
  for await (const chunk of body ?? []) {
    start = Buffer.concat([start, chunk.subarray(0, bytes - start.length)]);
    if (start.length >= bytes) break;
  }
  return start.toString();
}

/** The header has seconds or a date. */
function retryAfterMs(header: string): number | undefined {
  const delayMs = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return delayMs > 0 ? delayMs : undefined;
}
