/** MessagePack, as used in log entries and peer frames: plain maps, with nothing shared between messages. */
// This entry point leaves out the optional native addon, so that every installation reads an entry alike.
import { addExtension, Packr, RESET_BUFFER_MODE } from "msgpackr/pack";

const BYTE_ORDER_MARK = "\uFEFF";
const MARK_BYTES = Buffer.from(BYTE_ORDER_MARK);

/** Reading a long string drops a mark at its start, and so names another key. Such text travels as extension 1. */
class MarkedText {
  constructor(readonly text: string) {}
}

addExtension({
  Class: MarkedText,
  type: 1,
  pack: ({ text }: MarkedText) => Buffer.from(text),
  unpack: (bytes: Uint8Array) => Buffer.from(bytes).toString(),
});

const options = { useRecords: false, mapsAsObjects: true, int64AsType: "number", skipValues: [undefined] } as const;
const packr = new Packr(options);

export function encode(value: unknown): Uint8Array {
  const bytes = packr.pack(value);
  return bytes.includes(MARK_BYTES) ? packr.pack(keepingMarks(value)) : bytes;
}

/**
 * For a value whose texts are all fixed words, which spares the search for a mark. The bytes are good only until the
 * next value is encoded.
 */
export function encodeFleeting(value: unknown): Uint8Array {
  return packr.pack(value, RESET_BUFFER_MODE);
}

export function decode(bytes: Uint8Array): unknown {
  return packr.unpack(bytes);
}

function keepingMarks(value: unknown): unknown {
  if (typeof value === "string") return value.startsWith(BYTE_ORDER_MARK) ? new MarkedText(value) : value;
  if (Array.isArray(value)) return value.map(keepingMarks);
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, keepingMarks(member)]));
}
