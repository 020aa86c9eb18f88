/** Streams a backup from the first node that starts to send one. */
import { errorOf, messageOf } from "./errors.ts";
import type { Lifetime } from "./timing.ts";
import type { Transport } from "./transport.ts";
import type { CallOptions } from "./types.ts";

/** A node copies its whole state before it sends the first byte. */
const START_TIMEOUT_MS = 120_000;
const STALL_TIMEOUT_MS = 60_000;

export interface BackupOptions extends CallOptions {
  /** "local" takes whatever the node has, and works without a quorum. */
  consistency?: "linearizable" | "local";
}

interface Download {
  reader: { read(): Promise<{ value?: Uint8Array }>; cancel(): Promise<void> };
  expectedBytes: number;
}

async function begin({ body, headers }: Response): Promise<Download> {
  const size = headers.get("concordance-backup-bytes");
  if (body && size) return { reader: body.getReader(), expectedBytes: Number(size) };
  await body?.cancel();
  throw new Error("the answer is not a backup");
}

function brokeOff(why: string): Error {
  return errorOf("unavailable", `The backup broke off, and must be taken again: ${why}`);
}

export async function openBackup(transport: Transport, options: BackupOptions): Promise<ReadableStream<Uint8Array>> {
  await transport.findNode(options);
  const path = options.consistency ? `/backup?consistency=${encodeURIComponent(options.consistency)}` : "/backup";
  const lifetime = transport.lifetime(options.signal);
  try {
    const patience = { ...options, waitMs: START_TIMEOUT_MS };
    return relay(
      await transport.send(
        { method: "GET", path: `/api/v1${path}`, write: false, repeatable: true },
        patience,
        lifetime,
        begin,
      ),
      lifetime,
    );
  } catch (error) {
    lifetime.end();
    throw error;
  }
}

function relay({ reader, expectedBytes }: Download, lifetime: Lifetime): ReadableStream<Uint8Array> {
  let bytes = 0;
  void lifetime.ended().then(() => reader.cancel().catch(() => {}));
  return new ReadableStream<Uint8Array>({
    async pull(controller) {
      lifetime.endAfter(STALL_TIMEOUT_MS, () => brokeOff("the node stopped sending."));
      const chunk = await reader.read().catch((error) => lifetime.end(brokeOff(messageOf(error))));
      lifetime.cancelTimer();
      // A cancelled reader reports a normal end, so check for cancellation before taking the backup as complete.
      lifetime.signal.throwIfAborted();
      if (chunk?.value) {
        bytes += chunk.value.length;
        return controller.enqueue(chunk.value);
      }
      lifetime.end();
      if (bytes !== expectedBytes) throw brokeOff(`${bytes} of ${expectedBytes} bytes arrived.`);
      controller.close();
    },
    cancel: (reason) => lifetime.end(reason),
  });
}
