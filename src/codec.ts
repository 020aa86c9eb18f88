/** MessagePack, as used in log entries and peer frames: plain maps, with nothing shared between messages. */
import { Packr } from "msgpackr";

const packr = new Packr({ useRecords: false, mapsAsObjects: true, int64AsType: "number", skipValues: [undefined] });

export function encode(value: unknown): Uint8Array {
  return packr.pack(value);
}

export function decode(bytes: Uint8Array): unknown {
  return packr.unpack(bytes);
}
