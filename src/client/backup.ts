/** Streams a backup from the first node that starts to send one. */
import { errorOf, messageOf } from "./errors.ts";
import type { Transport } from "./transport.ts";
import type { CallOptions } from "./types.ts";

/** A node copies its whole state before it sends the first byte. */
const START_TIMEOUT_MS = 120_000;
const STALL_TIMEOUT_MS = 60_000;

export async function openBackup(transport: Transport, options: CallOptions): Promise<ReadableStream<Uint8Array>> {
  const lifetime = transport.lifetime(options.signal);
  const patience = { waitMs: START_TIMEOUT_MS, ...options };
  const reader = await transport
    .send({ method: "GET", path: "/backup", write: false }, patience, lifetime, async ({ body }) =>
      (body as ReadableStream<Uint8Array>).getReader(),
    )
    .catch((error) => {
      lifetime.end();
      throw error;
    });
  void lifetime.ended().then(() => reader.cancel().catch(() => {}));
  const brokeOff = (why: string): Error =>
    errorOf("unavailable", `The backup broke off, and must be taken again: ${why}`);
  return new ReadableStream<Uint8Array>({
    async pull(controller) {
      lifetime.endAfter(STALL_TIMEOUT_MS, () => brokeOff("the node stopped sending."));
      const chunk = await reader.read().catch((error) => lifetime.end(brokeOff(messageOf(error))));
      lifetime.keep();
      // A cancelled reader reports a clean end, which must not pass for a whole backup.
      lifetime.signal.throwIfAborted();
      if (chunk?.value) return controller.enqueue(chunk.value);
      controller.close();
      lifetime.end();
    },
    cancel: (reason) => lifetime.end(reason),
  });
}
