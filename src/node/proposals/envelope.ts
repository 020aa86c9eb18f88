/**
 * The data of a command's log entry. It is JSON where it can be, which the runtime reads faster and with less garbage than
 * MessagePack. Release 1.0.0 reads only MessagePack, and a large command is sent so too, since quoting could double it.
 */
import { decode, encode } from "../../codec.ts";
import type { Command } from "../../fsm/command.ts";
import { JSON_ENTRIES_VERSION } from "../../versions.ts";

/** `origin` is new at each start, and `n` counts its writes. */
export type Envelope = [origin: number, n: number, command: Command];

const OPEN_ARRAY = "[".charCodeAt(0);
const MAX_JSON_CHARS = 64 * 1024;
const utf8 = new TextDecoder();

export function sealEnvelope(envelope: Envelope, version: number): Uint8Array {
  const json = version >= JSON_ENTRIES_VERSION ? JSON.stringify(envelope) : undefined;
  return json !== undefined && json.length <= MAX_JSON_CHARS ? Buffer.from(json) : encode(envelope);
}

export function openEnvelope(data: Uint8Array): Envelope {
  return (data[0] === OPEN_ARRAY ? JSON.parse(utf8.decode(data)) : decode(data)) as Envelope;
}
