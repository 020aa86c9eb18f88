/** Receives messages, and gives back those that a receive may have taken but cannot hand over. */
import { hasCode, messageOf } from "./errors.ts";
import { longPoll } from "./long-poll.ts";
import type { SendOptions, Transport } from "./transport.ts";
import type { Delivery, Params, Schema } from "./types.ts";
import { typedItem } from "./values.ts";

const MAX_ERROR_BYTES = 4096;

/** With the request id, this is all that the cluster knows a receive by. A repeat must change none of it. */
export type Ask = Omit<Params<"queue/receive">, "wait"> & { requestId: string };

export async function receive(
  transport: Transport,
  { requestId, ...params }: Ask,
  options: SendOptions & { wait?: number | string },
): Promise<Delivery[]> {
  // An empty answer is not remembered under the request id, so every poll can use the same one.
  const { messages } = await longPoll(
    options.wait,
    transport.lifetime(options.signal),
    (wait) => transport.call("queue/receive", { ...params, wait }, { ...options, requestId }),
    ({ messages }) => messages.length === 0,
  );
  return messages;
}

/**
 * Undoes a receive whose answer never came. Repeating it gives the deliveries that it took. If it took none, the repeat
 * may take some of its own, and giving those back does them no harm.
 */
export async function withdraw(transport: Transport, ask: Ask, timeoutMs: number): Promise<void> {
  const receipts = (await receive(transport, ask, { timeoutMs })).map(({ receipt }) => receipt);
  const params = { namespace: ask.namespace, name: ask.name, receipts, unattempted: true };
  if (receipts.length > 0) await transport.call("queue/nack", params);
}

/** For a caller that does not know the request id, and so cannot come back for what a cancelled receive took. */
export async function receiveOrWithdraw(...[transport, ask, options]: Parameters<typeof receive>): Promise<Delivery[]> {
  try {
    return await receive(transport, ask, options);
  } catch (error) {
    if (!options.signal?.aborted || !hasCode(error, "outcome_unknown")) throw error;
    await withdraw(transport, ask, transport.settings.attemptTimeoutMs).catch(() => Promise.reject(error));
    throw options.signal.reason;
  }
}

/**
 * Throws the schema's error if a value does not fit. That message is then nacked and the others are given back, since the
 * caller gets no receipts, and they would all die with it.
 */
export async function typedOrReturned<T>(
  transport: Transport,
  { namespace, name }: Ask,
  messages: Delivery[],
  schema: Schema<T> | undefined,
): Promise<Delivery<T>[]> {
  const typed: Delivery<T>[] = [];
  for (const message of messages) {
    try {
      typed.push(typedItem(message, schema));
    } catch (error) {
      const others = messages.filter((other) => other !== message).map(({ receipt }) => receipt);
      await Promise.allSettled([
        transport.call("queue/nack", { namespace, name, receipts: [message.receipt], error: errorText(error) }),
        transport.call("queue/nack", { namespace, name, receipts: others, unattempted: true }),
      ]);
      throw error;
    }
  }
  return typed;
}

/** Cut to what a node takes, between characters. */
export function errorText(thrown: unknown): string {
  const bytes = new Uint8Array(MAX_ERROR_BYTES);
  try {
    const { written } = new TextEncoder().encodeInto(String(messageOf(thrown) ?? ""), bytes);
    return new TextDecoder().decode(bytes.subarray(0, written));
  } catch {
    return "The handler threw something that has no text.";
  }
}
