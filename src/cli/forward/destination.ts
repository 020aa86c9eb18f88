/** What the relay needs of the far side, whether that is a webhook, NATS or a command. */
import { createHash } from "node:crypto";
import type { RawJson } from "../../client/index.ts";

export interface QueueName {
  namespace: string;
  name: string;
}

export interface Message {
  id: number;
  value: RawJson;
  key: string | null;
  headers: Record<string, string>;
  attempts: number;
  sentAt: number;
  redrives?: number;
}

export type Outcome =
  | { type: "confirmed" }
  /** The far side can take nothing now. If `mayBeOwnFault`, a message that it cannot digest would look the same. */
  | { type: "outage"; reason: string; retryAfterMs?: number; mayBeOwnFault?: boolean }
  /** It turned down these very messages, which uses up an attempt. If `isFinal`, another would be of no use. */
  | { type: "refused"; reason: string; isFinal?: boolean };

export interface Destination extends AsyncDisposable {
  /** For logs, so it holds no secret. */
  readonly label: string;
  /**
   * Makes one attempt, and ends it soon after `signal` fires. It throws only if there is no point in going on with any
   * message.
   */
  deliver(messages: [Message, ...Message[]], signal: AbortSignal): Promise<Outcome>;
}

export const CONFIRMED: Outcome = { type: "confirmed" };

/**
 * The far side drops a message whose id it has seen, so only a retry may have the same one. Ids begin again once a tenant
 * has been deleted, which `sentAt` tells apart. As a hash it has no ".", which Standard Webhooks forbids.
 */
export function deliveryId({ namespace, name }: QueueName, { id, sentAt, redrives = 0 }: Message): string {
  const identity = JSON.stringify([namespace, name, id, sentAt, redrives]);
  return `msg_${createHash("sha256").update(identity).digest("hex").slice(0, 32)}`;
}

/** What the far side is told of a message, apart from its value and its own headers. */
export function describingHeaders(queue: QueueName, message: Message): [name: string, value: string][] {
  const { id, key, attempts, sentAt } = message;
  const all = {
    Namespace: queue.namespace,
    Queue: queue.name,
    Id: id,
    Key: key,
    Attempts: attempts,
    "Sent-At": sentAt,
  };
  return Object.entries(all).flatMap(([name, value]) =>
    value === null ? [] : [[`Concordance-${name}`, headerText(String(value))]],
  );
}

/** Encodes no more than a header would lose or a URL decoder would misread. `decodeURIComponent` gives the text back. */
export function headerText(text: string): string {
  return percentEncode(text, /[^ -~]|%|^ | $/gu);
}

export function percentEncode(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (found) => Buffer.from(found).toString("hex").toUpperCase().replace(/../g, "%$&"));
}

/** A part of a URL as its writer meant it. A "%" that begins no escape stands for itself. */
export function percentDecode(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}
