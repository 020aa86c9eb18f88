/** Receives messages, and gives back those that a cancelled receive may have taken. */
import { longPoll } from "./long-poll.ts";
import type { SendOptions, Transport } from "./transport.ts";
import type { Delivery, Params } from "./types.ts";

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
