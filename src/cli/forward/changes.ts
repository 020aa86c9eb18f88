/**
 * Sets up `forward --changes`: a stream that captures keys, and a queue of the same name that has it as its source.
 *
 * The queue is made first, with a blank stream, so that it holds every change from the first one on. Beyond that it
 * makes only what is missing, so a restart keeps the queue's place and whatever settings a user has changed. Two
 * forwarders that start together may both put, which is harmless: the same capture takes no second snapshot, and the same
 * source keeps its place.
 */
import { hasCode } from "../../client/errors.ts";
import type { StreamInfo } from "../../client/types.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import type { QueueName } from "./destination.ts";

interface Capture {
  namespace: string;
  prefix?: string;
  snapshot?: boolean;
}

/** The stream keeps a change for `maxAgeMs`, and beyond that for as long as the queue has yet to finish it. */
export async function captureChanges(
  { client, output }: Invocation,
  queueName: QueueName,
  { capture, maxAgeMs }: { capture: Capture; maxAgeMs: number },
): Promise<void> {
  const { namespace, name } = queueName;
  // In this order, a blank stream that another forwarder has just made is seen with its queue.
  const found = await client.call("stream/get", queueName).catch(noneIfMissing);
  const queue = await client.call("queue/get", queueName).catch(noneIfMissing);
  const stream = queue && found && isBlank(found) ? undefined : found;
  const taken = (noun: string, difference: string): Error =>
    new CliError(
      "conflict",
      `The ${noun} ${name} in ${namespace} ${difference}, so nothing was changed. ` +
        "Choose another name, or leave out --changes to forward the queue as it is.",
    );
  if (queue && queue.source?.stream !== name) throw taken("queue", `exists without the stream ${name} as its source`);
  if (stream && !stream.capture) throw taken("stream", "exists and captures no keys");
  if (stream?.capture && keysOf(stream.capture) !== keysOf(capture))
    throw taken("stream", `captures ${keysOf(stream.capture)}, not ${keysOf(capture)}`);

  if (!queue) await client.call("queue/put", { ...queueName, source: { stream: name } });
  if (!stream) await client.call("stream/put", { ...queueName, capture, maxAgeMs });
  if (!stream) output.note(`The stream ${name} now captures ${keysOf(capture)}.`);
  else if (capture.snapshot && !stream.capture?.snapshot)
    output.note(`No snapshot is taken, since the stream ${name} was already capturing without one.`);
}

function isBlank({ records, capture, maxAgeMs, maxRecords, maxBytes }: StreamInfo): boolean {
  return records === 0 && !(capture || maxAgeMs || maxRecords || maxBytes);
}

function keysOf({ namespace, prefix }: Capture): string {
  return `the keys of ${namespace}${prefix ? ` that start with ${JSON.stringify(prefix)}` : ""}`;
}

function noneIfMissing(error: unknown): undefined {
  if (!hasCode(error, "not_found")) throw error;
}
