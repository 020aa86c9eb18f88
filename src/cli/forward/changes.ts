/**
 * Sets up `forward --changes`: a stream that captures keys, and a queue of the same name that has it as its source.
 *
 * It makes only what is missing and never puts what exists, so a restart keeps the queue's place and whatever settings a
 * user has changed. Two forwarders that start together may both put, which is harmless: the same capture takes no second
 * snapshot, and the same source keeps its place.
 */
import { hasCode } from "../../client/errors.ts";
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
  const queue = await client.call("queue/get", queueName).catch(noneIfMissing);
  const stream = await client.call("stream/get", queueName).catch(noneIfMissing);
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

  // The queue comes second, since it would make its missing source as a stream without a capture.
  if (!stream) await client.call("stream/put", { ...queueName, capture, maxAgeMs });
  if (!queue) await client.call("queue/put", { ...queueName, source: { stream: name } });
  if (!stream) output.note(`The stream ${name} now captures ${keysOf(capture)}.`);
  else if (capture.snapshot && !stream.capture?.snapshot)
    output.note(`No snapshot is taken, since the stream ${name} was already capturing without one.`);
}

function keysOf({ namespace, prefix }: Capture): string {
  return `the keys of ${namespace}${prefix ? ` that start with ${JSON.stringify(prefix)}` : ""}`;
}

function noneIfMissing(error: unknown): undefined {
  if (!hasCode(error, "not_found")) throw error;
}
