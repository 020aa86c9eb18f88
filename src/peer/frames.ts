/** Frames as bytes: MessagePack, with the entries of an append packed into one block. */
import { decode, encode, encodeFleeting } from "../codec.ts";
import type { Frame } from "../node/messages.ts";
import { packEntries, unpackEntries } from "../raft/packing.ts";

/** Send or copy the bytes before anything else is encoded. */
export function encodeFrame({ clock, steady, messages }: Frame): Uint8Array {
  const packed = messages.map((message) =>
    message.type === "append" && message.entries.length > 0
      ? { ...message, entries: packEntries(message.entries) }
      : message,
  );
  const isRoutine = messages.every(({ type }) => type === "append" || type === "appendReply");
  return (isRoutine ? encodeFleeting : encode)({ clock, steady, messages: packed });
}

/** Throws if the bytes cannot be read. What they hold has yet to be checked. */
export function decodeFrame(bytes: Uint8Array): unknown {
  const content = decode(bytes);
  const { messages } = Object(content);
  for (const message of Array.isArray(messages) ? messages : []) {
    if (message?.type === "append" && message.entries instanceof Uint8Array)
      message.entries = unpackEntries(message.entries);
  }
  return content;
}
