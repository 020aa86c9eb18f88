/** MessagePack, as used in log entries and peer frames: plain maps, with nothing shared between messages. */
import { Packr } from "msgpackr";

const options = { useRecords: false, mapsAsObjects: true, int64AsType: "number", skipValues: [undefined] } as const;
const packr = new Packr(options);

export function encode(value: unknown): Uint8Array {
  return packr.pack(value);
}

export function decode(bytes: Uint8Array): unknown {
  return packr.unpack(bytes);
}
